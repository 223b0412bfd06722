//! Time as data: this node's clock, and the clock that a call shares.

use std::ops::{Add, AddAssign, Sub};
use std::time::Duration;

use bevy_ecs::prelude::*;
use serde::{Deserialize, Serialize};

/// The period of the schedule. It equals one Opus frame, so audio needs no timer of its own.
pub const TICK: Duration = Duration::from_millis(20);

/// A moment on one node's monotonic clock. It means nothing to another node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Time(u64);

impl Time {
    /// When the node started.
    pub const ZERO: Self = Self(0);

    /// So many microseconds after the node started.
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros)
    }

    /// So many milliseconds after it.
    pub const fn from_millis(millis: u64) -> Self {
        Self(millis * 1000)
    }

    /// Microseconds since the node started.
    pub const fn as_micros(self) -> u64 {
        self.0
    }

    /// Seconds since the node started.
    pub fn as_secs_f64(self) -> f64 {
        self.0 as f64 / 1e6
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, span: Duration) -> Self {
        Self(self.0.saturating_add(micros(span)))
    }
}

impl AddAssign<Duration> for Time {
    fn add_assign(&mut self, span: Duration) {
        *self = *self + span;
    }
}

/// Stops at [`Time::ZERO`].
impl Sub<Duration> for Time {
    type Output = Self;

    fn sub(self, span: Duration) -> Self {
        Self(self.0.saturating_sub(micros(span)))
    }
}

/// Zero when `earlier` is in fact later.
impl Sub for Time {
    type Output = Duration;

    fn sub(self, earlier: Self) -> Duration {
        Duration::from_micros(self.0.saturating_sub(earlier.0))
    }
}

fn micros(span: Duration) -> u64 {
    span.as_secs().saturating_mul(1_000_000).saturating_add(u64::from(span.subsec_micros()))
}

/// The time of the current run of the schedule. The runner writes it and systems only read it.
#[derive(Resource, Clone, Copy, Debug, Default)]
pub struct Clock {
    now: Time,
    ticks: u64,
}

impl Clock {
    /// The clock at `now`, after so many ticks.
    pub const fn new(now: Time, ticks: u64) -> Self {
        Self { now, ticks }
    }

    /// When this run of the schedule began.
    pub const fn now(&self) -> Time {
        self.now
    }

    /// How many ticks have begun.
    pub const fn ticks(&self) -> u64 {
        self.ticks
    }

    /// True on one tick in each `period`. Entities take turns, so that their work is spread out.
    pub fn is_turn_of(&self, entity: Entity, period: Duration) -> bool {
        let ticks_per_period = (micros(period) / micros(TICK)).max(1);
        (self.ticks + u64::from(entity.index_u32())).is_multiple_of(ticks_per_period)
    }
}

/// Milliseconds on the session clock. It wraps every 49 days, so compare with [`Self::since`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Timestamp(pub u32);

impl Timestamp {
    /// Milliseconds from `earlier` to this; negative when `earlier` is later.
    pub const fn since(self, earlier: Self) -> i32 {
        self.0.wrapping_sub(earlier.0) as i32
    }

    /// So many milliseconds later, or earlier, with wrap-around.
    pub const fn plus(self, millis: i32) -> Self {
        Self(self.0.wrapping_add_signed(millis))
    }
}

/// The clock that everyone in a call shares. The node that accepts links keeps it, starting from
/// Unix time, and those who dial it follow.
#[derive(Resource, Clone, Copy, Debug, Default)]
pub struct SessionClock {
    /// Session time less local time, in microseconds.
    pub offset: i64,
}

impl SessionClock {
    /// The session's time at `local`, in microseconds.
    pub const fn micros(&self, local: Time) -> u64 {
        local.0.wrapping_add_signed(self.offset)
    }

    /// The session time at `local`, in milliseconds.
    pub const fn millis(&self, local: Time) -> u64 {
        self.micros(local) / 1000
    }

    /// The same as a frame's timestamp.
    pub const fn stamp(&self, local: Time) -> Timestamp {
        Timestamp((self.micros(local) / 1000) as u32)
    }
}
