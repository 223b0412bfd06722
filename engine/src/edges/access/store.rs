//! The file that keeps a relay's keys.

use std::fs::{self, DirBuilder};
use std::io::{self, Write};
use std::path::Path;

use serde::Deserialize;

use super::{IdentityError, from_base64, random_key, to_base64};

const FILE: &str = "identity.toml";
const VERSION: u32 = 1;

/// Shorter keys can be found by guessing from a single token.
const MIN_SIGNING_KEY: usize = 32;

pub(super) struct Keys {
    /// Signs tokens. It is text, used as it stands, since every JWT library takes a key that way.
    pub signing: String,
    /// The seed of the self-signed certificate's key.
    pub certificate: [u8; 32],
}

impl Keys {
    pub fn generate() -> Result<Self, IdentityError> {
        let random = || random_key().or(Err(IdentityError::NoRandomness));
        Ok(Self { signing: to_base64(&random()?), certificate: random()? })
    }

    pub fn load_or_create(folder: &Path) -> Result<Self, IdentityError> {
        let path = folder.join(FILE);
        if !path.exists() {
            let created = create(folder, &path, &Self::generate()?.to_toml());
            created.map_err(|cause| IdentityError::Write { folder: folder.to_owned(), cause })?;
        }
        let bytes = fs::read(&path).map_err(|cause| IdentityError::Read { path: path.clone(), cause })?;
        #[cfg(unix)]
        close_to_others(&path);
        Self::from_toml(&bytes, &path)
    }

    fn to_toml(&self) -> String {
        let (signing, certificate) = (&self.signing, to_base64(&self.certificate));
        format!(
            "# Whoever reads this file can make links to this relay, and can pose as it.\n\
             version = {VERSION}\nsigning_key = \"{signing}\"\ncertificate_key = \"{certificate}\"\n"
        )
    }

    /// The parser's own messages quote the file, so they are not passed on.
    fn from_toml(bytes: &[u8], path: &Path) -> Result<Self, IdentityError> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        #[derive(Deserialize)]
        struct Stored {
            signing_key: String,
            certificate_key: String,
        }

        let damaged = || IdentityError::Damaged { path: path.to_owned() };
        let Versioned { version } = toml::from_slice(bytes).map_err(|_| damaged())?;
        if version > VERSION {
            return Err(IdentityError::Newer { path: path.to_owned() });
        }
        let stored: Stored = toml::from_slice(bytes).map_err(|_| damaged())?;
        let signing = Some(stored.signing_key).filter(|key| key.len() >= MIN_SIGNING_KEY);
        let (signing, certificate) = signing.zip(from_base64(&stored.certificate_key)).ok_or_else(damaged)?;
        Ok(Self { signing, certificate })
    }
}

/// The file appears whole or not at all. If several processes race, the first one's stands.
fn create(folder: &Path, path: &Path, text: &str) -> io::Result<()> {
    let mut builder = DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(folder)?;

    // A temporary file is its owner's alone from the start.
    let mut file = tempfile::NamedTempFile::new_in(folder)?;
    file.write_all(text.as_bytes())?;
    file.as_file().sync_all()?;
    match file.persist_noclobber(path) {
        Err(failed) if failed.error.kind() != io::ErrorKind::AlreadyExists => Err(failed.error),
        _ => {
            // This makes the new name survive a power cut, on systems that can open a folder.
            let _ = fs::File::open(folder).and_then(|folder| folder.sync_all());
            Ok(())
        }
    }
}

/// A copy of the folder often loses its permissions.
#[cfg(unix)]
fn close_to_others(path: &Path) {
    use std::os::unix::fs::PermissionsExt;

    let is_open = fs::metadata(path).is_ok_and(|file| file.permissions().mode() & 0o077 != 0);
    if is_open && let Err(error) = fs::set_permissions(path, fs::Permissions::from_mode(0o600)) {
        tracing::warn!(?path, %error, "other users can read the relay's keys");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn relays_that_start_together_get_the_same_keys() {
        let parent = tempfile::tempdir().unwrap();
        let folder = parent.path().join("new/state");
        let keys = std::thread::scope(|scope| {
            let starts = [(); 8].map(|()| scope.spawn(|| Keys::load_or_create(&folder).unwrap().to_toml()));
            starts.map(|start| start.join().unwrap())
        });
        assert!(keys.iter().all(|key| *key == keys[0]));
        assert_eq!(fs::read_dir(folder).unwrap().count(), 1);
    }

    #[test]
    #[cfg(unix)]
    fn keys_are_for_their_owner_alone() {
        use std::os::unix::fs::PermissionsExt;

        let mode = |path: &Path| fs::metadata(path).unwrap().permissions().mode() & 0o777;
        let parent = tempfile::tempdir().unwrap();
        let folder = parent.path().join("state");
        Keys::load_or_create(&folder).unwrap();
        assert_eq!((mode(&folder), mode(&folder.join(FILE))), (0o700, 0o600));

        fs::set_permissions(folder.join(FILE), fs::Permissions::from_mode(0o644)).unwrap();
        Keys::load_or_create(&folder).unwrap();
        assert_eq!(mode(&folder.join(FILE)), 0o600);
    }

    #[test]
    fn a_file_that_cannot_be_used_is_left_alone_and_never_quoted() {
        let folder = tempfile::tempdir().unwrap();
        let keys = Keys::generate().unwrap();
        let good = keys.to_toml();
        for (text, expected) in [
            (String::new(), "damaged"),
            (good[..good.len() - 9].to_owned(), "damaged"),
            (good.replace(&keys.signing, "short"), "damaged"),
            (good.replace("version = 1", "version = 2"), "newer"),
        ] {
            fs::write(folder.path().join(FILE), &text).unwrap();
            let error = Keys::load_or_create(folder.path()).err().unwrap().to_string();
            assert!(error.contains(expected) && !error.contains(&keys.signing), "{error}");
            assert_eq!(fs::read_to_string(folder.path().join(FILE)).unwrap(), text);
        }
    }
}
