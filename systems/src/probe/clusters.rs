//! `clusters`: short bursts above the estimate, at the start and while the link lacks room.
//!
//! A burst that arrives as fast as it left is followed at once by a faster one. Each is so short
//! that on a full link it makes a queue of a few tens of milliseconds, and no loss.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Appetite, Awake, Bitrate, Clock, Cluster, Deliveries, Delivery, Estimate, Finding, PACKET_OVERHEAD,
    PACKET_ROOM, Path, Probing, Serves, Time, Traffic,
};

use super::measure::measure;
use super::{MIN_NEED, need};

/// With this many times its appetite, a link can take whole pictures at once.
const HEADROOM: f64 = 3.0;
/// A cluster's rate over the estimate: at the start, after one that got through, and otherwise.
const FIRST_GAIN: f64 = 6.0;
const CHAIN_GAIN: f64 = 3.0;
const GAIN: f64 = 2.0;
/// The pause between clusters while the link lacks room, and the longest while it does not.
const PAUSE: Duration = Duration::from_millis(1500);
const MAX_PAUSE: Duration = Duration::from_secs(30);
/// A cluster lasts this long, and longer where jitter would blur it.
const LENGTH: Duration = Duration::from_millis(20);
const MAX_LENGTH: Duration = Duration::from_millis(80);
const PACKETS: usize = 5;
/// The first cluster is sent blind, so it must fit the queue of a slow link.
const FIRST_BYTES: usize = 4500;
/// How much longer than a round trip a cluster's reports are waited for.
const PATIENCE: Duration = Duration::from_millis(600);

#[derive(Debug)]
struct Pending {
    cluster: Cluster,
    started: Time,
    usual_loss: f64,
    packets: Vec<Delivery>,
}

#[derive(Component, Debug, Default)]
pub struct Clusters {
    pending: Option<Pending>,
    last_id: u8,
    /// When the last cluster was judged, or the link was last congested.
    rested_since: Time,
    /// How many clusters in a row have filled the link.
    misses: u32,
    /// The rate of the last cluster, if it got through.
    passed: Option<Bitrate>,
    has_measured: bool,
}

pub fn probe(
    clock: Res<Clock>,
    mut awake: ResMut<Awake>,
    mut links: Query<
        (Entity, &mut Clusters, &mut Probing, &Estimate, &Appetite, &Deliveries, &Traffic, &Path),
        With<Serves>,
    >,
) {
    let now = clock.now();
    for (link, mut clusters, mut probing, estimate, appetite, deliveries, traffic, path) in &mut links {
        probing.padding = Bitrate::ZERO;
        if let Some(finding) = clusters.collect(deliveries, path, now) {
            probing.finding = Some(finding);
        }
        if let Some(rate) = clusters.next_rate(estimate, *appetite, deliveries.limit, now) {
            probing.cluster = Some(clusters.start(rate, traffic, now));
            awake.sending.push(link);
        }
    }
}

impl Clusters {
    /// Gathers the pending cluster's deliveries, and judges it once no more will come.
    fn collect(&mut self, deliveries: &Deliveries, path: &Path, now: Time) -> Option<Finding> {
        let pending = self.pending.as_mut()?;
        let mut is_over = now - pending.started > path.rtt + PATIENCE;
        for packet in &deliveries.packets {
            if packet.cluster == Some(pending.cluster.id) {
                let is_packet = pending.packets.last().is_none_or(|last| last.sent != packet.sent);
                pending.cluster.spend(packet.size, is_packet);
                pending.packets.push(*packet);
            } else {
                is_over |= packet.sent > pending.started;
            }
        }
        let pending = self.pending.take_if(|pending| is_over || pending.cluster.is_spent())?;
        let finding = measure(&pending.packets, pending.usual_loss);
        self.rested_since = now;
        self.passed = finding.filter(|it| !it.filled_link()).map(|it| it.rate());
        self.misses = if self.passed.is_some() { 0 } else { self.misses.saturating_add(1) };
        self.has_measured |= finding.is_some();
        finding
    }

    fn next_rate(
        &mut self,
        estimate: &Estimate,
        appetite: Appetite,
        limit: Bitrate,
        now: Time,
    ) -> Option<Bitrate> {
        if self.pending.is_some() {
            return None;
        }
        if estimate.congested {
            (self.rested_since, self.passed, self.misses) = (now - PAUSE / 2, None, 0);
            return None;
        }
        let goal = (appetite.0 * HEADROOM).max(MIN_NEED).min(limit * 0.9);
        if !self.has_measured && self.misses < 3 && appetite.0 > Bitrate::ZERO {
            return Some((estimate.rate * FIRST_GAIN).min(goal * 1.1).max(MIN_NEED));
        }
        let known = self.passed.map_or(estimate.rate, |passed| passed.max(estimate.rate));
        let is_chained = self.passed.take().is_some();
        let pause =
            if known < need(appetite) { PAUSE } else { (PAUSE * (1 << self.misses.min(5))).min(MAX_PAUSE) };
        let is_due = is_chained || self.misses == 0 && !self.has_measured || now - self.rested_since >= pause;
        let gain = if is_chained { CHAIN_GAIN } else { GAIN };
        (is_due && known < goal * 0.9).then(|| (known * gain).max(MIN_NEED * 0.6).min(goal * 1.1))
    }

    fn start(&mut self, rate: Bitrate, traffic: &Traffic, now: Time) -> Cluster {
        let usual_loss = f64::from(traffic.sent.loss);
        let bytes = rate.bytes_in((LENGTH + traffic.sent.jitter * 3).min(MAX_LENGTH));
        let bytes = if self.has_measured { bytes } else { bytes.min(FIRST_BYTES) };
        let packets = PACKETS + (usual_loss * 15.0) as usize;
        self.last_id = self.last_id.wrapping_add(1);
        let cluster = Cluster {
            id: self.last_id,
            rate,
            bytes_left: bytes,
            packets_left: packets,
            packet_size: bytes.div_ceil(packets).min(PACKET_ROOM + PACKET_OVERHEAD),
        };
        self.pending = Some(Pending { cluster, started: now, usual_loss, packets: Vec::new() });
        cluster
    }
}
