//! The `[nats]` table of the configuration.

use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::path::PathBuf;

use anyhow::{bail, ensure};
use serde::Deserialize;
use tactus_engine::ClusterOptions;

use crate::address::Address;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Nats {
    pub url: Option<String>,
    pub credentials: Option<PathBuf>,
    pub ca: Option<PathBuf>,
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
}

impl Nats {
    pub fn paths(&mut self) -> [&mut Option<PathBuf>; 4] {
        [&mut self.credentials, &mut self.ca, &mut self.certificate, &mut self.key]
    }

    /// `public` is the address that the operator gave for links. Other relays use it too.
    pub fn into_options(
        mut self,
        public: Option<&Address>,
        listen: SocketAddr,
    ) -> anyhow::Result<Option<ClusterOptions>> {
        let Some(url) = self.url.take() else {
            ensure!(
                self.paths().iter().all(|path| path.is_none()),
                "there are NATS settings but no server; add --nats URL"
            );
            return Ok(None);
        };
        let mut options = ClusterOptions::default();
        (options.url, options.credentials, options.root_certificates) = (url, self.credentials, self.ca);
        options.client_certificate = match (self.certificate, self.key) {
            (Some(certificate), Some(key)) => Some((certificate, key)),
            (None, None) => None,
            _ => bail!("a client certificate for NATS needs both `certificate` and `key` under [nats]"),
        };
        if let Some(Address { host, port }) = public {
            let host = host.clone().unwrap_or_else(|| listen.ip().to_string());
            let (port, is_name) = (port.unwrap_or(0), host.parse::<IpAddr>().is_err());
            let found: Vec<_> = (host.as_str(), port).to_socket_addrs().into_iter().flatten().collect();
            ensure!(!found.is_empty(), "cannot find the address of {host:?}; check --address");
            // Debian's /etc/hosts gives a machine's own name as 127.0.1.1.
            let is_usable = |it: &SocketAddr| !is_name || !it.ip().is_loopback() || listen.ip().is_loopback();
            let usable: Vec<_> = found.into_iter().filter(is_usable).collect();
            let best = usable.iter().copied().min_by_key(SocketAddr::is_ipv6);
            ensure!(
                best.is_none_or(|best| usable
                    .iter()
                    .all(|other| other.is_ipv6() != best.is_ipv6() || *other == best)),
                "{host:?} has several addresses, and other relays must reach this one; give its own as --address, and the shared name to `invite`"
            );
            if best.is_none() {
                tracing::warn!(
                    ?host,
                    "here this name means loopback, so other relays are told this machine's own address; behind NAT, give --address as an IP address"
                );
            }
            options.advertise = Some(best.unwrap_or(SocketAddr::new(listen.ip(), port)));
            options.advertised_name = is_name.then_some(host);
        }
        Ok(Some(options))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_that_means_loopback_is_announced_only_by_a_relay_that_listens_there() {
        let announced = |public: &str, listen: &str| {
            let nats = Nats { url: Some("nats://127.0.0.1".to_owned()), ..Nats::default() };
            let options = nats.into_options(Some(&public.parse().unwrap()), listen.parse().unwrap());
            options.unwrap().unwrap().advertise.unwrap().to_string()
        };
        // The engine puts the machine's own address in place of the wildcard.
        assert_eq!(announced("localhost:9000", "0.0.0.0:4433"), "0.0.0.0:9000");
        assert_eq!(announced("localhost:9000", "192.0.2.1:4433"), "192.0.2.1:9000");
        assert_eq!(announced("localhost:9000", "127.0.0.1:4433"), "127.0.0.1:9000");
        assert_eq!(announced("127.0.0.1:9000", "0.0.0.0:4433"), "127.0.0.1:9000");
    }
}
