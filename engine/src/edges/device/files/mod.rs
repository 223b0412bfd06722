//! Sources that need no hardware: media files and generated patterns.

mod canvas;
mod feed;
mod pace;
mod pattern;
mod sound_clip;
mod sound_file;
mod test_sound;
mod y4m;
mod y4m_format;

use std::fmt::Display;
use std::fs::{self, File};
use std::io;
use std::path::Path;

#[cfg_attr(not(feature = "lab"), allow(unused_imports))]
pub(crate) use feed::Footage;
pub use pattern::TestPattern;
pub use sound_file::SoundFile;
pub use test_sound::TestSound;
pub use y4m::VideoFile;

/// Why a file cannot be a source: one line with its name, the cause and what to do.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct SourceError(String);

impl SourceError {
    fn new(path: &Path, cause: impl Display, advice: &str) -> Self {
        Self(format!("cannot play {path:?}: {cause}; {advice}"))
    }

    fn unreadable(path: &Path, error: &io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::NotFound => Self::new(path, "there is no such file", "check the path"),
            _ => Self::new(path, error, "check that the file can be read"),
        }
    }
}

/// Opens a file that can be read again from its start. A pipe cannot, and opening one may hang.
fn open_regular(path: &Path) -> Result<File, SourceError> {
    let unreadable = |error| SourceError::unreadable(path, &error);
    if !fs::metadata(path).map_err(unreadable)?.is_file() {
        return Err(SourceError::new(path, "it is a folder, a pipe or a device", "name an ordinary file"));
    }
    File::open(path).map_err(unreadable)
}
