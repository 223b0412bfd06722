//! `clusters`: short bursts above the estimate, at the start and while the link lacks room.
//!
//! A burst that arrives as fast as it left is followed at once by a faster one. Each is so short
//! that on a full link it makes a queue of a few tens of milliseconds, and no loss.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Bitrate, Clock, Deliveries, DesiredRate, Estimate, Job, Parameter, ProbeCluster, ProbeRequest,
    ProbeResult, ProbeStatus, Time, Traffic, Variants,
};

use super::{MIN_NEED, need};
use crate::estimate::CEILING;

/// A cluster's rate over the estimate. With more, a link that is full queues more of it.
pub const GAIN: Parameter = Parameter::new(Job::Probe, "clusters", "gain", 2.0, 1.2..=6.0);
/// The seconds between clusters while the link lacks room, which is how late new room may be found.
pub const PAUSE: Parameter = Parameter::new(Job::Probe, "clusters", "pause_s", 1.5, 0.1..=60.0);
/// Probing ends at this many times the desired rate. With three, a link can take whole pictures at once.
pub const HEADROOM: Parameter = Parameter::new(Job::Probe, "clusters", "headroom", 3.0, 1.5..=3.5);

/// Clusters aim this far past their goal, and an estimate this near it has reached it. The estimator
/// believes a little less than it is shown.
const OVERSHOOT: f64 = 1.1;
/// A goal that has risen by this much is a new stream or a larger tile, and is probed for at once.
const NEW_GOAL: f64 = 1.3;
/// Enough for 720p, so that a fast link needs only one cluster to get there.
const FIRST_RATE: Bitrate = Bitrate::kbps(3000);
/// How often a first cluster that told nothing is repeated at once. More misses are no bad luck.
const BLIND_TRIES: u32 = 3;
/// A slower cluster would be mostly headers.
const MIN_RATE: Bitrate = Bitrate::kbps(180);
/// The gain after a cluster that got through. The link has room, so a large step costs little.
const CHAIN_GAIN: f64 = 3.0;
/// While a link has what it needs, each miss doubles the pause, this often. Then a rise is still found
/// within half a minute.
const MAX_DOUBLINGS: u32 = 4;
/// Congestion is followed by this fraction of a pause, since the estimate has just given up room.
const AFTER_CONGESTION: u32 = 2;
/// A link that uses this share of its estimate tests it with its own media.
const BUSY: f64 = 0.75;
/// So it pauses for this many times as long.
const BUSY_PAUSES: u32 = 2;
/// A cluster on a busy link queues behind its media and delays it, so it aims no higher than this.
const BUSY_GAIN: f64 = 1.5;
/// Under this share of what the smallest video needs, even a busy link keeps the short pause.
const NEARLY_FED: f64 = 0.8;
/// A link that falls under this has no room for video. Sound alone fills it, so it never counts as busy.
const STARVED: Bitrate = Bitrate::kbps(120);
/// For this long after that it is probed often, so that video is back soon after the link is. A
/// link that stays thin for longer is taken to be so.
const EAGER: Duration = Duration::from_secs(45);
/// The pause meanwhile, which is the most that it adds to the wait for video.
const EAGER_PAUSE: Duration = Duration::from_millis(200);
/// Clusters of this size then cost the link under 10 kbit/s.
const EAGER_BYTES: usize = 450;
/// A cluster lasts this long, so at twice the capacity it makes a queue of as much.
const LENGTH: Duration = Duration::from_millis(20);
/// It lasts longer by this many times the jitter, which would blur it.
const JITTERS: u32 = 3;
/// The queue of a longer one would be heard.
const MAX_LENGTH: Duration = Duration::from_millis(80);
/// It has this many more packets times the link's loss, so that enough of them arrive.
const PACKETS_PER_LOSS: f64 = 15.0;
/// The first cluster is sent blind, so it must fit the queue of a slow link.
const FIRST_BYTES: usize = 4500;
/// On a link too thin for the smallest video, a cluster is never more than this long at the estimate.
/// One that follows a false pass would otherwise freeze the picture.
const THIN_LENGTH: Duration = Duration::from_millis(100);

/// The parameters' values on one tick.
#[derive(Clone, Copy)]
struct Tuning {
    gain: f64,
    pause: Duration,
    headroom: f64,
}

/// On a link: this variant's own state.
#[derive(Component, Debug, Default)]
pub struct Clusters {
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

/// Runs `probe=clusters`.
pub fn probe(
    clock: Res<Clock>,
    variants: Res<Variants>,
    mut links: Query<(
        &mut Clusters,
        &mut ProbeRequest,
        &ProbeStatus,
        &Estimate,
        &DesiredRate,
        &Deliveries,
        &Traffic,
    )>,
) {
    let (now, pause) = (clock.now(), Duration::from_secs_f64(variants.value(&PAUSE)));
    let tuning = Tuning { gain: variants.value(&GAIN), pause, headroom: variants.value(&HEADROOM) };
    for (mut clusters, mut request, status, estimate, desired, deliveries, traffic) in &mut links {
        if status.has_ended {
            clusters.note(status.result, estimate, now);
        }
        if clusters.has_measured && estimate.rate >= MIN_NEED {
            clusters.fed = Some(now);
        }
        if !status.is_pending {
            let rate = clusters.next_rate(estimate, *desired, deliveries.limit, traffic, tuning, now);
            request.cluster = rate.map(|rate| clusters.cluster_at(rate, estimate, traffic, now));
        }
    }
}

impl Clusters {
    /// Notes what the last cluster showed.
    fn note(&mut self, result: Option<ProbeResult>, estimate: &Estimate, now: Time) {
        self.rested_since = now;
        // An eager cluster is too small to measure well. One that finds far more is followed up.
        let is_far_more =
            |it: &ProbeResult| self.is_eager(estimate, now) && it.rate() > estimate.rate * CHAIN_GAIN;
        self.passed = result.filter(|it| !it.filled_link() || is_far_more(it)).map(|it| it.rate());
        self.misses = if self.passed.is_some() { 0 } else { self.misses.saturating_add(1) };
        self.was_full |= result.is_some_and(|it| it.filled_link() && !it.is_blurred);
        self.has_measured |= result.is_some_and(|it| !it.is_blurred);
    }

    fn next_rate(
        &mut self,
        estimate: &Estimate,
        desired: DesiredRate,
        limit: Bitrate,
        traffic: &Traffic,
        tuning: Tuning,
        now: Time,
    ) -> Option<Bitrate> {
        if estimate.congested {
            (self.rested_since, self.passed, self.misses) = (now - tuning.pause / AFTER_CONGESTION, None, 0);
            (self.was_full, self.reached) = (true, None);
            return None;
        }
        let goal = (desired.0 * tuning.headroom).max(MIN_NEED).min(limit * CEILING).min(estimate.limit);
        if !self.has_measured && !self.was_full && self.misses < BLIND_TRIES && desired.0 > Bitrate::ZERO {
            return Some(FIRST_RATE.min(goal * OVERSHOOT).max(MIN_NEED));
        }
        let passed = self.passed.take();
        let known = passed.unwrap_or_default().max(estimate.rate);
        if known * OVERSHOOT >= goal {
            self.reached = self.reached.or(passed.and(Some(goal)));
            return None;
        }
        let rate = if passed.is_some() || self.reached.take_if(|reached| goal > *reached * NEW_GOAL).is_some()
        {
            (known * CHAIN_GAIN).max(if self.was_full { Bitrate::ZERO } else { FIRST_RATE })
        } else {
            if self.is_eager(estimate, now) {
                return (now - self.rested_since >= EAGER_PAUSE).then_some(MIN_NEED);
            }
            let is_busy = traffic.sent.meter.rate(now) > known * BUSY && known >= STARVED;
            let pause = if known >= need(desired) {
                tuning.pause * (1 << self.misses.min(MAX_DOUBLINGS))
            } else if is_busy && known >= MIN_NEED * NEARLY_FED {
                tuning.pause * BUSY_PAUSES
            } else {
                tuning.pause
            };
            let gain = if is_busy { tuning.gain.min(BUSY_GAIN) } else { tuning.gain };
            (now - self.rested_since >= pause).then_some(known * gain)?
        };
        Some(rate.max(MIN_RATE).min(goal * OVERSHOOT))
    }

    fn is_eager(&self, estimate: &Estimate, now: Time) -> bool {
        estimate.rate < STARVED && self.fed.is_some_and(|fed| now - fed < EAGER)
    }

    fn cluster_at(&self, rate: Bitrate, estimate: &Estimate, traffic: &Traffic, now: Time) -> ProbeCluster {
        let mut cluster = ProbeCluster::new(rate, (LENGTH + traffic.sent.jitter * JITTERS).min(MAX_LENGTH));
        let is_blind = !self.was_full && rate <= FIRST_RATE;
        let bytes = if is_blind { cluster.bytes.min(FIRST_BYTES) } else { cluster.bytes };
        cluster.bytes = if self.is_eager(estimate, now) && rate <= MIN_NEED {
            bytes.min(EAGER_BYTES)
        } else if self.was_full && estimate.rate < MIN_NEED {
            bytes.min(estimate.rate.bytes_in(THIN_LENGTH).max(EAGER_BYTES))
        } else {
            bytes
        };
        cluster.packets += (f64::from(traffic.sent.loss) * PACKETS_PER_LOSS) as usize;
        cluster
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_link_that_lacks_room_is_probed_at_its_gain_and_more_gently_when_it_is_busy() {
        let now = Time::from_millis(10_000);
        let kbps = |gain, sent_kbps| {
            let (mut clusters, mut traffic) =
                (Clusters { has_measured: true, ..Clusters::default() }, Traffic::default());
            traffic.sent.meter.record(Bitrate::kbps(sent_kbps).bytes_in(Duration::from_secs(1)), now);
            let (tuning, desired) =
                (Tuning { gain, pause: Duration::ZERO, headroom: 3.0 }, DesiredRate(FIRST_RATE));
            let rate =
                clusters.next_rate(&Estimate::default(), desired, Estimate::MAX, &traffic, tuning, now);
            rate.map(|rate| rate.as_bps() / 1000)
        };
        assert_eq!([kbps(2.0, 100), kbps(5.0, 100), kbps(5.0, 480)], [1000, 2500, 750].map(Some));
    }
}
