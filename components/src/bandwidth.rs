//! What is known of a link's capacity. Every variant of `estimate` and `probe` meets here.
//!
//! All these rates and sizes include packet overhead.

use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{Bitrate, RateMeter, Time};

/// What the link is believed to carry in the sending direction. The `estimate` job writes it.
#[derive(Component, Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Estimate {
    pub rate: Bitrate,
    /// The link is overloaded or still draining, so this is no time to look for more room.
    pub congested: bool,
    /// The share of packets, from 0 to 1, that the path would lose at any rate. It leaves out what a
    /// policer or a full queue refuses, so it is the loss that parity and redundancy can help with.
    pub random_loss: f32,
    /// What a policer or the circuit breaker allows. A probe would get past it and prove nothing.
    pub limit: Bitrate,
    /// A policer refuses what comes faster than `limit`, so there is no queue to take a burst.
    pub is_policed: bool,
}

impl Estimate {
    /// Enough for the lowest audio profile. Below it there is no call left to save.
    pub const MIN: Bitrate = Bitrate::kbps(24);
    pub const START: Bitrate = Bitrate::kbps(500);
    pub const MAX: Bitrate = Bitrate::kbps(1_000_000);
}

impl Default for Estimate {
    fn default() -> Self {
        Self { rate: Self::START, congested: false, random_loss: 0.0, limit: Self::MAX, is_policed: false }
    }
}

/// The bytes that QUIC may have in flight. It is only ever a ceiling: the pacer sets the rate.
#[derive(Component, Clone, Copy, Debug)]
pub struct Window(pub u64);

impl Default for Window {
    fn default() -> Self {
        Self(64_000)
    }
}

/// The fate of one packet that this node sent.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Delivery {
    pub sent: Time,
    /// When it arrived, on the receiver's clock, so only differences mean anything. `None` is a loss.
    pub arrived: Option<Time>,
    pub size: usize,
    /// The probe cluster that it was part of.
    pub cluster: Option<u8>,
    /// Bytes sent on the link up to and including it. A step larger than `size` is a lost report.
    pub total: u64,
}

impl Delivery {
    pub const fn new(
        sent: Time,
        arrived: Option<Time>,
        size: usize,
        cluster: Option<u8>,
        total: u64,
    ) -> Self {
        Self { sent, arrived, size, cluster, total }
    }

    /// Microseconds on the way, plus the unknown difference between the two clocks.
    pub fn transit(&self) -> Option<i64> {
        Some(self.arrived?.as_micros().wrapping_sub(self.sent.as_micros()) as i64)
    }
}

/// What the peer has reported since the last tick. It is cleared when the tick ends.
#[derive(Component, Debug)]
#[non_exhaustive]
pub struct Deliveries {
    /// In sending order. A packet is listed once, or never if its report was lost.
    pub packets: Vec<Delivery>,
    /// The peer's latest REMB.
    pub limit: Bitrate,
    /// When the last report arrived.
    pub last_report: Option<Time>,
    /// Bytes sent that no report has covered yet.
    pub in_flight: usize,
}

impl Default for Deliveries {
    fn default() -> Self {
        Self { packets: Vec::new(), limit: Estimate::MAX, last_report: None, in_flight: 0 }
    }
}

/// What the link would carry if it had no limit. Probing looks no further than this needs.
#[derive(Component, Clone, Copy, Debug, Default)]
pub struct DesiredRate(pub Bitrate);

/// The REMB that this node reports to the peer.
#[derive(Component, Clone, Copy, Debug)]
pub struct ReceiveLimit(pub Bitrate);

impl Default for ReceiveLimit {
    fn default() -> Self {
        Self(Estimate::MAX)
    }
}

/// Running totals for one direction of a link.
#[derive(Clone, Debug, Default)]
pub struct Flow {
    /// Packets whose fate is known.
    pub packets: u64,
    pub lost: u64,
    /// The share of recent packets that were lost, from 0 to 1.
    pub loss: f32,
    /// How much the transit time varies from packet to packet.
    pub jitter: Duration,
    pub meter: RateMeter,
}

/// Both directions of a link, as this end sees them.
#[derive(Component, Clone, Debug, Default)]
pub struct Traffic {
    pub sent: Flow,
    pub received: Flow,
    /// The part of `sent` that is resends.
    pub resent: RateMeter,
    /// The part of `sent` that is parity.
    pub parity: RateMeter,
    /// The part of `sent` that is audio.
    pub audio: RateMeter,
    /// The part of `sent` that is padding.
    pub padding: RateMeter,
}
