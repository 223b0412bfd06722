//! Holds a stream's packets to the rates that the `police` job has set.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Bitrate, MediaPacket, Time};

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

/// On a client's stream, at its judge.
#[derive(Component, Clone, Debug, Default)]
pub struct Restraint {
    /// On payloads, from what the sender declared.
    pub(super) ceiling: Option<Bitrate>,
    /// On the wire, for a stream under suspicion.
    pub(super) cap: Option<Bitrate>,
    pub(super) has_overrun: bool,
    /// The ceiling has dropped a packet since the last tick.
    pub(super) is_trimmed: bool,
    /// When the sender was last told of that.
    pub(super) told_of_ceiling: Option<Time>,
    /// What lowered its score, while it is not Legitimate.
    pub(super) fault: Option<&'static str>,
    pub(super) abusive_since: Option<Time>,
    passed: Bucket,
    capped: Bucket,
    dropped: Bucket,
}

impl Restraint {
    pub(super) fn admits(&mut self, packet: &MediaPacket, now: Time) -> bool {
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
