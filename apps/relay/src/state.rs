//! The state folder. Beside the keys, `serve` leaves a note there of how it is reached.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};
use tactus_engine::{CallLink, Identity, Pin};

use crate::web::Entrance;

const NOTE: &str = "served.toml";
const VERSION: u32 = 1;

/// The folder that was asked for, or else one in the user's data folder.
pub fn folder(chosen: Option<PathBuf>) -> anyhow::Result<PathBuf> {
    let default = || Some(dirs::data_local_dir()?.join("tactus").join("relay"));
    chosen.or_else(default).context("this user has no home folder to keep keys in; give one with --state")
}

/// The folder's keys, with the operator's certificate if there is one.
pub fn identity(
    folder: &Path,
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
) -> anyhow::Result<Identity> {
    ensure!(certificate.is_some() == key.is_some(), "a certificate and its key go together; give both");
    let identity = Identity::load_or_create(folder)?;
    match certificate.zip(key) {
        Some((certificate, key)) => Ok(identity.with_certificate(certificate, key)?),
        None => Ok(identity),
    }
}

/// Writes a TOML file that only its owner can read. It is replaced whole or not at all.
pub fn replace(folder: &Path, name: &str, contents: &impl Serialize) -> anyhow::Result<()> {
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(toml::to_string(contents)?.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist(folder.join(name))?;
    Ok(())
}

/// What the links of the last `serve` had in common.
pub struct Served {
    pub host: String,
    pub port: u16,
    pub pin: Pin,
    pub web: Option<Entrance>,
}

#[derive(Serialize, Deserialize)]
struct Note {
    version: u32,
    host: String,
    port: u16,
    pin: String,
    web: Option<Entrance>,
}

impl Served {
    pub fn link(&self, room: &str, token: &str) -> CallLink {
        let link = CallLink::new(&self.host, self.port, room, Some(self.pin), token.to_owned());
        match &self.web {
            Some(entrance) => link.with_web(entrance.for_link()),
            None => link,
        }
    }

    pub fn save(&self, folder: &Path) -> anyhow::Result<()> {
        let (host, pin, web) = (self.host.clone(), self.pin.to_string(), self.web.clone());
        replace(folder, NOTE, &Note { version: VERSION, host, port: self.port, pin, web })
    }

    /// `None` if no relay has served from this folder.
    pub fn load(folder: &Path) -> anyhow::Result<Option<Self>> {
        let path = folder.join(NOTE);
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            read => read.with_context(|| format!("cannot read {path:?} (run this as the relay's user)"))?,
        };
        let note = toml::from_slice(&bytes).ok().filter(|note: &Note| note.version == VERSION);
        let served = note.and_then(|Note { host, port, pin, web, .. }| {
            Some(Self { host, port, pin: pin.parse().ok()?, web })
        });
        served.map(Some).with_context(|| format!("{path:?} is damaged; restart the relay to write it again"))
    }
}
