//! Who is behind a reverse proxy, by `X-Forwarded-For`.

use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use anyhow::Context;
use hyper::HeaderMap;
use ipnet::IpNet;
use serde::Deserialize;

/// An address, or a network in CIDR notation.
#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct Network(IpNet);

impl FromStr for Network {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        let single = text.parse().map(|address: IpAddr| address.to_canonical().into());
        let network = single.ok().or_else(|| text.parse().ok());
        network.map(Self).context("write a proxy as an IP address, or a network such as 10.0.0.0/8")
    }
}

impl TryFrom<String> for Network {
    type Error = anyhow::Error;

    fn try_from(text: String) -> anyhow::Result<Self> {
        text.parse()
    }
}

pub fn is_trusted(proxies: &[Network], address: IpAddr) -> bool {
    proxies.iter().any(|proxy| proxy.0.contains(&address))
}

/// Each proxy appends the address that called it, so the list is read from its end for as long as
/// its writer is trusted. What comes before that is the client's own claim.
pub fn client(proxies: &[Network], peer: SocketAddr, headers: &HeaderMap) -> SocketAddr {
    let lines = headers.get_all("x-forwarded-for").iter().rev();
    let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b',')).map(hop);
    let mut client = peer;
    while is_trusted(proxies, client.ip())
        && let Some(Some(earlier)) = hops.next()
    {
        client = SocketAddr::new(earlier.to_canonical(), 0);
    }
    client
}

/// Some proxies add the port.
fn hop(text: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(text).ok()?.trim();
    text.parse().ok().or_else(|| text.parse().ok().map(|address: SocketAddr| address.ip()))
}

#[cfg(test)]
mod tests {
    use hyper::header::HeaderValue;
    use proptest::prelude::*;

    use super::*;

    fn found(peer: &str, lines: &[&[u8]]) -> String {
        let proxies = ["127.0.0.1", "10.0.0.0/8"].map(|text| text.parse().unwrap());
        let mut headers = HeaderMap::new();
        for line in lines {
            headers.append("x-forwarded-for", HeaderValue::from_bytes(line).unwrap());
        }
        client(&proxies, SocketAddr::new(peer.parse().unwrap(), 1), &headers).ip().to_string()
    }

    #[test]
    fn the_client_is_the_last_address_that_is_no_trusted_proxy() {
        for (line, expected) in [
            ("192.0.2.1", "192.0.2.1"),
            ("192.0.2.9, 192.0.2.1, 10.1.1.1", "192.0.2.1"),
            ("192.0.2.1:5000", "192.0.2.1"),
            ("[2001:db8::1]:5000", "2001:db8::1"),
            ("::ffff:192.0.2.1", "192.0.2.1"),
            ("192.0.2.9, unknown", "127.0.0.1"),
            ("", "127.0.0.1"),
        ] {
            assert_eq!(found("127.0.0.1", &[line.as_bytes()]), expected, "{line}");
        }
        assert_eq!(found("127.0.0.1", &[]), "127.0.0.1");
    }

    proptest! {
        #[test]
        fn nothing_that_a_client_claims_is_believed(claim in "[0-9a-f.:, \\[\\]é]{0,40}|10\\.0\\.0\\.1|192\\.0\\.2\\.9") {
            prop_assert_eq!(found("192.0.2.1", &[claim.as_bytes()]), "192.0.2.1");
            prop_assert_eq!(found("127.0.0.1", &[claim.as_bytes(), b"192.0.2.1"]), "192.0.2.1");
            prop_assert_eq!(found("127.0.0.1", &[format!("{claim}, 192.0.2.1").as_bytes()]), "192.0.2.1");
        }
    }
}
