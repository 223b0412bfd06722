//! Takes each picture and block of sound to the files of the person whose it is.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use crossbeam_channel::Sender;
use tactus_components::{ParticipantId, Time};

use super::growing::GrowingFile;
use super::names::Names;
use super::person::Person;
use super::{Shown, VideoId};

/// How often the WebM files are added to. A kill loses up to this and [`super::webm::HOLD`].
const FLUSH_INTERVAL: Duration = Duration::from_millis(200);

/// A disk that takes this many bytes is no longer full.
const ROOM_TO_GO_ON: usize = 128 * 1024;

pub(super) enum Entry {
    Picture { video: VideoId, name: String, shown: Shown, follows_gap: bool },
    Sound { who: ParticipantId, name: String, at: Time, samples: Vec<f32> },
    Stop { video: VideoId, at: Time },
    Tick(Time),
}

pub(super) struct Folder {
    dir: PathBuf,
    names: Names,
    people: BTreeMap<ParticipantId, Person>,
    keyframe_requests: Sender<VideoId>,
    next_flush: Time,
}

impl Folder {
    pub fn new(dir: &Path, keyframe_requests: Sender<VideoId>) -> Self {
        let (names, people) = (Names::new(dir), BTreeMap::new());
        Self { dir: dir.into(), names, people, keyframe_requests, next_flush: Time::ZERO }
    }

    /// An error in one file does not keep the entry from the others.
    pub fn write(&mut self, entry: Entry) -> io::Result<()> {
        match entry {
            Entry::Picture { video: (who, kind), name, shown, follows_gap } => {
                let mut create = |ending: &str| GrowingFile::create(self.names.path(who, &name, ending));
                let video = self.people.entry(who).or_default().video(kind, shown.at);
                video.picture(&shown, follows_gap, &mut create).and(self.flush(shown.at))
            }
            Entry::Sound { who, name, at, samples } => {
                let mut create = |ending: &str| GrowingFile::create(self.names.path(who, &name, ending));
                self.people.entry(who).or_default().sound(at, &samples, &mut create)
            }
            Entry::Stop { video: (who, kind), at } => {
                if let Some(person) = self.people.get_mut(&who) {
                    person.video(kind, at).stop(at);
                }
                Ok(())
            }
            Entry::Tick(now) => self.flush(now),
        }
    }

    fn flush(&mut self, now: Time) -> io::Result<()> {
        if now < self.next_flush {
            return Ok(());
        }
        self.next_flush = now + FLUSH_INTERVAL;
        let mut outcome = Ok(());
        for (&who, person) in &mut self.people {
            outcome = outcome.and(person.flush(now));
            for (kind, video) in person.videos() {
                if video.asks_for_keyframe(now, || has_room(&self.dir)) {
                    _ = self.keyframe_requests.try_send((who, kind));
                }
            }
        }
        outcome
    }

    /// Writes all that was held back.
    pub fn finish(self) -> io::Result<()> {
        self.people.into_values().map(Person::finish).reduce(Result::and).unwrap_or(Ok(()))
    }
}

fn has_room(dir: &Path) -> bool {
    tempfile::tempfile_in(dir).and_then(|mut file| file.write_all(&vec![0; ROOM_TO_GO_ON])).is_ok()
}
