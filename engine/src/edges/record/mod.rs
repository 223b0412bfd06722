//! Recordings of what a client shows and plays, written on a thread of their own.

mod folder;
mod growing;
mod ivf;
mod names;
#[cfg(test)]
mod tests;
mod wav;

use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};
use std::{fs, io};

use bytes::Bytes;
use crossbeam_channel::{Sender, bounded};
use tactus_components::{MediaKind, ParticipantId, Time};

use self::folder::{Content, Entry, Folder};

/// Pictures and blocks of sound that may wait for the disk: two seconds of a 25-person call.
const QUEUE: usize = 4096;

/// Dropping it waits until everything has been written.
pub(crate) struct Recorder {
    writer: Option<(Sender<Entry>, JoinHandle<()>)>,
    /// The first thing that went wrong. It stands, because the recording stays incomplete.
    problem: Arc<OnceLock<String>>,
}

impl Recorder {
    /// Makes the folder if need be, and checks that files can be made in it.
    pub fn start(dir: &Path) -> io::Result<Self> {
        fs::create_dir_all(dir)?;
        tempfile::tempfile_in(dir)?;
        let (sender, entries) = bounded(QUEUE);
        let problem = Arc::new(OnceLock::new());
        let (dir, report) = (dir.to_owned(), Arc::clone(&problem));
        let thread = thread::Builder::new().name("recorder".into()).spawn(move || {
            let mut folder = Folder::new(&dir);
            for entry in entries {
                if let Err(error) = folder.write(entry) {
                    report.get_or_init(|| {
                        format!("the recording in {dir:?} is incomplete: {error}; check the disk")
                    });
                }
            }
        })?;
        Ok(Self { writer: Some((sender, thread)), problem })
    }

    /// Records the temporal unit behind a picture of this size.
    pub fn picture(
        &self,
        who: ParticipantId,
        name: &str,
        kind: MediaKind,
        shown: Time,
        size: (u32, u32),
        unit: Bytes,
    ) {
        self.queue(Entry {
            who,
            name: name.into(),
            at: shown,
            content: Content::Picture { kind, size, unit },
        });
    }

    /// Records a block of sound that starts to play at `at`.
    pub fn sound(&self, who: ParticipantId, name: &str, at: Time, samples: &[f32]) {
        self.queue(Entry { who, name: name.into(), at, content: Content::Sound(samples.into()) });
    }

    /// Why the recording is incomplete, in words for the user.
    pub fn problem(&self) -> Option<String> {
        self.problem.get().cloned()
    }

    fn queue(&self, entry: Entry) {
        if self.writer.as_ref().is_some_and(|(sender, _)| sender.try_send(entry).is_err()) {
            self.problem.get_or_init(|| {
                "the recording is incomplete: the disk is too slow; record to a faster one".into()
            });
        }
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.writer.take() {
            drop(sender);
            let _ = thread.join();
        }
    }
}
