//! The account and the certificate, in the state folder.

use std::fs;
use std::path::{Path, PathBuf};

use instant_acme::AccountCredentials;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::state;

const ACCOUNT: &str = "acme-account.toml";
const CERTIFICATE: &str = "acme-certificate.toml";
const VERSION: u32 = 1;

/// What is damaged, or from another authority or for someone else, is not found. It is then made anew.
pub struct Store {
    folder: PathBuf,
    directory: String,
}

#[derive(Serialize, Deserialize)]
struct Kept<T> {
    version: u32,
    directory: String,
    /// The account's contact, or the certificate's host.
    subject: String,
    secret: T,
}

impl Store {
    pub fn new(folder: &Path, directory: &str) -> Self {
        Self { folder: folder.to_owned(), directory: directory.to_owned() }
    }

    pub fn account(&self, contact: &str) -> Option<AccountCredentials> {
        self.load(ACCOUNT, contact)
    }

    pub fn save_account(&self, contact: &str, credentials: AccountCredentials) -> anyhow::Result<()> {
        self.save(ACCOUNT, contact, credentials)
    }

    /// The key and the chain, in PEM. They share a file, so that they are replaced together.
    pub fn certificate(&self, host: &str) -> Option<String> {
        self.load(CERTIFICATE, host)
    }

    pub fn save_certificate(&self, host: &str, pem: String) -> anyhow::Result<()> {
        self.save(CERTIFICATE, host, pem)
    }

    fn load<T: DeserializeOwned>(&self, name: &str, subject: &str) -> Option<T> {
        let kept: Kept<T> = toml::from_slice(&fs::read(self.folder.join(name)).ok()?).ok()?;
        (kept.version == VERSION && kept.directory == self.directory && kept.subject == subject)
            .then_some(kept.secret)
    }

    fn save(&self, name: &str, subject: &str, secret: impl Serialize) -> anyhow::Result<()> {
        let kept =
            Kept { version: VERSION, directory: self.directory.clone(), subject: subject.into(), secret };
        state::replace(&self.folder, name, &kept)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_certificate_is_found_only_for_its_host_and_authority() {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::new(folder.path(), "https://staging.test");
        store.save_certificate("relay.test", "pem".into()).unwrap();
        assert_eq!(store.certificate("relay.test").as_deref(), Some("pem"));
        assert_eq!(store.certificate("other.test"), None);
        assert_eq!(Store::new(folder.path(), "https://real.test").certificate("relay.test"), None);
        fs::write(folder.path().join(CERTIFICATE), "version = ").unwrap();
        assert_eq!(store.certificate("relay.test"), None);
    }
}
