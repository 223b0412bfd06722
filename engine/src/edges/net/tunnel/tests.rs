//! Tunnels over real sockets on loopback. They wait for what must happen, and never time it.

use std::future::Future;
use std::sync::atomic::AtomicUsize;
use std::time::Instant;

use crossbeam_channel::Receiver;
use futures_util::{SinkExt, StreamExt};
use rustls::pki_types::PrivatePkcs8KeyDer;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio_rustls::TlsAcceptor;
use tokio_tungstenite::WebSocketStream;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::handshake::derive_accept_key;
use tokio_tungstenite::tungstenite::protocol::Role;
use url::Url;

use super::open::Duplex;
use super::*;
use crate::api::Entry;
use crate::edges::net::outside::{Outside, SystemOutside};
use crate::edges::net::socket::UdpSocket;
use crate::{
    Call, CallLink, ClientOptions, Connection, Grant, Identity, Relay, RelayOptions, View, WebAddress,
};

const LOOPBACK: &str = "127.0.0.1:0";

fn runtime() -> Runtime {
    tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap()
}

/// Serves connections on a port of its own until it is dropped.
struct Server {
    port: u16,
    _stop: tokio::sync::oneshot::Sender<()>,
}

impl Server {
    fn start<F: Future<Output = ()> + Send + 'static>(
        serve: impl Fn(TcpStream) -> F + Send + 'static,
    ) -> Self {
        let (runtime, (_stop, stopped)) = (runtime(), tokio::sync::oneshot::channel());
        let listener = runtime.block_on(TcpListener::bind(LOOPBACK)).unwrap();
        let port = listener.local_addr().unwrap().port();
        runtime.spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                tokio::spawn(serve(socket));
            }
        });
        std::thread::spawn(move || runtime.block_on(stopped));
        Self { port, _stop }
    }
}

async fn read_head(stream: &mut impl Duplex) -> String {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n")
        && let Ok(byte) = stream.read_u8().await
    {
        head.push(byte.into());
    }
    head
}

/// A relay whose link names a silent UDP port, and a web port with a self-signed certificate.
struct Site {
    link: CallLink,
    admitted: Arc<AtomicUsize>,
    relay: Relay,
    web: Server,
    _silent: std::net::UdpSocket,
}

impl Site {
    fn new() -> Self {
        let identity = Identity::generate().unwrap();
        let relay = Relay::start(LOOPBACK.parse().unwrap(), RelayOptions::new(identity.clone())).unwrap();
        let made = rcgen::generate_simple_self_signed(["elsewhere.example".to_owned()]).unwrap();
        let key = PrivatePkcs8KeyDer::from(made.signing_key.serialize_der());
        let config = rustls::ServerConfig::builder_with_provider(tunnel_provider())
            .with_safe_default_protocol_versions()
            .and_then(|it| it.with_no_client_auth().with_single_cert(vec![made.cert.into()], key.into()));
        let (tls, tunnels) = (TlsAcceptor::from(Arc::new(config.unwrap())), relay.tunnels());
        let admitted = Arc::new(AtomicUsize::new(0));
        let count = Arc::clone(&admitted);
        let web = Server::start(move |socket| {
            let (tls, tunnels, count) = (tls.clone(), tunnels.clone(), Arc::clone(&count));
            async move {
                Tunnels::prepare(&socket);
                let peer = socket.peer_addr().unwrap();
                let Ok(mut stream) = tls.accept(socket).await else { return };
                let head = read_head(&mut stream).await;
                stream.write_all(answer(&head).as_bytes()).await.ok();
                tunnels.serve(stream, peer, || _ = count.fetch_add(1, Ordering::Relaxed)).await;
            }
        });
        let silent = std::net::UdpSocket::bind(LOOPBACK).unwrap();
        let link = identity.invite(silent.local_addr().unwrap(), "a", Grant::Full, u64::from(u32::MAX));
        Self { link: link.with_web(WebAddress::tls(web.port)), admitted, relay, web, _silent: silent }
    }
}

fn tunnel_provider() -> Arc<rustls::crypto::CryptoProvider> {
    Arc::clone(crate::edges::access::tunnel_crypto().crypto_provider())
}

fn answer(head: &str) -> String {
    let key = head.lines().find_map(|line| line.strip_prefix("Sec-WebSocket-Key: "));
    match key.filter(|_| head.starts_with(&format!("GET {} ", Tunnels::PATH))) {
        Some(key) => format!(
            "HTTP/1.1 101 OK\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Accept: {}\r\n\r\n",
            derive_accept_key(key.as_bytes())
        ),
        None => "HTTP/1.1 404 Not Found\r\n\r\n".to_owned(),
    }
}

fn wait_for(call: &Call, holds: impl Fn(&View) -> bool) -> Arc<View> {
    let began = Instant::now();
    loop {
        let view = call.view();
        if holds(&view) {
            return view;
        }
        assert!(began.elapsed() < Duration::from_secs(30), "it never happened: {view:#?}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// The system's, but with this proxy whatever the environment says.
struct Proxied(Url);

impl Outside for Proxied {
    fn look_up(&self, host: &str, port: u16) -> Receiver<Vec<SocketAddr>> {
        SystemOutside.look_up(host, port)
    }

    fn open(&self, web: &Url, tunnel: Arc<Tunnel>, inlet: Inlet) -> Option<String> {
        open(web.clone(), Some(HttpProxy { url: self.0.clone() }), tunnel, inlet);
        Some(place_of(&self.0))
    }
}

/// A proxy that passes `ann`, with the password `p@ss`, on to `port`.
fn proxy_to(port: u16) -> Server {
    Server::start(move |mut client| async move {
        let head = read_head(&mut client).await;
        if head.starts_with(&format!("CONNECT 127.0.0.1:{port} ")) && head.contains("Basic YW5uOnBAc3M=\r\n")
        {
            let mut server = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
            client.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await.ok();
            tokio::io::copy_bidirectional(&mut client, &mut server).await.ok();
        } else {
            client.write_all(b"HTTP/1.1 407 Who\r\n\r\n").await.ok();
        }
    })
}

fn join_through(link: &CallLink, proxy: &Server, user: &str) -> Call {
    let outside = Box::new(Proxied(format!("http://{user}@127.0.0.1:{}", proxy.port).parse().unwrap()));
    let entry = Entry::Seek { link: link.clone(), addresses: Vec::new(), outside };
    Call::start(UdpSocket::bind_any().unwrap(), entry, link.clone(), ClientOptions::default()).unwrap()
}

#[test]
fn two_meet_over_tcp_directly_and_through_a_proxy_and_hear_the_relay_stop() {
    let site = Site::new();
    let proxy = proxy_to(site.web.port);
    let calls = [
        Call::join(&site.link, ClientOptions::default()).unwrap(),
        join_through(&site.link, &proxy, "ann:p%40ss"),
    ];
    for call in &calls {
        wait_for(call, |view| view.remotes.len() == 1 && site.admitted.load(Ordering::Relaxed) >= 2);
    }
    site.relay.drain();
    for call in &calls {
        wait_for(call, |view| view.connection == Connection::Reconnecting);
    }
}

#[test]
fn a_failed_join_names_the_web_servers_or_the_proxys_answer() {
    let site = Site::new();
    let (proxy, port) = (proxy_to(site.web.port), site.web.port);
    let astray = site.link.clone().with_web(format!("https://127.0.0.1:{port}/astray").parse().unwrap());
    let through = format!(" through the proxy 127.0.0.1:{}: the proxy wants the right user", proxy.port);
    for (call, words) in [
        (Call::join(&astray, ClientOptions::default()).unwrap(), ": the web server answered 404 Not Found"),
        (join_through(&site.link, &proxy, "ann:hunter2"), &*through),
    ] {
        let view = wait_for(&call, |view| view.connection != Connection::Connecting);
        let Connection::Failed(why) = &view.connection else { panic!("{view:?}") };
        let both = format!("{} over UDP; cannot reach 127.0.0.1:{port} over TCP{words}", site.link.place());
        assert!(why.contains(&both) && !why.contains("hunter2"), "{why}");
    }
}

#[test]
fn anything_but_a_packet_ends_a_tunnel() {
    let site = Site::new();
    let tunnels = site.relay.tunnels();
    for message in [Message::text("hello"), Message::binary(vec![0; 1501])] {
        let (near, far) = tokio::io::duplex(4096);
        let client = async {
            let mut socket = WebSocketStream::from_raw_socket(near, Role::Client, None).await;
            // A packet of an unknown version, which the relay answers.
            socket.send(Message::binary([&[0xc0, 9, 9, 9, 9][..], &[0; 1495]].concat())).await.unwrap();
            assert!(matches!(socket.next().await, Some(Ok(Message::Binary(_)))));
            socket.send(message).await.unwrap();
            // Sooner than a tunnel is idle.
            let end = tokio::time::timeout(Duration::from_secs(8), socket.next()).await;
            assert!(matches!(end, Ok(None | Some(Err(_)))), "{end:?}");
        };
        let served = tunnels.serve(far, LOOPBACK.parse().unwrap(), || panic!("nobody joined"));
        runtime().block_on(async { tokio::join!(client, served) });
    }
}

#[test]
fn packets_that_tcp_does_not_take_are_dropped_by_age_and_by_size() {
    let tunnel = Tunnel::new(LOOPBACK.parse().unwrap());
    let send = |contents: &[u8]| {
        let destination = tunnel.address();
        tunnel.send(&Transmit { destination, ecn: None, contents, segment_size: Some(1000), src_ip: None })
    };
    send(&[1; 2500]).unwrap();
    assert_eq!(tunnel.expire(Time::ZERO + MAX_WAIT), 0);
    send(&[2; 10]).unwrap();
    assert_eq!(tunnel.expire(Time::ZERO + 2 * MAX_WAIT), 3);
    assert_eq!([tunnel.take(), tunnel.take()], [Some(vec![2; 10].into()), None]);
    assert_eq!((0..1000).filter(|_| send(&[0; 1024]).is_ok()).count(), MAX_QUEUED_BYTES / 1024);
}
