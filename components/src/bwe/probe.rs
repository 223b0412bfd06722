//! The contract of `probe`: what a variant asks to have sent, and what that showed.

use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{Bitrate, Cluster, Delivery, Time};

/// The extra traffic that the `probe` job asks for. Every link that has joined a room has one, and
/// it is empty at the start of each tick.
#[derive(Component, Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct ProbeRequest {
    /// Padding to add to the media until the next tick, up to twice the estimate. The estimator sees
    /// it as ordinary deliveries.
    pub padding: Bitrate,
    /// A burst to send now and to measure. It is ignored while [`ProbeStatus::is_pending`].
    pub cluster: Option<ProbeCluster>,
}

/// A short burst at a set rate, of media where there is some and of padding where there is not.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ProbeCluster {
    /// How fast it leaves, media included: from [`crate::Estimate::MIN`] up to 20 Mbit/s, or to four
    /// times the [`crate::DesiredRate`] if that is more.
    pub rate: Bitrate,
    /// Its least size on the wire, up to what `rate` sends in 250 ms.
    pub bytes: usize,
    /// Its least number of packets, from 3 to 64. Three must arrive for it to be measured.
    pub packets: usize,
}

impl ProbeCluster {
    /// With this many, two may be lost.
    const PACKETS: usize = 5;

    /// A burst of five packets or more, that lasts for `length`.
    pub fn new(rate: Bitrate, length: Duration) -> Self {
        Self { rate, bytes: rate.bytes_in(length), packets: Self::PACKETS }
    }
}

/// What has become of a link's last [`ProbeCluster`]. The `probe` job and then the `estimate` job
/// each see its end on one tick.
#[derive(Component, Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct ProbeStatus {
    /// It is being sent, or its feedback is awaited: for a round trip and 600 ms at most.
    pub is_pending: bool,
    /// It has just ended, with a result or without.
    pub has_ended: bool,
    /// What it showed, if it has just ended and enough of it arrived.
    pub result: Option<ProbeResult>,
}

/// How fast a cluster left, and how fast it arrived.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct ProbeResult {
    /// The rate at which it left, which is at most the rate asked for.
    pub sent: Bitrate,
    /// The rate at which it arrived, less any loss far above the link's usual.
    pub arrived: Bitrate,
    /// It was slowed by one stall or by reordering, and not evenly, so the link may well be faster.
    pub is_blurred: bool,
}

impl ProbeResult {
    /// Timing noise alone leaves a cluster more than this share of its rate.
    const UNSLOWED: f64 = 0.9;

    /// A result that is not blurred.
    pub const fn new(sent: Bitrate, arrived: Bitrate) -> Self {
        Self { sent, arrived, is_blurred: false }
    }

    /// Whether the link slowed the cluster down by more than timing noise would.
    pub fn filled_link(&self) -> bool {
        self.arrived < self.sent * Self::UNSLOWED
    }

    /// The rate that the link was seen to carry.
    pub fn rate(&self) -> Bitrate {
        self.sent.min(self.arrived)
    }
}

/// The clusters that a link has sent.
#[derive(Component, Debug, Default)]
pub struct ClusterLog {
    /// The id of the last one.
    pub last_id: u8,
    /// The last one, until it has been measured.
    pub pending: Option<PendingCluster>,
}

/// A cluster whose feedback is awaited.
#[derive(Debug)]
pub struct PendingCluster {
    /// What no report has covered yet.
    pub unreported: Cluster,
    /// When it was asked for.
    pub started: Time,
    /// The link's loss at that time.
    pub usual_loss: f64,
    /// What has been reported of it.
    pub packets: Vec<Delivery>,
}
