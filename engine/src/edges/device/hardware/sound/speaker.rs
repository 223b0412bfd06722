//! A real speaker, whose clock sets the pace of playback.

use std::sync::{Arc, Mutex, TryLockError};
use std::time::Duration;
use std::{mem, thread};

use super::cleaner::Played;
use super::host::{self, Direction};
use super::queue::Queue;
use super::stream::Port;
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
        host::has_server()
    }

    fn run(&self, id: &str, lease: &Lease) -> Result<(), Fault> {
        // PulseAudio refuses cpal a second speaker on one connection, and two overlap in a swap.
        static SHARED_CONNECTION: Mutex<()> = Mutex::new(());
        let turn = SHARED_CONNECTION.try_lock();
        let host = match turn {
            Err(TryLockError::WouldBlock) => Arc::new(cpal::default_host()),
            _ => host::shared(),
        };
        let (stream, queue, played) = Port::open(&host, Direction::Output, id, &self.played, |port| {
            let (queue, outlet, played) = Queue::new(port.rate())?;
            Ok((port.play(outlet)?, queue, played))
        })?;
        // The stream now owns the connection, which ends with it.
        drop(host);
        if !lease.is_held() {
            return Ok(());
        }
        let gauges = queue.gauges.clone();
        self.played.follow(played);
        *lock(&self.queue) = Some(queue);
        let (mut outcome, mut seen) = (Ok(()), 0);
        while lease.is_held() && outcome.is_ok() {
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
