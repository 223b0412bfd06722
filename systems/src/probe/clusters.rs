//! `clusters`: short bursts above the estimate, at the start and while the link lacks room.
//!
//! A burst that arrives as fast as it left is followed at once by a faster one. Each is so short
//! that on a full link it makes a queue of a few tens of milliseconds, and no loss.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Awake, Bitrate, Clock, Cluster, Deliveries, Delivery, DesiredRate, Estimate, PACKET_OVERHEAD,
    PACKET_ROOM, Path, ProbeResult, Probing, Serves, Time, Traffic,
};

use super::measure::measure;
use super::{MIN_NEED, need};

/// With this many times its desired rate, a link can take whole pictures at once.
const HEADROOM: f64 = 3.0;
/// Clusters aim this far past their goal, and an estimate this near it has reached it.
const OVERSHOOT: f64 = 1.1;
/// Enough for 720p, so that a fast link needs only one cluster to get there.
const FIRST_RATE: Bitrate = Bitrate::kbps(3000);
/// How often a first cluster that told nothing is repeated at once.
const BLIND_TRIES: u32 = 3;
/// A slower cluster would be mostly headers.
const MIN_RATE: Bitrate = Bitrate::kbps(180);
/// A cluster's rate over the estimate: after one that got through, and otherwise.
const CHAIN_GAIN: f64 = 3.0;
const GAIN: f64 = 2.0;
/// The pause between clusters while the link lacks room. While it does not, each miss doubles it.
const PAUSE: Duration = Duration::from_millis(1500);
const MAX_DOUBLINGS: u32 = 4;
/// A link that uses this share of its estimate tests it with its own media, and pauses for longer.
const BUSY: f64 = 0.75;
const BUSY_PAUSE: Duration = Duration::from_secs(3);
/// A cluster on a busy link queues behind its media and delays it, so it aims lower.
const BUSY_GAIN: f64 = 1.5;
/// Under this share of what the smallest video needs, even a busy link keeps the short pause.
const NEARLY_FED: f64 = 0.8;
/// A link that falls under [`STARVED`] has no room for video. For [`EAGER`] after that it is probed
/// often, with clusters that cost it under 10 kbit/s, so that video is back soon after the link is.
const STARVED: Bitrate = Bitrate::kbps(120);
const EAGER: Duration = Duration::from_secs(45);
const EAGER_PAUSE: Duration = Duration::from_millis(200);
const EAGER_BYTES: usize = 450;
/// A cluster lasts this long, and longer where jitter would blur it.
const LENGTH: Duration = Duration::from_millis(20);
const MAX_LENGTH: Duration = Duration::from_millis(80);
const PACKETS: usize = 5;
/// The first cluster is sent blind, so it must fit the queue of a slow link.
const FIRST_BYTES: usize = 4500;
/// On a link too thin for the smallest video, a cluster is never more than this long at the estimate.
/// One that follows a false pass would otherwise freeze the picture.
const THIN_LENGTH: Duration = Duration::from_millis(100);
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
    /// The goal at which clusters that got through stopped. They go on at once if it rises.
    reached: Option<Bitrate>,
    has_measured: bool,
    /// Whether the link's limit has ever been met.
    was_full: bool,
    /// When the estimate last had room for video, on a link that has been measured.
    fed: Option<Time>,
}

pub fn probe(
    clock: Res<Clock>,
    mut awake: ResMut<Awake>,
    mut links: Query<
        (Entity, &mut Clusters, &mut Probing, &Estimate, &DesiredRate, &Deliveries, &Traffic, &Path),
        With<Serves>,
    >,
) {
    let now = clock.now();
    for (link, mut clusters, mut probing, estimate, desired, deliveries, traffic, path) in &mut links {
        probing.padding = Bitrate::ZERO;
        if let Some(finding) = clusters.collect(deliveries, estimate, path, now) {
            probing.finding = Some(finding);
        }
        if let Some(rate) = clusters.next_rate(estimate, *desired, deliveries.limit, traffic, now) {
            probing.cluster = Some(clusters.start(rate, estimate, traffic, now));
            awake.sending.push(link);
        }
    }
}

impl Clusters {
    /// Gathers the pending cluster's deliveries, and judges it once no more will come.
    fn collect(
        &mut self,
        deliveries: &Deliveries,
        estimate: &Estimate,
        path: &Path,
        now: Time,
    ) -> Option<ProbeResult> {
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
        let finding = measure(&pending.packets, pending.cluster.rate, pending.usual_loss);
        self.rested_since = now;
        // An eager cluster is too small to measure well. One that finds far more is followed up.
        let is_far_more =
            |it: &ProbeResult| self.is_eager(estimate, now) && it.rate() > estimate.rate * CHAIN_GAIN;
        self.passed = finding.filter(|it| !it.filled_link() || is_far_more(it)).map(|it| it.rate());
        self.misses = if self.passed.is_some() { 0 } else { self.misses.saturating_add(1) };
        self.was_full |= finding.is_some_and(|it| it.filled_link() && !it.is_blurred);
        self.has_measured |= finding.is_some_and(|it| !it.is_blurred);
        finding
    }

    fn next_rate(
        &mut self,
        estimate: &Estimate,
        desired: DesiredRate,
        limit: Bitrate,
        traffic: &Traffic,
        now: Time,
    ) -> Option<Bitrate> {
        if self.has_measured && estimate.rate >= MIN_NEED {
            self.fed = Some(now);
        }
        if self.pending.is_some() {
            return None;
        }
        if estimate.congested {
            (self.rested_since, self.passed, self.misses) = (now - PAUSE / 2, None, 0);
            (self.was_full, self.reached) = (true, None);
            return None;
        }
        let goal = (desired.0 * HEADROOM).max(MIN_NEED).min(limit * 0.9).min(estimate.limit);
        if !self.has_measured && !self.was_full && self.misses < BLIND_TRIES && desired.0 > Bitrate::ZERO {
            return Some(FIRST_RATE.min(goal * OVERSHOOT).max(MIN_NEED));
        }
        let passed = self.passed.take();
        let known = passed.unwrap_or_default().max(estimate.rate);
        if known * OVERSHOOT >= goal {
            self.reached = self.reached.or(passed.and(Some(goal)));
            return None;
        }
        let rate = if passed.is_some() || self.reached.take_if(|reached| goal > *reached * 1.3).is_some() {
            (known * CHAIN_GAIN).max(if self.was_full { Bitrate::ZERO } else { FIRST_RATE })
        } else {
            if self.is_eager(estimate, now) {
                return (now - self.rested_since >= EAGER_PAUSE).then_some(MIN_NEED);
            }
            let is_busy = traffic.sent.meter.rate(now) > known * BUSY && known >= MIN_NEED * 0.4;
            let pause = if known >= need(desired) {
                PAUSE * (1 << self.misses.min(MAX_DOUBLINGS))
            } else if is_busy && known >= MIN_NEED * NEARLY_FED {
                BUSY_PAUSE
            } else {
                PAUSE
            };
            (now - self.rested_since >= pause).then_some(known * if is_busy { BUSY_GAIN } else { GAIN })?
        };
        Some(rate.max(MIN_RATE).min(goal * OVERSHOOT))
    }

    fn is_eager(&self, estimate: &Estimate, now: Time) -> bool {
        estimate.rate < STARVED && self.fed.is_some_and(|fed| now - fed < EAGER)
    }

    fn start(&mut self, rate: Bitrate, estimate: &Estimate, traffic: &Traffic, now: Time) -> Cluster {
        let usual_loss = f64::from(traffic.sent.loss);
        let bytes = rate.bytes_in((LENGTH + traffic.sent.jitter * 3).min(MAX_LENGTH));
        let is_blind = !self.was_full && rate <= FIRST_RATE;
        let bytes = if is_blind { bytes.min(FIRST_BYTES) } else { bytes };
        let bytes = if self.is_eager(estimate, now) && rate <= MIN_NEED {
            bytes.min(EAGER_BYTES)
        } else if self.was_full && estimate.rate < MIN_NEED {
            bytes.min(estimate.rate.bytes_in(THIN_LENGTH).max(EAGER_BYTES))
        } else {
            bytes
        };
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
