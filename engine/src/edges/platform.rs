//! What a node is given of the machine that it runs on, or of the lab's stand-in for one.

use std::io;
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant, SystemTime};

use bevy_ecs::prelude::*;
use quinn_udp::Transmit;
use ring::rand::{SecureRandom, SystemRandom};

/// The most packets in one send. Together they stay under UDP's 64 KiB.
pub(crate) const MAX_SEGMENTS: usize = 48;

pub(crate) trait Socket: Send + Sync {
    /// Never blocks. `transmit` may hold several packets of `segment_size` bytes.
    fn send(&self, transmit: &Transmit) -> io::Result<()>;

    /// How many packets one [`Self::send`] may hold.
    fn max_segments(&self) -> usize {
        MAX_SEGMENTS
    }

    /// The time, where it passes while the schedule runs.
    fn now(&self) -> Option<Instant> {
        None
    }
}

/// All that a node has of the world outside it.
pub(crate) struct Edge {
    pub socket: Arc<dyn Socket>,
    /// Makes every random choice repeatable, keys included. Only the lab sets it.
    pub seed: Option<u64>,
    /// What quinn is told is `Time::ZERO`.
    pub epoch: Instant,
    /// Unix time at `Time::ZERO`.
    pub unix_micros: u64,
    /// Asks for a run, from another thread.
    pub waker: Waker,
    pub counter_origin: u32,
}

#[derive(Resource)]
pub(crate) struct NodeWaker(pub Waker);

/// The source of keys and salts.
#[derive(Resource)]
pub(crate) struct Entropy(pub Option<fastrand::Rng>);

impl Entropy {
    /// # Panics
    ///
    /// If the system has no random numbers, since no key could then be kept secret.
    pub fn bytes<const N: usize>(&mut self) -> [u8; N] {
        let mut bytes = [0; N];
        match &mut self.0 {
            Some(seeded) => seeded.fill(&mut bytes),
            None => SystemRandom::new().fill(&mut bytes).expect("the system gives random numbers"),
        }
        bytes
    }
}

/// Unix time by the system's clock. Unlike the session clock, it follows a suspend or a correction.
#[derive(Resource)]
pub(crate) struct WallClock(pub Duration);

pub(crate) fn unix_time() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}
