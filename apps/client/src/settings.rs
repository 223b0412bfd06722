//! The window's choices, remembered in the platform's config folder.

use std::fs;
use std::io::{self, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::args::DEFAULT_LISTEN;
use crate::sources::{Audio, Share, Video};

const VERSION: u32 = 1;

/// What the file holds for `listen` until someone chooses an address.
const UNCHOSEN: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(Ipv4Addr::UNSPECIFIED), 0);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Settings {
    version: u32,
    pub name: String,
    pub camera_on: bool,
    pub muted: bool,
    /// New calls go to `relay`, and are not hosted here.
    pub use_relay: bool,
    /// A link from a relay. It holds an access token.
    pub relay: String,
    /// Where a call that is hosted here listens.
    pub listen: SocketAddr,
    /// Whether such a call asks the router for a port.
    pub port_mapping: bool,
    pub sources: Sources,
}

impl Settings {
    pub fn listen(&self) -> SocketAddr {
        if self.listen == UNCHOSEN { DEFAULT_LISTEN } else { self.listen }
    }
}

/// The chosen devices, written as on the command line.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Sources {
    #[serde(with = "as_text")]
    pub video: Video,
    #[serde(with = "as_text")]
    pub audio: Audio,
    #[serde(with = "as_text")]
    pub screen: Share,
    pub speaker: Option<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            version: VERSION,
            name: String::new(),
            camera_on: true,
            muted: false,
            use_relay: false,
            relay: String::new(),
            listen: UNCHOSEN,
            port_mapping: true,
            sources: Sources::default(),
        }
    }
}

impl Default for Sources {
    fn default() -> Self {
        Self {
            video: Video::Camera(None),
            audio: Audio::Microphone(None),
            screen: Share::Display(None),
            speaker: None,
        }
    }
}

pub struct SettingsFile {
    /// `None` when whatever is there must not be overwritten.
    path: Option<PathBuf>,
    saved: Settings,
    /// What went wrong, in words for the user.
    pub problem: Option<String>,
}

impl SettingsFile {
    pub fn usual_path() -> Option<PathBuf> {
        dirs::config_dir().map(|folder| folder.join("tactus").join("settings.toml"))
    }

    /// Never fails: what cannot be read gives the defaults and a [`Self::problem`].
    pub fn load(path: Option<PathBuf>) -> Self {
        let defaults = |path, problem| Self { path, saved: Settings::default(), problem };
        let untouched = |why: String| defaults(None, Some(format!("{why}. Changes will not be remembered.")));
        let Some(path) = path else { return untouched("This account has no config folder".to_owned()) };
        let bytes = match fs::read(&path) {
            Ok(bytes) => bytes,
            Err(error) if error.kind() == io::ErrorKind::NotFound => return defaults(Some(path), None),
            Err(error) => return untouched(format!("{} cannot be read: {error}", path.display())),
        };
        let table = tactus_engine::decode_text(&bytes).ok().and_then(|text| text.parse::<toml::Table>().ok());
        let version = table.as_ref().and_then(|table| table.get("version")?.as_integer());
        if version.is_some_and(|version| version > VERSION.into()) {
            return untouched("Your settings are from a newer Tactus".to_owned());
        }
        if let Some(saved) = table.and_then(|table| table.try_into().ok()) {
            return Self { path: Some(path), saved, problem: None };
        }
        match set_aside(&path) {
            Ok(aside) => {
                let problem =
                    format!("Your settings were damaged and have been set aside as {}.", aside.display());
                defaults(Some(path), Some(problem))
            }
            Err(error) => untouched(format!("{} is damaged and cannot be moved: {error}", path.display())),
        }
    }

    pub fn saved(&self) -> &Settings {
        &self.saved
    }

    /// Writes `settings` if they have changed.
    pub fn save(&mut self, settings: &Settings) {
        if *settings == self.saved {
            return;
        }
        self.saved = settings.clone();
        if let Some(path) = &self.path
            && let Err(error) = replace(path, settings)
        {
            self.problem = Some(format!("Your settings cannot be saved in {}: {error}.", path.display()));
        }
    }
}

fn set_aside(path: &Path) -> io::Result<PathBuf> {
    let mut names = (1..1000).map(|number| path.with_extension(format!("damaged-{number}.toml")));
    let aside = names.find(|name| !name.exists()).ok_or(io::ErrorKind::AlreadyExists)?;
    fs::rename(path, &aside)?;
    Ok(aside)
}

/// A temporary file is readable by its owner alone, and renaming it is atomic.
fn replace(path: &Path, settings: &Settings) -> io::Result<()> {
    let folder = path.parent().ok_or(io::ErrorKind::InvalidInput)?;
    fs::create_dir_all(folder)?;
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(toml::to_string(settings).map_err(io::Error::other)?.as_bytes())?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}

mod as_text {
    use std::fmt::Display;
    use std::str::FromStr;

    use serde::{Deserialize, Deserializer, Serializer, de};

    pub fn serialize<S: Serializer>(value: &impl Display, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(value)
    }

    pub fn deserialize<'de, T: FromStr<Err: Display>, D: Deserializer<'de>>(from: D) -> Result<T, D::Error> {
        String::deserialize(from)?.parse().map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn named(name: &str) -> Settings {
        Settings { name: name.to_owned(), ..Settings::default() }
    }

    #[test]
    fn choices_come_back_and_only_their_owner_can_read_them() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("tactus/settings.toml");
        let mut settings = named("田中 \"a\"");
        settings.sources.video = Video::Camera(Some("USB: front".into()));
        settings.sources.screen = Share::Display(Some(1));
        SettingsFile::load(Some(path.clone())).save(&settings);
        assert_eq!(SettingsFile::load(Some(path.clone())).saved(), &settings);
        #[cfg(unix)]
        assert_eq!(std::os::unix::fs::MetadataExt::mode(&fs::metadata(path).unwrap()) & 0o777, 0o600);
    }

    #[test]
    fn each_damaged_file_is_set_aside_and_kept() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("settings.toml");
        let damaged: [&[u8]; 3] = [b"name = \"a", b"\xff\xfe\0", b"muted = 3"];
        for bytes in damaged {
            fs::write(&path, bytes).unwrap();
            let mut file = SettingsFile::load(Some(path.clone()));
            assert!(file.problem.as_ref().unwrap().contains("set aside"));
            file.save(&named("b"));
            assert_eq!(SettingsFile::load(Some(path.clone())).saved().name, "b");
        }
        for (number, bytes) in (1..).zip(damaged) {
            assert_eq!(
                fs::read(folder.path().join(format!("settings.damaged-{number}.toml"))).unwrap(),
                bytes
            );
        }
    }

    #[test]
    fn a_newer_versions_file_is_left_alone() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("settings.toml");
        fs::write(&path, "version = 2\nname = [1]").unwrap();
        SettingsFile::load(Some(path.clone())).save(&named("b"));
        assert_eq!(fs::read_to_string(path).unwrap(), "version = 2\nname = [1]");
    }

    #[test]
    fn a_file_from_a_windows_editor_loads() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("settings.toml");
        fs::write(&path, "\u{feff}version = 1\r\nname = \"a\"\r\n").unwrap();
        assert_eq!(SettingsFile::load(Some(path)).saved(), &named("a"));
    }
}
