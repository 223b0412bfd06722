//! HTTP proxies: `HTTPS_PROXY`, `NO_PROXY` and `CONNECT`.

use std::net::IpAddr;

use base64::prelude::*;
use percent_encoding::percent_decode_str;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio_tungstenite::tungstenite::http::StatusCode;
use url::{Host, Url};

use super::open::Duplex;

const MAX_ANSWER_BYTES: usize = 16 * 1024;
const MAX_HEADERS: usize = 64;

/// It has no `Debug`, since its URL may hold a password.
#[derive(Clone)]
pub(crate) struct HttpProxy {
    pub url: Url,
}

impl HttpProxy {
    /// The proxy through which `web` is reached, by the environment that `variable` reads.
    pub fn choose(web: &Url, variable: impl Fn(&str) -> Option<String>) -> Result<Option<Self>, String> {
        let read = |name: &str| {
            [name.to_lowercase().as_str(), name]
                .into_iter()
                .filter_map(&variable)
                .find(|it| !it.trim().is_empty())
        };
        let exempt = read("NO_PROXY").unwrap_or_default();
        let Some(text) = read("HTTPS_PROXY").filter(|_| !is_exempt(web, &exempt)) else { return Ok(None) };
        let scheme = if text.contains("://") { "" } else { "http://" };
        match Url::parse(&format!("{scheme}{}", text.trim())) {
            Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(Some(Self { url })),
            _ => Err("HTTPS_PROXY is not of the form http://[USER:PASSWORD@]HOST:PORT".to_owned()),
        }
    }

    /// Asks the proxy at the end of `stream` to pass it on to `place`.
    pub(super) async fn connect(&self, stream: &mut impl Duplex, place: &str) -> Result<(), String> {
        let broke = |error: std::io::Error| format!("the proxy hung up ({})", error.kind());
        let request = format!("CONNECT {place} HTTP/1.1\r\nHost: {place}\r\n{}\r\n", self.authorization());
        stream.write_all(request.as_bytes()).await.map_err(broke)?;
        stream.flush().await.map_err(broke)?;
        let mut answer = Vec::new();
        // Byte by byte, so as to take nothing of what follows.
        while answer.len() < MAX_ANSWER_BYTES && !answer.ends_with(b"\n\r\n") && !answer.ends_with(b"\n\n") {
            answer.push(stream.read_u8().await.map_err(broke)?);
        }
        match status_of(&answer) {
            Some(status) if status.is_success() => Ok(()),
            Some(StatusCode::PROXY_AUTHENTICATION_REQUIRED) => {
                Err("the proxy wants the right user and password, as in HTTPS_PROXY=http://USER:PASSWORD@HOST:PORT"
                    .to_owned())
            }
            Some(status) => Err(format!("the proxy answered {status}")),
            None => Err("the proxy's answer is not HTTP".to_owned()),
        }
    }

    fn authorization(&self) -> String {
        if self.url.username().is_empty() {
            return String::new();
        }
        let pair = format!("{}:{}", self.url.username(), self.url.password().unwrap_or_default());
        let pair: Vec<u8> = percent_decode_str(&pair).collect();
        format!("Proxy-Authorization: Basic {}\r\n", BASE64_STANDARD.encode(pair))
    }
}

fn status_of(answer: &[u8]) -> Option<StatusCode> {
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut response = httparse::Response::new(&mut headers);
    response.parse(answer).ok().filter(httparse::Status::is_complete)?;
    StatusCode::from_u16(response.code?).ok()
}

/// `list` holds `*`, domains, addresses and networks. A proxy's loopback is never the one that is meant.
fn is_exempt(web: &Url, list: &str) -> bool {
    let (name, ip) = match web.host() {
        Some(Host::Ipv4(ip)) => ("", Some(IpAddr::from(ip))),
        Some(Host::Ipv6(ip)) => ("", Some(IpAddr::from(ip))),
        _ => (web.host_str().unwrap_or_default().trim_end_matches('.'), None),
    };
    let port = format!(":{}", web.port_or_known_default().unwrap_or_default());
    let covers = |entry: &str| match ip {
        Some(ip) => is_in_network(ip, entry),
        None => {
            let domain = entry.trim_start_matches('*').trim_matches('.').to_ascii_lowercase();
            name.strip_suffix(&domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
        }
    };
    let mut entries = list.split([',', ' ']).chain(["localhost", "127.0.0.0/8", "::1"]);
    entries.any(|entry| entry == "*" || covers(entry) || entry.strip_suffix(&port).is_some_and(covers))
}

/// `network` is an address, with or without a prefix length.
fn is_in_network(ip: IpAddr, network: &str) -> bool {
    let (address, length) = network.split_once('/').unwrap_or((network, "128"));
    let (difference, width) = match (ip, address.trim_matches(['[', ']']).parse()) {
        (IpAddr::V4(ip), Ok(IpAddr::V4(other))) => ((ip.to_bits() ^ other.to_bits()).leading_zeros(), 32),
        (IpAddr::V6(ip), Ok(IpAddr::V6(other))) => ((ip.to_bits() ^ other.to_bits()).leading_zeros(), 128),
        _ => return false,
    };
    length.parse::<u32>().is_ok_and(|length| difference >= length.min(width))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn chosen(web: &str, proxy: &str, exempt: &str) -> Result<Option<String>, String> {
        let variable = |name: &str| match name {
            "HTTPS_PROXY" => Some(proxy.to_owned()),
            "no_proxy" => Some(exempt.to_owned()),
            _ => None,
        };
        Ok(HttpProxy::choose(&web.parse().unwrap(), variable)?
            .map(|proxy| super::super::place_of(&proxy.url)))
    }

    #[test]
    fn https_proxy_is_read_with_or_without_a_scheme() {
        let read = |proxy| chosen("https://relay.example", proxy, "");
        assert_eq!(read("gate:3128"), Ok(Some("gate:3128".to_owned())));
        assert_eq!(read(" https://ann:secret@gate/ "), Ok(Some("gate:443".to_owned())));
        assert_eq!(read(""), Ok(None));
        assert!(read("socks5://ann:secret@gate").is_err_and(|it| !it.contains("secret")));
    }

    #[test]
    fn no_proxy_names_domains_addresses_and_networks() {
        for (web, list, is_direct) in [
            ("https://a.relay.example", "other, .Relay.example", true),
            ("https://relay.example", "*.relay.example", true),
            ("https://myrelay.example", "relay.example,,", false),
            ("https://relay.example", "relay.example:443", true),
            ("https://relay.example", "relay.example:80", false),
            ("https://relay.example", "*", true),
            ("https://10.1.2.3", "10.0.0.0/8", true),
            ("https://11.1.2.3", "10.0.0.0/8,2.3", false),
            ("https://[2001:db8::1]", "2001:db8::/32", true),
            ("https://[2001:db8::1]", "[2001:db8::1]:443", true),
            ("https://[2001:db8::1]", "2001:db8::2", false),
            ("http://127.0.0.1:8080", "", true),
            ("http://localhost", "", true),
        ] {
            assert_eq!(chosen(web, "gate:3128", list).unwrap().is_none(), is_direct, "{web} with {list}");
        }
    }

    proptest! {
        #[test]
        fn a_status_is_read_only_from_a_whole_answer(code in 100..600u16, cut in 1..20usize) {
            let answer = format!("HTTP/1.1 {code} Any\r\nVia: gate\r\n\r\n").into_bytes();
            prop_assert_eq!(status_of(&answer).map(|it| it.as_u16()), Some(code));
            prop_assert_eq!(status_of(&answer[..answer.len() - cut]), None);
        }

        #[test]
        fn no_list_exempts_a_host_that_it_does_not_name(list in "[a-z0-9:/., \\[\\]é]{0,30}") {
            prop_assert!(chosen("https://relay-1.example-2", "gate:3128", &list).unwrap().is_some());
        }
    }
}
