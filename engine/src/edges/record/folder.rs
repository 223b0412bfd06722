//! Finds the file that each picture and block of sound belongs in.

use std::collections::BTreeMap;
use std::io;
use std::path::Path;
use std::time::Duration;

use bytes::Bytes;
use tactus_components::{MediaKind, ParticipantId, Time};

use super::growing::GrowingFile;
use super::ivf::Ivf;
use super::names::Names;
use super::wav::Wav;

/// A WAV holds 4 GiB, which is 12.4 hours. Sound goes on in a new file after this long.
const WAV_SPAN: Duration = Duration::from_secs(12 * 3600);

pub(super) struct Entry {
    pub who: ParticipantId,
    pub name: String,
    pub at: Time,
    pub content: Content,
}

pub(super) enum Content {
    Picture { kind: MediaKind, size: (u32, u32), unit: Bytes },
    Sound(Vec<f32>),
}

pub(super) struct Folder {
    names: Names,
    videos: BTreeMap<(ParticipantId, MediaKind), Ivf>,
    /// By participant and by which [`WAV_SPAN`] they cover.
    sounds: BTreeMap<(ParticipantId, u64), Wav>,
}

impl Folder {
    pub fn new(dir: &Path) -> Self {
        Self { names: Names::new(dir), videos: BTreeMap::new(), sounds: BTreeMap::new() }
    }

    pub fn write(&mut self, Entry { who, name, at, content }: Entry) -> io::Result<()> {
        match content {
            Content::Picture { kind, size, unit } => {
                if !self.videos.contains_key(&(who, kind)) {
                    let file = self.create(
                        who,
                        &name,
                        if kind == MediaKind::Screen { "screen.ivf" } else { "ivf" },
                    )?;
                    self.videos.insert((who, kind), Ivf::new(file));
                }
                self.videos.get_mut(&(who, kind)).map_or(Ok(()), |video| video.write(at, size, &unit))
            }
            Content::Sound(samples) => {
                let span = WAV_SPAN.as_micros() as u64;
                let (part, offset) = (at.as_micros() / span, Duration::from_micros(at.as_micros() % span));
                if !self.sounds.contains_key(&(who, part)) {
                    let ending = if part == 0 { "wav".into() } else { format!("part{}.wav", part + 1) };
                    let file = self.create(who, &name, &ending)?;
                    self.sounds.insert((who, part), Wav::new(file));
                }
                self.sounds.get_mut(&(who, part)).map_or(Ok(()), |sound| sound.write(offset, &samples))
            }
        }
    }

    /// Also closes every other file. Those still in use open again, so people who come and go
    /// over a long call do not use up the process's descriptors.
    fn create(&mut self, who: ParticipantId, name: &str, ending: &str) -> io::Result<GrowingFile> {
        self.videos.values_mut().for_each(|video| video.file.close());
        self.sounds.values_mut().for_each(|sound| sound.file.close());
        GrowingFile::create(self.names.path(who, name, ending))
    }
}
