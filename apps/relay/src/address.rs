//! Addresses as people write them.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs, UdpSocket};
use std::str::FromStr;

use anyhow::{Context, anyhow, ensure};

pub const DEFAULT_PORT: u16 = 4433;
pub const HTTPS_PORT: u16 = 443;

/// `HOST:PORT`, `HOST` or `PORT`. Each use has its own default for the part that is left out.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Address {
    /// A name or an IP address, without brackets.
    pub host: Option<String>,
    pub port: Option<u16>,
}

impl Address {
    /// Where calls are taken. With no host it is every interface, over IPv6 too if there is any.
    pub fn for_calls(&self) -> anyhow::Result<SocketAddr> {
        self.for_everyone(self.port.unwrap_or(DEFAULT_PORT))
    }

    /// Where the TLS port is. With no host it is every interface too.
    pub fn for_web(&self) -> anyhow::Result<SocketAddr> {
        self.for_everyone(self.port.unwrap_or(HTTPS_PORT))
    }

    /// Where the web port without TLS is. With no host it is on loopback.
    pub fn for_plain_web(&self) -> anyhow::Result<SocketAddr> {
        let port = self.port.with_context(|| format!("--web-plain needs a port, as in {self}:8080"))?;
        resolve(self.host.as_deref().unwrap_or("127.0.0.1"), port)
    }

    fn for_everyone(&self, port: u16) -> anyhow::Result<SocketAddr> {
        match &self.host {
            Some(host) => resolve(host, port),
            None if UdpSocket::bind((Ipv6Addr::UNSPECIFIED, 0)).is_ok() => {
                Ok((Ipv6Addr::UNSPECIFIED, port).into())
            }
            None => Ok((Ipv4Addr::UNSPECIFIED, port).into()),
        }
    }

    /// Where the admin port is. With no host it is on loopback.
    pub fn for_admin(&self) -> anyhow::Result<SocketAddr> {
        let port = self.port.with_context(|| format!("the admin address needs a port, as in {self}:9464"))?;
        resolve(self.host.as_deref().unwrap_or("127.0.0.1"), port)
    }
}

/// A name with both kinds of address gives its IPv4 one, so `localhost` is the same everywhere.
fn resolve(host: &str, port: u16) -> anyhow::Result<SocketAddr> {
    let found = (host, port).to_socket_addrs().ok().and_then(|all| all.min_by_key(SocketAddr::is_ipv6));
    found.with_context(|| format!("cannot find the host {host:?}; check its spelling, or give an IP address"))
}

impl FromStr for Address {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        let text = text.trim().trim_start_matches("http://").trim_end_matches('/');
        ensure!(!text.is_empty(), "the address is empty; write it as HOST:PORT");
        ensure!(text.is_ascii(), "an address has only ASCII; write an international name in its xn-- form");
        let (host, port) = match text.rsplit_once(':') {
            _ if text.ends_with(']') => (text, None),
            Some((host, port)) => (host, Some(port)),
            None if text.bytes().all(|byte| byte.is_ascii_digit()) => ("", Some(text)),
            None => (text, None),
        };
        let bracketed = host.strip_prefix('[').and_then(|host| host.strip_suffix(']'));
        let is_valid = match bracketed {
            Some(address) => address.parse::<Ipv6Addr>().is_ok(),
            None => host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte)),
        };
        ensure!(is_valid, "write an address as HOST:PORT, with an IPv6 host in brackets");
        let port = port.map(str::parse).transpose().map_err(|_| anyhow!("a port is a number up to 65535"))?;
        Ok(Self { host: (!host.is_empty()).then(|| bracketed.unwrap_or(host).to_owned()), port })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.host.as_deref().unwrap_or_default() {
            host if matches!(host.parse(), Ok(IpAddr::V6(_))) => write!(f, "[{host}]")?,
            host => f.write_str(host)?,
        }
        self.port.map_or(Ok(()), |port| write!(f, ":{port}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_way_of_writing_an_address_is_read() {
        for (text, host, port) in [
            ("9000", None, Some(9000)),
            (":0", None, Some(0)),
            ("relay.example", Some("relay.example"), None),
            ("http://127.0.0.1:9000/", Some("127.0.0.1"), Some(9000)),
            ("[::1]:9000", Some("::1"), Some(9000)),
            ("[::]", Some("::"), None),
        ] {
            let address = Address { host: host.map(str::to_owned), port };
            assert_eq!(text.parse::<Address>().unwrap(), address);
            assert_eq!(address.to_string().parse::<Address>().unwrap(), address);
        }
        for text in ["", "70000", "::1", "::1:9000", "host:", "host:http", "a b:1", "[host]:1"] {
            assert!(text.parse::<Address>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_bare_admin_port_is_on_loopback() {
        let address = "9000".parse::<Address>().unwrap().for_admin().unwrap();
        assert_eq!(address, (Ipv4Addr::LOCALHOST, 9000).into());
    }
}
