//! A real speaker, whose clock sets the pace of playback.

use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{mem, thread};

use super::cleaner::Played;
use super::host::{self, Direction};
use super::queue::Queue;
use crate::edges::device::AudioSink;
use crate::edges::device::hardware::DeviceInfo;
use crate::edges::device::hardware::fault::Fault;
use crate::edges::device::hardware::keeper::{Driver, Keeper, Lease, lock};

/// Filling a device's buffer takes this many callbacks at most, and shows no sign of life yet.
const PRIMING_CALLBACKS: u32 = 4;
/// How often the speaker's thread looks for signs of life.
const CHECK: Duration = Duration::from_millis(50);

pub(super) struct Speaker {
    /// Locked by the speaker's thread only to put in or take out a device, and never by a callback.
    queue: Arc<Mutex<Option<Queue>>>,
    keeper: Keeper,
}

impl Speaker {
    pub fn open(name: Option<&str>, played: Played) -> Self {
        let queue = Arc::<Mutex<_>>::default();
        Self { keeper: Keeper::start(Speakers { queue: queue.clone(), played }, name), queue }
    }
}

impl AudioSink for Speaker {
    /// With no device the tick sets the pace, so that the call and its recording go on.
    fn blocks_wanted(&mut self) -> usize {
        lock(&self.queue).as_mut().map_or(1, Queue::blocks_wanted)
    }

    fn write(&mut self, block: &[f32]) {
        if let Some(queue) = lock(&self.queue).as_mut() {
            queue.write(block);
        }
    }

    fn latency(&self) -> Duration {
        lock(&self.queue).as_ref().map_or(Duration::ZERO, Queue::latency)
    }

    fn problem(&self) -> Option<String> {
        self.keeper.problem()
    }
}

struct Speakers {
    queue: Arc<Mutex<Option<Queue>>>,
    played: Played,
}

impl Driver for Speakers {
    const NOUN: &'static str = "speaker";

    fn list(&self) -> Result<Vec<DeviceInfo>, Fault> {
        host::list(Direction::Output)
    }

    fn default_can_change(&self) -> bool {
        host::default_can_change()
    }

    fn run(&self, id: &str, lease: &Lease) -> Result<(), Fault> {
        let (mut stream, (queue, played)) = host::play(id, &self.played, |rate| {
            Queue::new(rate).map(|(queue, outlet, played)| (outlet, (queue, played)))
        })?;
        let (gauges, mut waiting) = (queue.gauges.clone(), Some((queue, played)));
        let (mut outcome, mut seen) = (Ok(()), 0);
        while lease.is_held() && outcome.is_ok() {
            if let Some((queue, played)) = waiting.take_if(|_| lease.is_in_use()) {
                self.played.follow(played);
                *lock(&self.queue) = Some(queue);
            }
            let callbacks = gauges.callbacks();
            if mem::replace(&mut seen, callbacks) != callbacks && callbacks > PRIMING_CALLBACKS {
                lease.renew();
            }
            thread::sleep(CHECK);
            outcome = stream.check();
        }
        // The next device may be in its place already.
        lock(&self.queue).take_if(|queue| Arc::ptr_eq(&queue.gauges, &gauges));
        outcome
    }
}
