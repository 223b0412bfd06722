//! What a client has learnt of its host's clock.

use std::collections::VecDeque;
use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::Time;

/// On the link to a host.
#[derive(Component, Debug, Default)]
pub struct ClockSync {
    /// Round trips, and the offsets that they gave in microseconds. The newest is last.
    pub samples: VecDeque<(Duration, i64)>,
    /// When the host was last asked for the time.
    pub last_ping: Option<Time>,
    /// How many answers have come.
    pub answers: u32,
    /// How many of them the session clock has followed.
    pub applied: u32,
    /// The quickest round trip of an answer that the clock has agreed with. It may be wrong by half of that.
    pub set_by: Duration,
}

impl ClockSync {
    /// The quickest of this many round trips is trusted. More would lag behind drift.
    const SAMPLES: usize = 16;

    /// Notes the answer to a ping that was `sent` then.
    pub fn record(&mut self, sent: Time, session_micros: u64, at: Time) {
        let round_trip = at - sent;
        let offset = session_micros.wrapping_sub((at - round_trip / 2).as_micros()) as i64;
        if self.samples.len() == Self::SAMPLES {
            self.samples.pop_front();
        }
        self.samples.push_back((round_trip, offset));
        self.answers = self.answers.saturating_add(1);
    }
}
