//! Holds a stream's packets to the rates that the `police` job has set.

use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{Bitrate, MediaPacket, Sanctions, Time};

/// How much of its ceiling a new stream may send at once.
const CEILING_BURST: Duration = Duration::from_secs(2);
/// How much more it may save up by sending less, for when a stalled network lets go. After a stall
/// this long its connection has ended.
const CEILING_SAVINGS: Duration = Duration::from_secs(8);
const CAP_BURST: Duration = Duration::from_millis(500);

/// A stream has overrun its ceiling when this much of it has been dropped. That is more than any
/// stall holds back, and takes 5 Mbit/s of "audio" half a second.
const OVERRUN: Duration = Duration::from_secs(10);

/// The share of the ceiling at which drops are forgiven.
const FORGIVENESS: f64 = 0.1;

/// An empty payload still carries a header, which could hold data too.
const SMALLEST_CHARGE: usize = 16;

/// A sender whose packets go on being dropped by the ceiling is told again after this long.
const CEILING_REMINDER: Duration = Duration::from_secs(10);

/// A cap that comes and goes faster than verdicts do is told no more often than this.
const CAP_REMINDER: Duration = Duration::from_secs(1);

/// Bytes that drain away at a steady rate.
#[derive(Clone, Copy, Debug, Default)]
struct Bucket {
    level: f64,
    drained_at: Option<Time>,
}

impl Bucket {
    /// Adds `bytes` unless that would fill it past `depth`. It drains to `savings` under where it began.
    fn take(&mut self, bytes: usize, rate: Bitrate, depth: usize, savings: usize, now: Time) -> bool {
        let last = self.drained_at.unwrap_or(now);
        let drained = rate.as_bps() as f64 / 8.0 * (now - last).as_secs_f64();
        *self =
            Self { level: (self.level - drained).max(-(savings as f64)), drained_at: Some(now.max(last)) };
        let fits = self.level + bytes as f64 <= depth as f64;
        if fits {
            self.level += bytes as f64;
        }
        fits
    }
}

/// On a client's stream, at its judge: the token buckets behind its [`Sanctions`].
#[derive(Component, Clone, Debug, Default)]
pub struct RateLimiter {
    ceiling: Option<Bitrate>,
    cap: Option<Bitrate>,
    has_overrun: bool,
    /// The ceiling has dropped a packet since the last tick.
    is_trimmed: bool,
    /// A cap has begun since the last tick.
    is_newly_capped: bool,
    /// When the sender was last told of each.
    told_of_ceiling: Option<Time>,
    told_of_cap: Option<Time>,
    passed: Bucket,
    capped: Bucket,
    dropped: Bucket,
}

/// Whether there is `news` and it is time to tell it.
fn is_due(news: &mut bool, told: &mut Option<Time>, interval: Duration, now: Time) -> bool {
    let is_due = std::mem::take(news) && told.is_none_or(|told| now - told >= interval);
    if is_due {
        *told = Some(now);
    }
    is_due
}

impl RateLimiter {
    /// Takes up the rates of `sanctions`.
    pub fn impose(&mut self, sanctions: &Sanctions) {
        self.is_newly_capped = self.cap.is_none() && sanctions.cap.is_some();
        self.has_overrun &= sanctions.ceiling.is_some();
        (self.ceiling, self.cap) = (sanctions.ceiling, sanctions.cap);
    }

    /// See [`crate::Offences::has_overrun`].
    pub const fn has_overrun(&self) -> bool {
        self.has_overrun
    }

    /// Whether the sender is to be told now that it is capped.
    pub fn should_tell_of_cap(&mut self, now: Time) -> bool {
        is_due(&mut self.is_newly_capped, &mut self.told_of_cap, CAP_REMINDER, now)
    }

    /// Whether the sender is to be told now that its ceiling drops packets.
    pub fn should_tell_of_ceiling(&mut self, now: Time) -> bool {
        is_due(&mut self.is_trimmed, &mut self.told_of_ceiling, CEILING_REMINDER, now)
    }

    /// Counts a packet, and says whether it may go on.
    pub fn admits(&mut self, packet: &MediaPacket, now: Time) -> bool {
        self.is_under_ceiling(packet, now) && self.is_under_cap(packet, now)
    }

    fn is_under_ceiling(&mut self, packet: &MediaPacket, now: Time) -> bool {
        let Some(ceiling) = self.ceiling else { return true };
        let bytes = packet.payload.len().max(SMALLEST_CHARGE);
        let [depth, savings] = [CEILING_BURST, CEILING_SAVINGS].map(|span| ceiling.bytes_in(span));
        let fits = self.passed.take(bytes, ceiling, depth, savings, now);
        if !fits {
            self.is_trimmed = true;
            self.has_overrun |=
                !self.dropped.take(bytes, ceiling * FORGIVENESS, ceiling.bytes_in(OVERRUN), 0, now);
        }
        fits
    }

    /// Half of the burst is kept for the base layer, so that a capped stream can still be watched.
    fn is_under_cap(&mut self, packet: &MediaPacket, now: Time) -> bool {
        let Some(cap) = self.cap else { return true };
        let is_base = packet.fragment.as_ref().is_none_or(|it| it.descriptor.frame.spatial() == 0);
        let depth = cap.bytes_in(if is_base { CAP_BURST } else { CAP_BURST / 2 });
        self.capped.take(packet.wire_size(), cap, depth, 0, now)
    }
}
