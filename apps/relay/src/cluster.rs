//! The `[nats]` table of the configuration.

use std::net::{SocketAddr, ToSocketAddrs};
use std::path::PathBuf;

use anyhow::{Context, bail, ensure};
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
            let all = (host.as_str(), port.unwrap_or(0)).to_socket_addrs().ok().unwrap_or_default();
            let found = all.as_slice().iter().copied().min_by_key(SocketAddr::is_ipv6);
            ensure!(
                all.filter(
                    |other| found.is_some_and(|found| other.is_ipv6() == found.is_ipv6() && *other != found)
                )
                .count()
                    == 0,
                "{host:?} has several addresses, and other relays must reach this one; give its own as --address, and the shared name to `invite`"
            );
            options.advertise =
                Some(found.with_context(|| format!("cannot find the address of {host:?}; check --address"))?);
            options.advertised_name = host.parse::<std::net::IpAddr>().is_err().then_some(host);
        }
        Ok(Some(options))
    }
}
