//! What is known of a link's capacity: the contract of `estimate`, the bandwidth estimator (BWE).
//!
//! All these rates and sizes include packet overhead.

use bevy_ecs::prelude::*;

use crate::{Bitrate, Time};

/// What the link is believed to carry in the sending direction. The `estimate` job writes it.
///
/// A variant must keep `rate` up to date, starting from the rate that it finds. The other fields
/// have defaults.
#[derive(Component, Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Estimate {
    /// The rate that is paced at and shared out, from [`Self::MIN`] to [`Self::MAX`].
    pub rate: Bitrate,
    /// The link is overloaded or still draining, so this is no time to look for more room. It is
    /// false after a swap of variants, and then stays as it was last written.
    pub congested: bool,
    /// The share of packets, from 0 to 1, that the path would lose at any rate. It leaves out what a
    /// policer or a full queue refuses, so it is the loss that parity and redundancy can help with.
    /// Before each tick it is set to the link's recent loss, unless the link is `congested`.
    pub random_loss: f32,
    /// The most that may be sent, whatever a probe would find. `rate` is held under it after the job.
    /// Before each tick it is set to nine tenths of the peer's REMB.
    pub limit: Bitrate,
    /// A policer refuses what comes faster than `limit`, so there is no queue to take a burst.
    /// Before each tick it is set to false.
    pub is_policed: bool,
}

impl Estimate {
    /// Enough for the lowest audio profile. Below it there is no call left to save.
    pub const MIN: Bitrate = Bitrate::kbps(24);
    /// The rate of a link that nothing is known of.
    pub const START: Bitrate = Bitrate::kbps(500);
    /// The highest estimate. As a limit, it stands for none.
    pub const MAX: Bitrate = Bitrate::kbps(1_000_000);
}

impl Default for Estimate {
    fn default() -> Self {
        Self { rate: Self::START, congested: false, random_loss: 0.0, limit: Self::MAX, is_policed: false }
    }
}

/// The bytes that QUIC may have in flight. It is only ever a ceiling: the pacer sets the rate.
///
/// It is twice what the [`Estimate`] needs for a round trip, until the `estimate` variant writes it.
/// From then on it is left to that variant.
#[derive(Component, Clone, Copy, Debug)]
pub struct Window(pub u64);

/// Whether a link's [`Window`] follows its estimate.
#[derive(Component, Clone, Copy, Debug, Default)]
pub struct WindowSource {
    /// The active variant has written it.
    pub is_variant: bool,
    /// What it was when the last tick's job was over.
    pub last: Window,
}

impl Default for Window {
    fn default() -> Self {
        Self(64_000)
    }
}

/// The fate of one packet that this node sent.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Delivery {
    /// When it left, on this node's clock.
    pub sent: Time,
    /// When it arrived, on the receiver's clock, so only differences mean anything. `None` is a loss.
    pub arrived: Option<Time>,
    /// Bytes on the wire.
    pub size: usize,
    /// The probe cluster that it was part of.
    pub cluster: Option<u8>,
    /// Bytes sent on the link up to and including it. A step larger than `size` is a lost report.
    pub total: u64,
}

impl Delivery {
    /// A delivery with these fields, as a test of an estimator needs.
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

/// What the peer's TWCC feedback has reported since the last tick. It is cleared when the tick ends.
#[derive(Component, Debug)]
#[non_exhaustive]
pub struct Deliveries {
    /// In sending order. A packet is listed once, or never if its report was lost.
    pub packets: Vec<Delivery>,
    /// The peer's latest REMB for the whole link. [`Estimate::MAX`] is no limit.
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
