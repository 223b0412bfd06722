//! A router on loopback that speaks PCP, NAT-PMP and UPnP, as well or as badly as a test wishes.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::sync::{Arc, Mutex, MutexGuard};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::sync::oneshot;

const SERVICE: &str = "urn:schemas-upnp-org:service:WANIPConnection:1";

#[derive(Clone, Debug, Default)]
pub struct State {
    /// Of `PCP`, `NAT-PMP` and `UPnP`.
    pub speaks: Vec<&'static str>,
    pub outside: [u8; 4],
    /// What PCP and NAT-PMP grant.
    pub seconds: u32,
    /// From outside port to inside port.
    pub ports: BTreeMap<u16, u16>,
    pub grants: usize,
    pub refuses: bool,
    pub ignores_other_versions: bool,
    pub only_permanent: bool,
    pub renewals_clash: bool,
    /// Sent in place of every answer on port 5351 and of every SOAP response.
    pub garbage: Option<Vec<u8>>,
    /// Takes SOAP requests and never answers.
    pub stalls: bool,
    /// Of the PCP client that was first.
    pub nonce: Option<Vec<u8>>,
}

pub struct Router {
    pub ssdp: SocketAddrV4,
    state: Arc<Mutex<State>>,
    _stop: oneshot::Sender<()>,
}

impl Router {
    pub fn speaking(protocols: &[&'static str]) -> Self {
        let state =
            State { speaks: protocols.into(), outside: [198, 51, 100, 1], seconds: 120, ..State::default() };
        let state = Arc::new(Mutex::new(state));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        // PCP's port is fixed, so each router takes an address of its own.
        let ip = Ipv4Addr::new(127, fastrand::u8(1..), fastrand::u8(..), fastrand::u8(1..255));
        let (pcp, ssdp, http) = runtime
            .block_on(async {
                tokio::try_join!(
                    UdpSocket::bind((ip, 5351)),
                    UdpSocket::bind((ip, 0)),
                    TcpListener::bind((ip, 0))
                )
            })
            .unwrap();
        let (_stop, stopped) = oneshot::channel();
        let router = Self { ssdp: SocketAddrV4::new(ip, ssdp.local_addr().unwrap().port()), state, _stop };
        let state = Arc::clone(&router.state);
        let found =
            format!("HTTP/1.1 200 OK\r\nLOCATION: http://{}/root\r\n\r\n", http.local_addr().unwrap());
        let serve = async move {
            let (mut request, mut search) = ([0; 1100], [0; 1100]);
            loop {
                tokio::select! {
                    Ok((length, from)) = pcp.recv_from(&mut request) => {
                        let answer = state.lock().unwrap().answer(&request[..length]);
                        if let Some(answer) = answer {
                            _ = pcp.send_to(&answer, from).await;
                        }
                    }
                    Ok((_, from)) = ssdp.recv_from(&mut search) => {
                        if state.lock().unwrap().speaks.contains(&"UPnP") {
                            _ = ssdp.send_to(found.as_bytes(), from).await;
                        }
                    }
                    Ok((stream, _)) = http.accept() => drop(tokio::spawn(serve_http(stream, Arc::clone(&state)))),
                }
            }
        };
        std::thread::spawn(move || {
            runtime.spawn(serve);
            _ = runtime.block_on(stopped);
        });
        router
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }
}

async fn serve_http(mut stream: TcpStream, state: Arc<Mutex<State>>) {
    let mut request = String::new();
    while !request.contains(if request.starts_with("GET") { "\r\n\r\n" } else { "</s:Envelope>" }) {
        let mut bytes = Vec::with_capacity(4096);
        let Ok(1..) = stream.read_buf(&mut bytes).await else { return };
        request += &String::from_utf8_lossy(&bytes);
    }
    let body = state.lock().unwrap().page(&request);
    let Some(body) = body else { return std::future::pending().await };
    let head = format!("HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: {}\r\n\r\n", body.len());
    _ = stream.write_all(&[head.as_bytes(), &body].concat()).await;
}

fn tag(name: &str, content: impl std::fmt::Display) -> String {
    format!("<{name}>{content}</{name}>")
}

impl State {
    /// Maps or unmaps as PCP and NAT-PMP do, and gives the outside port and the lifetime.
    fn map(&mut self, inside: u16, wished: u16, seconds: &[u8]) -> ([u8; 2], [u8; 4]) {
        let held = self.ports.iter().find(|(_, to)| **to == inside).map(|(port, _)| *port);
        self.ports.retain(|_, to| *to != inside);
        if seconds == [0; 4] || self.refuses {
            return ([0; 2], [0; 4]);
        }
        let port = held.or((wished..=u16::MAX).find(|port| !self.ports.contains_key(port))).unwrap();
        self.ports.insert(port, inside);
        self.grants += 1;
        (port.to_be_bytes(), self.seconds.to_be_bytes())
    }

    fn answer(&mut self, request: &[u8]) -> Option<Vec<u8>> {
        let port = |at: usize| u16::from_be_bytes([request[at], request[at + 1]]);
        let (pcp, nat_pmp) = (self.speaks.contains(&"PCP"), self.speaks.contains(&"NAT-PMP"));
        let opcode = 128 | request[1];
        match request[..2] {
            _ if self.garbage.is_some() => self.garbage.clone(),
            [0, 0] if nat_pmp => Some([&[0, opcode, 0, 0], &[0; 4][..], &self.outside].concat()),
            [0, 1] if nat_pmp => {
                let (outside, seconds) = self.map(port(4), port(6), &request[8..12]);
                let result = 2 * u8::from(self.refuses);
                Some([&[0, opcode, 0, result], &[0; 4][..], &request[4..6], &outside, &seconds].concat())
            }
            [2, 1] if pcp => {
                if self.refuses || *self.nonce.get_or_insert(request[24..36].into()) != request[24..36] {
                    return Some([&[2, opcode, 0, 2][..], &[0; 20], &request[24..]].concat());
                }
                let (outside, seconds) = self.map(port(40), port(42), &request[4..8]);
                let ip = Ipv4Addr::from(self.outside).to_ipv6_mapped().octets();
                Some([&[2, opcode, 0, 0][..], &seconds, &[0; 16], &request[24..42], &outside, &ip].concat())
            }
            _ if self.ignores_other_versions => None,
            _ if pcp => Some([&[2, opcode, 0, 1][..], &[0; 20]].concat()),
            _ if nat_pmp => Some(vec![0, opcode, 0, 1, 0, 0, 0, 0]),
            _ => None,
        }
    }

    fn page(&mut self, request: &str) -> Option<Vec<u8>> {
        let page = if request.starts_with("GET /root") {
            let service =
                tag("serviceType", SERVICE) + &tag("SCPDURL", "/actions") + &tag("controlURL", "/soap");
            tag("root", tag("device", tag("serviceList", tag("service", service))))
        } else if request.starts_with("GET /actions") {
            let arguments = ["ExternalPort", "Protocol", "InternalPort", "InternalClient", "LeaseDuration"]
                .map(|name| tag("argument", tag("name", format!("New{name}")) + &tag("direction", "in")));
            let actions = [("AddPortMapping", 5), ("DeletePortMapping", 2)].map(|(name, count)| {
                tag("action", tag("name", name) + &tag("argumentList", arguments[..count].concat()))
            });
            tag("scpd", tag("actionList", actions.concat()))
        } else if self.stalls || self.garbage.is_some() {
            return self.garbage.clone();
        } else {
            let action = request.split_once(&format!("{SERVICE}#"))?.1.split_once('"')?.0;
            let body = match self.act(action, request) {
                Ok(values) => tag(&format!("{action}Response"), values),
                Err(code) => {
                    let error = tag("errorCode", code) + &tag("errorDescription", "no");
                    tag("Fault", tag("detail", tag("UPnPError", error)))
                }
            };
            tag("Envelope", tag("Body", body))
        };
        Some(page.into_bytes())
    }

    fn act(&mut self, action: &str, request: &str) -> Result<String, u16> {
        let number = |name: &str| -> u16 {
            request.split_once(&format!("<New{name}>")).unwrap().1.split_once('<').unwrap().0.parse().unwrap()
        };
        match action {
            "GetExternalIPAddress" => Ok(tag("NewExternalIPAddress", Ipv4Addr::from(self.outside))),
            "AddPortMapping" if self.refuses => Err(606),
            "AddPortMapping" if self.only_permanent && number("LeaseDuration") != 0 => Err(725),
            "AddPortMapping" => {
                let (port, inside) = (number("ExternalPort"), number("InternalPort"));
                if self.ports.get(&port).is_some_and(|to| *to != inside || self.renewals_clash) {
                    return Err(718);
                }
                self.ports.insert(port, inside);
                self.grants += 1;
                Ok(String::new())
            }
            "DeletePortMapping" => {
                self.ports.remove(&number("ExternalPort")).map(|_| String::new()).ok_or(714)
            }
            "GetGenericPortMappingEntry" => {
                let (port, inside) =
                    self.ports.iter().nth(number("PortMappingIndex").into()).ok_or(713_u16)?;
                let rest = [
                    ("NewRemoteHost", ""),
                    ("NewProtocol", "UDP"),
                    ("NewInternalClient", "127.0.0.1"),
                    ("NewEnabled", "1"),
                    ("NewPortMappingDescription", "any"),
                    ("NewLeaseDuration", "0"),
                ];
                let rest = rest.map(|(name, value)| tag(name, value)).concat();
                Ok(tag("NewExternalPort", port) + &tag("NewInternalPort", inside) + &rest)
            }
            _ => Err(401),
        }
    }
}
