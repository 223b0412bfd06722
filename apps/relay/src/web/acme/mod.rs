//! Gets the web certificate by ACME (RFC 8555), and renews it while the relay runs.

mod https;
mod order;
mod store;

use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::{Context, ensure};
use instant_acme::{Identifier, LetsEncrypt};
use tokio::time::{sleep, timeout};
use url::Url;

use super::Options;
use super::certificate::{Certificate, Presented};
use https::Https;
use store::Store;

/// The pause after a failure. It triples each time, since authorities limit failed orders.
const FIRST_PAUSE: Duration = Duration::from_secs(2);
const LONGEST_PAUSE: Duration = Duration::from_secs(60 * 60);

/// An order takes seconds. This only ends the wait for an authority that has stopped answering.
const ORDER_DEADLINE: Duration = Duration::from_secs(3 * 60);

/// Timers stand still while a machine is suspended, so the date is looked at this often.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

pub struct Acme {
    contact: String,
    directory: String,
    /// The name or IP address to certify.
    host: String,
    https: Https,
    store: Store,
    presented: Arc<Presented>,
}

impl Acme {
    /// Contacts nobody yet.
    pub fn new(
        email: &str,
        options: &Options,
        host: &str,
        state: &Path,
        presented: Arc<Presented>,
    ) -> anyhow::Result<Self> {
        let is_email = email.split_once('@').is_some_and(|(user, host)| !user.is_empty() && !host.is_empty());
        ensure!(is_email, "--acme takes your email address, which the authority may write to");
        let directory = directory(options.acme_directory.as_deref(), host)?;
        Ok(Self {
            contact: format!("mailto:{email}"),
            host: host.trim_end_matches('.').to_ascii_lowercase(),
            https: Https::new(options.acme_ca.as_deref())?,
            store: Store::new(state, &directory),
            directory,
            presented,
        })
    }

    /// Presents the certificate from the last run, if there is one, and keeps it renewed.
    pub fn start(self) {
        let kept = self.store.certificate(&self.host).and_then(|pem| self.present(&pem).ok());
        tokio::spawn(self.renew_from(kept.unwrap_or(SystemTime::UNIX_EPOCH)));
    }

    async fn renew_from(self, mut due: SystemTime) {
        let mut pause = FIRST_PAUSE;
        loop {
            while let Ok(left) = due.duration_since(SystemTime::now()) {
                sleep(left.min(LONGEST_SLEEP)).await;
            }
            match self.renew().await {
                Ok(next) => (due, pause) = (next, FIRST_PAUSE),
                Err(error) => {
                    let (host, pause_text) = (&self.host, humantime::format_duration(pause));
                    self.presented.keep(&error.context(format!("ordering for {host} again in {pause_text}")));
                    sleep(pause).await;
                    pause = (pause * 3).min(LONGEST_PAUSE);
                }
            }
        }
    }

    /// Returns when the new certificate is due for renewal.
    async fn renew(&self) -> anyhow::Result<SystemTime> {
        let ordered = timeout(ORDER_DEADLINE, self.order()).await;
        self.presented.end_challenge();
        let pem = ordered.context("the authority stopped answering")??;
        let due = self.present(&pem)?;
        if let Err(error) = self.store.save_certificate(&self.host, pem) {
            tracing::warn!(%error, "cannot keep the web certificate, so a restart will order another");
        }
        ensure!(due > SystemTime::now(), "the new certificate is already due; check this machine's clock");
        Ok(due)
    }

    /// `pem` holds the key and the chain. They are due for renewal with a third of their time left.
    fn present(&self, pem: &str) -> anyhow::Result<SystemTime> {
        let certificate = Certificate::from_pem(pem.as_bytes(), pem.as_bytes())?;
        let (from, until) = certificate.validity.context("the certificate has no dates")?;
        self.presented.replace(certificate);
        Ok(until - until.duration_since(from).unwrap_or_default() / 3)
    }

    fn identifier(&self) -> Identifier {
        self.host.parse().map_or_else(|_| Identifier::Dns(self.host.clone()), Identifier::Ip)
    }
}

/// The authority that was asked for, or else Let's Encrypt if it could reach `host`.
fn directory(chosen: Option<&str>, host: &str) -> anyhow::Result<String> {
    if let Some(chosen) = chosen {
        let url = Url::parse(chosen).ok().filter(|url| url.scheme() == "https");
        return Ok(url.context("--acme-directory takes a URL that starts with https://")?.into());
    }
    let is_local = match host.parse() {
        Ok(IpAddr::V4(address)) => address.is_loopback() || address.is_private() || address.is_link_local(),
        Ok(IpAddr::V6(it)) => it.is_loopback() || it.is_unique_local() || it.is_unicast_link_local(),
        Err(_) => !host.contains('.'),
    };
    ensure!(!is_local, "Let's Encrypt cannot reach {host}; give the relay's public name with --address");
    Ok(LetsEncrypt::Production.url().to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lets_encrypt_is_not_asked_for_a_host_that_it_cannot_reach() {
        for host in ["localhost", "127.0.0.1", "192.168.1.2", "::1", "fd00::1"] {
            assert!(directory(None, host).unwrap_err().to_string().contains("--address"), "{host}");
            assert_eq!(directory(Some("https://ca.test/dir"), host).unwrap(), "https://ca.test/dir");
        }
        for host in ["relay.example", "198.51.100.10", "2001:db8::1"] {
            assert_eq!(directory(None, host).unwrap(), LetsEncrypt::Production.url());
        }
    }
}
