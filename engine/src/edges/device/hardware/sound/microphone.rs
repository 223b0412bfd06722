//! A real microphone, cleaned on its own thread.

use std::thread::{self, Thread};
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender};
use rtrb::Producer;
use tactus_components::Time;

use super::cleaner::{Cleaner, Frame, Played, Tap};
use super::host::{self, Direction, Listener};
use super::silence::Silence;
use crate::edges::device::AudioSource;
use crate::edges::device::hardware::DeviceInfo;
use crate::edges::device::hardware::fault::Fault;
use crate::edges::device::hardware::keeper::{Driver, Keeper, Lease};

/// 300 ms. If nobody reads for longer the oldest is dropped, as it would only come out late.
const QUEUED_FRAMES: usize = 30;
const MUTED: &str = "The system has muted your microphone. Unmute it there, or with its own key.";
const BLANK: &str = "The microphone hears nothing at all. Check that it is switched on, unmuted and allowed.";
/// How soon a microphone that has stopped calling back notices that it is no longer wanted.
const LONGEST_WAIT: Duration = Duration::from_millis(50);

pub(super) struct Microphone {
    frames: Receiver<Frame>,
    keeper: Keeper,
}

impl Microphone {
    pub fn open(name: Option<&str>, played: Played) -> Self {
        let (sender, frames) = crossbeam_channel::bounded(QUEUED_FRAMES);
        let driver = Microphones { sender, oldest: frames.clone(), played };
        Self { frames, keeper: Keeper::start(driver, name) }
    }
}

impl AudioSource for Microphone {
    fn read(&mut self, _now: Time, samples: &mut Vec<f32>) {
        self.frames.try_iter().for_each(|frame| samples.extend_from_slice(&frame));
    }

    fn problem(&self) -> Option<String> {
        self.keeper.problem()
    }
}

struct Microphones {
    sender: Sender<Frame>,
    oldest: Receiver<Frame>,
    played: Played,
}

impl Driver for Microphones {
    const NOUN: &'static str = "microphone";

    fn list(&self) -> Result<Vec<DeviceInfo>, Fault> {
        host::list(Direction::Input)
    }

    fn default_can_change(&self) -> bool {
        host::default_can_change()
    }

    fn run(&self, id: &str, lease: &Lease) -> Result<(), Fault> {
        let (mut stream, mut heard) = host::record(id, &self.played, |rate| {
            Tap::new(rate).map(|(ring, heard)| (Recorder { ring, reader: thread::current() }, heard))
        })?;
        let (mut cleaner, mut silence) = (None, Silence::default());
        while lease.is_held() {
            stream.check()?;
            let Some(frame) = heard.next_frame() else {
                thread::park_timeout(LONGEST_WAIT);
                continue;
            };
            let is_blank = silence.is_suspect_after(&frame);
            lease.remark(stream.is_muted().then_some(MUTED).or(is_blank.then_some(BLANK)));
            lease.renew();
            if !lease.is_in_use() {
                continue;
            }
            let cleaner = cleaner.get_or_insert_with(|| Cleaner::new(self.played.clone()));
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
