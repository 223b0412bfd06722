//! A real microphone, cleaned on its own thread.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::thread::{self, Thread};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use rtrb::Producer;
use tactus_components::Time;

use super::cleaner::{Cleaner, Frame, Played, Tap};
use super::host::{self, Direction};
use super::stream::{Listener, Port};
use crate::edges::device::AudioSource;
use crate::edges::device::hardware::DeviceInfo;
use crate::edges::device::hardware::fault::Fault;
use crate::edges::device::hardware::keeper::{Driver, Keeper, Lease};

/// 200 ms. If nobody reads for longer the oldest is dropped, as it would only come out late.
const QUEUED_FRAMES: usize = 20;
/// 5 s. A live microphone has some noise; one that is switched off or denied gives exact zeros.
const BLANK_FRAMES_TO_WARN: u32 = 500;
const BLANK: &str = "The microphone hears nothing at all. Check that it is switched on and allowed.";
/// How soon a microphone that has stopped calling back notices that it is no longer wanted.
const LONGEST_WAIT: Duration = Duration::from_millis(50);

pub(super) struct Microphone {
    frames: Receiver<Frame>,
    blank_frames: Arc<AtomicU32>,
    keeper: Keeper,
}

impl Microphone {
    pub fn open(name: Option<&str>, played: Played) -> Self {
        let (sender, frames) = crossbeam_channel::bounded(QUEUED_FRAMES);
        let blank_frames = Arc::<AtomicU32>::default();
        let driver =
            Microphones { sender, oldest: frames.clone(), blank_frames: blank_frames.clone(), played };
        Self { frames, blank_frames, keeper: Keeper::start(driver, name) }
    }
}

impl AudioSource for Microphone {
    fn read(&mut self, _now: Time, samples: &mut Vec<f32>) {
        self.frames.try_iter().for_each(|frame| samples.extend_from_slice(&frame));
    }

    fn problem(&self) -> Option<String> {
        let is_blank = self.blank_frames.load(Relaxed) >= BLANK_FRAMES_TO_WARN;
        self.keeper.problem().or_else(|| is_blank.then(|| BLANK.into()))
    }
}

struct Microphones {
    sender: Sender<Frame>,
    oldest: Receiver<Frame>,
    /// How long the device has given only zeros, if it has given nothing else since it opened.
    blank_frames: Arc<AtomicU32>,
    played: Played,
}

impl Driver for Microphones {
    const NOUN: &'static str = "microphone";

    fn list(&self) -> Result<Vec<DeviceInfo>, Fault> {
        host::list(Direction::Input)
    }

    fn default_can_change(&self) -> bool {
        host::has_server()
    }

    fn run(&self, id: &str, lease: &Lease) -> Result<(), Fault> {
        let (stream, mut heard) = Port::open(&host::shared(), Direction::Input, id, &self.played, |port| {
            let (ring, heard) = Tap::new(port.rate())?;
            Ok((port.record(Recorder { ring, reader: thread::current() })?, heard))
        })?;
        let mut cleaner = Cleaner::new(self.played.clone());
        let mut blank_frames = Some(0u32);
        while lease.is_held() {
            stream.check()?;
            let Some(frame) = heard.next_frame() else {
                thread::park_timeout(LONGEST_WAIT);
                continue;
            };
            lease.renew();
            blank_frames =
                blank_frames.filter(|_| frame.iter().all(|s| *s == 0.0)).map(|n| n.saturating_add(1));
            self.blank_frames.store(blank_frames.unwrap_or(0), Relaxed);
            if self.sender.is_full() {
                self.oldest.try_recv().ok();
            }
            self.sender.try_send(cleaner.clean(&frame)?).ok();
        }
        Ok(())
    }
}

struct Recorder {
    ring: Producer<f32>,
    reader: Thread,
}

impl Listener for Recorder {
    fn hear(&mut self, samples: impl Iterator<Item = f32>) {
        if let Ok(room) = self.ring.write_chunk_uninit(self.ring.slots()) {
            room.fill_from_iter(samples);
        }
        self.reader.unpark();
    }
}
