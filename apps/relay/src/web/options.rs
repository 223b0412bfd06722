//! The web port's options, which are also the `[web]` table of the configuration.

use std::path::PathBuf;
use std::str::FromStr;

use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};
use tactus_engine::WebAddress;
use url::Url;

use super::forwarded::Network;
use super::limits::Limits;
use crate::address::Address;
use crate::config::parsed;

#[derive(Default, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields)]
#[command(next_help_heading = "The web port, for clients whose UDP is blocked")]
pub struct Options {
    /// The TCP address for TLS, usually 443. A bare port is on every interface
    #[arg(id = "web", long = "web", value_name = "ADDR")]
    #[serde(deserialize_with = "parsed")]
    pub(super) listen: Option<Address>,
    /// The same without TLS, for a reverse proxy. A bare port is on loopback
    #[arg(long = "web-plain", value_name = "ADDR")]
    #[serde(deserialize_with = "parsed")]
    pub(super) plain: Option<Address>,
    /// The URL to put in links, if people reach the web port by another
    #[arg(id = "web-address", long = "web-address", value_name = "URL")]
    pub address: Option<PublicUrl>,
    /// A PEM certificate chain for --web. It is read again when it changes [default: self-signed]
    #[arg(id = "web-certificate", long = "web-certificate", value_name = "FILE")]
    pub(super) certificate: Option<PathBuf>,
    /// The PEM private key of that certificate
    #[arg(id = "web-key", long = "web-key", value_name = "FILE")]
    pub(super) key: Option<PathBuf>,
    /// Order and renew a certificate for --web by ACME, which agrees to the authority's terms
    #[arg(long, value_name = "EMAIL")]
    pub(super) acme: Option<String>,
    /// The ACME authority [default: Let's Encrypt]
    #[arg(long, value_name = "URL")]
    pub(super) acme_directory: Option<String>,
    /// The PEM certificates to trust for that directory, in place of the system's
    #[arg(long, value_name = "FILE")]
    pub(super) acme_ca: Option<PathBuf>,
    /// Believe X-Forwarded-For from this address or network, such as 10.0.0.0/8. Repeatable
    #[arg(long = "trusted-proxy", value_name = "NETWORK")]
    pub(super) trusted_proxies: Vec<Network>,
    #[arg(skip)]
    pub limits: Limits,
}

impl Options {
    pub fn paths(&mut self) -> [&mut Option<PathBuf>; 3] {
        [&mut self.certificate, &mut self.key, &mut self.acme_ca]
    }

    /// These options from the command line, over those of the file.
    pub fn or(self, file: Self) -> Self {
        let has_files = self.certificate.is_some() || self.key.is_some();
        let has_acme = self.acme.is_some();
        Self {
            listen: self.listen.or(file.listen),
            plain: self.plain.or(file.plain),
            address: self.address.or(file.address),
            certificate: self.certificate.or(file.certificate.filter(|_| !has_acme)),
            key: self.key.or(file.key.filter(|_| !has_acme)),
            acme: self.acme.or(file.acme.filter(|_| !has_files)),
            acme_directory: self.acme_directory.or(file.acme_directory.filter(|_| !has_files)),
            acme_ca: self.acme_ca.or(file.acme_ca.filter(|_| !has_files)),
            trusted_proxies: if self.trusted_proxies.is_empty() {
                file.trusted_proxies
            } else {
                self.trusted_proxies
            },
            limits: file.limits,
        }
    }

    /// Where links would lead, as far as that is known before the ports are bound.
    pub fn entrance(self) -> Option<Entrance> {
        let tls = self.listen.map(|listen| listen.port.unwrap_or(crate::address::HTTPS_PORT));
        let [tls, plain] = [tls, self.plain.and_then(|plain| plain.port)].map(|it| it.filter(|it| *it != 0));
        Entrance::choose(self.address, tls, plain)
    }

    pub fn check(&self) -> anyhow::Result<()> {
        let (has_files, has_acme) = (self.certificate.is_some(), self.acme.is_some());
        ensure!(has_files == self.key.is_some(), "--web-certificate and --web-key go together; give both");
        ensure!(!(has_files && has_acme), "--acme replaces --web-certificate; give one of them");
        ensure!(
            self.listen.is_some() || !(has_files || has_acme),
            "there is a web certificate but no TLS port for it; add --web 443"
        );
        ensure!(
            has_acme || (self.acme_directory.is_none() && self.acme_ca.is_none()),
            "there are ACME settings but no account; add --acme EMAIL"
        );
        ensure!(
            self.listen.is_some()
                || self.plain.is_some()
                || (self.address.is_none() && self.trusted_proxies.is_empty()),
            "there are web settings but no web port; add --web or --web-plain"
        );
        Ok(())
    }
}

/// How links name the web port.
#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Entrance {
    Url(PublicUrl),
    /// A port on the link's own host.
    Tls(u16),
    Plain(u16),
}

impl Entrance {
    pub(super) fn choose(url: Option<PublicUrl>, tls: Option<u16>, plain: Option<u16>) -> Option<Self> {
        url.map(Self::Url).or(tls.map(Self::Tls)).or(plain.map(Self::Plain))
    }

    pub fn for_link(&self) -> WebAddress {
        match self {
            Self::Url(url) => url.address.clone(),
            Self::Tls(port) => WebAddress::tls(*port),
            Self::Plain(port) => WebAddress::plain(*port),
        }
    }
}

/// `https://HOST[:PORT][/PREFIX]`, or the same with `http`.
#[derive(Clone, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct PublicUrl {
    url: Box<Url>,
    address: WebAddress,
}

impl PublicUrl {
    /// A name or an IP address, without brackets.
    pub(super) fn host(&self) -> &str {
        self.url.host_str().unwrap_or_default().trim_matches(['[', ']'])
    }
}

impl FromStr for PublicUrl {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        let url = Url::parse(text).ok().filter(Url::has_host);
        let url = url.context("write the web address as https://HOST[:PORT]")?;
        Ok(Self { address: url.as_str().parse()?, url: Box::new(url) })
    }
}

impl TryFrom<String> for PublicUrl {
    type Error = anyhow::Error;

    fn try_from(text: String) -> anyhow::Result<Self> {
        text.parse()
    }
}

impl From<PublicUrl> for String {
    fn from(public: PublicUrl) -> Self {
        public.url.to_string()
    }
}
