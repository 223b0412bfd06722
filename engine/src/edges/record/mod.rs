//! Recordings of what a client shows and plays, written on a thread of their own.

mod folder;
mod growing;
mod ivf;
mod names;
mod person;
#[cfg(test)]
mod tests;
mod timeline;
mod unit;
mod video;
mod voice;
mod wav;
mod webm;

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle};
use std::{fs, io};

use bytes::Bytes;
use crossbeam_channel::{Receiver, Sender, bounded};
use tactus_components::{MediaKind, Participant, ParticipantId, Time};

use self::folder::{Entry, Folder};

/// Pictures and blocks of sound that may wait for the disk: two seconds of a 25-person call.
const QUEUE: usize = 4096;

/// A player seeks by decoding from the last keyframe, and senders make one only when asked. So one
/// is asked for after this many pictures, a minute of a camera. Each costs every viewer some bits.
const KEYFRAME_SPACING: u32 = 1800;

/// Someone's camera or screen.
pub(crate) type VideoId = (ParticipantId, MediaKind);

/// The temporal unit behind a picture.
pub(crate) struct Shown {
    pub at: Time,
    /// When the sound that was captured with it is heard.
    pub in_sync: Time,
    pub size: (u32, u32),
    pub unit: Bytes,
}

/// Of a video that is being shown.
#[derive(Default)]
struct Tally {
    since_keyframe: u32,
    /// The last picture found the queue full.
    has_gap: bool,
}

/// Dropping it waits until everything has been written.
pub(crate) struct Recorder {
    queue: Queue,
    videos: BTreeMap<VideoId, Tally>,
    keyframe_requests: (Sender<VideoId>, Receiver<VideoId>),
}

impl Recorder {
    /// Makes the folder if need be, and checks that files can be made in it.
    pub fn start(dir: &Path) -> io::Result<Self> {
        fs::create_dir_all(dir)?;
        tempfile::tempfile_in(dir)?;
        let keyframe_requests = bounded(QUEUE);
        let queue = Queue::start(dir, keyframe_requests.0.clone())?;
        Ok(Self { queue, videos: BTreeMap::new(), keyframe_requests })
    }

    pub fn picture(&mut self, who: &Participant, kind: MediaKind, shown: Shown) {
        let (video, name) = ((who.id, kind), who.name.clone());
        let tally = self.videos.entry(video).or_default();
        tally.since_keyframe = if unit::is_keyframe(&shown.unit) { 0 } else { tally.since_keyframe + 1 };
        if tally.since_keyframe == KEYFRAME_SPACING {
            tally.since_keyframe = 0;
            _ = self.keyframe_requests.0.try_send(video);
        }
        tally.has_gap = !self.queue.push(Entry::Picture { video, name, shown, follows_gap: tally.has_gap });
    }

    /// Records a block of sound whose start is heard at `at`.
    pub fn sound(&self, who: &Participant, at: Time, samples: &[f32]) {
        self.queue.push(Entry::Sound { who: who.id, name: who.name.clone(), at, samples: samples.into() });
    }

    /// Lets time pass, and notes which videos have stopped.
    pub fn tick(&mut self, now: Time, is_on: impl Fn(VideoId) -> bool) {
        let queue = &self.queue;
        self.videos.retain(|&video, tally| {
            is_on(video) || !queue.push(Entry::Stop { video, at: now }) || tally.has_gap
        });
        queue.push(Entry::Tick(now));
    }

    /// The videos whose senders should be asked for a keyframe now.
    pub fn keyframe_requests(&self) -> impl Iterator<Item = VideoId> {
        self.keyframe_requests.1.try_iter()
    }

    /// Why the recording is incomplete, in words for the user.
    pub fn problem(&self) -> Option<String> {
        self.queue.problem.get().cloned()
    }
}

/// The way to the thread that writes.
struct Queue {
    writer: Option<(Sender<Entry>, JoinHandle<()>)>,
    /// The first thing that went wrong. It stands, because the recording stays incomplete.
    problem: Arc<OnceLock<String>>,
}

impl Queue {
    fn start(dir: &Path, keyframe_requests: Sender<VideoId>) -> io::Result<Self> {
        let (sender, entries) = bounded(QUEUE);
        let problem = Arc::new(OnceLock::new());
        let (dir, report) = (dir.to_owned(), Arc::clone(&problem));
        let thread = thread::Builder::new().name("recorder".into()).spawn(move || {
            let mut folder = Folder::new(&dir, keyframe_requests);
            let note = |result: io::Result<()>| {
                if let Err(error) = result {
                    report.get_or_init(|| {
                        format!("the recording in {dir:?} is incomplete: {error}; check the disk")
                    });
                }
            };
            entries.iter().for_each(|entry| note(folder.write(entry)));
            note(folder.finish());
        })?;
        Ok(Self { writer: Some((sender, thread)), problem })
    }

    /// False if there was no room for it.
    fn push(&self, entry: Entry) -> bool {
        let is_queued = self.writer.as_ref().is_some_and(|(sender, _)| sender.try_send(entry).is_ok());
        if !is_queued {
            self.problem.get_or_init(|| {
                "the recording is incomplete: the disk is too slow; record to a faster one".into()
            });
        }
        is_queued
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.writer.take() {
            drop(sender);
            let _ = thread.join();
        }
    }
}

/// Files count in milliseconds from this client's start.
const fn millis(time: Time) -> u64 {
    time.as_micros() / 1000
}
