//! When a link may send next.

use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{Bitrate, Estimate, TICK, Time};

/// Any faster, and a large picture would wait at the bottleneck, where audio can't pass it.
const PACE: f64 = 1.0;
/// Video that has waited for [`BEHIND`] leaves faster, unless the path has a queue already.
const CATCH_UP_PACE: f64 = 1.3;
const BEHIND: Duration = Duration::from_millis(200);
/// A link that is at most half used takes whole pictures at once. A batch costs a quarter of the
/// CPU of single packets, and the queue that it makes is gone before the next picture.
const AMPLE_BURST: Duration = Duration::from_millis(35);
/// Enough to make up for a timer that rings late.
const TIGHT_BURST: Duration = Duration::from_millis(3);

/// A rate, and how much unused time may be saved up and spent at once.
#[derive(Clone, Copy, Debug)]
pub struct PacerRate {
    /// On the wire.
    pub rate: Bitrate,
    /// The most time that is saved up.
    pub burst: Duration,
}

impl PacerRate {
    /// For a link that sends `used`, and whose oldest video has `waited`.
    pub fn of_media(estimate: Estimate, used: Bitrate, waited: Duration) -> Self {
        if estimate.is_policed {
            return Self { rate: estimate.rate, burst: TIGHT_BURST };
        }
        let rate = estimate.rate * if waited < BEHIND || estimate.congested { PACE } else { CATCH_UP_PACE };
        // Time that video spent waiting for a late run of the schedule is made up.
        let burst = if used * 2.0 <= estimate.rate { AMPLE_BURST } else { waited.clamp(TIGHT_BURST, TICK) };
        Self { rate, burst }
    }

    /// Whether whole pictures leave at once.
    pub fn is_ample(self) -> bool {
        self.burst == AMPLE_BURST
    }

    /// Padding is topped up on the tick.
    pub fn of_padding(rate: Bitrate) -> Self {
        Self { rate, burst: TICK }
    }
}

/// A leaky bucket, kept as the time at which all that was sent is paid for.
#[derive(Clone, Copy, Debug, Default)]
pub struct LeakyBucket {
    /// Nothing more may leave before this.
    pub paid_at: Time,
}

impl LeakyBucket {
    /// Audio is sent whatever the budget. Its debt must not keep video out once there is room.
    const MAX_DEBT: Duration = Duration::from_millis(200);

    /// Charges `bytes` that leave `now`.
    pub fn spend(&mut self, bytes: usize, pace: PacerRate, now: Time) {
        let paid_at = self.paid_at.max(now - pace.burst) + pace.rate.time_for(bytes);
        self.paid_at = paid_at.min(now + Self::MAX_DEBT);
    }

    /// Forgives what is owed beyond `bytes`.
    pub fn forgive(&mut self, bytes: usize, pace: PacerRate, now: Time) {
        self.paid_at = self.paid_at.min(now + pace.rate.time_for(bytes));
    }
}

/// What a link has spent.
#[derive(Component, Debug, Default)]
pub struct PacerBudget {
    /// Audio, video, resends and parity.
    pub media: LeakyBucket,
    /// Steady padding.
    pub padding: LeakyBucket,
    /// The probe cluster under way. It saves nothing up beforehand, or it would start too fast.
    pub cluster: Option<(u8, Time)>,
    /// When media last left.
    pub last_batch: Time,
    alarm: Time,
}

impl PacerBudget {
    /// Whether a wake-up at `at` has to be asked for, or one that comes in time is already set.
    pub fn needs_alarm(&mut self, at: Time, now: Time) -> bool {
        let is_needed = self.alarm <= now || at < self.alarm;
        if is_needed {
            self.alarm = at;
        }
        is_needed
    }
}
