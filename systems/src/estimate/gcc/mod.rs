//! `gcc`: additive increase and multiplicative decrease, on the gradient of delay and on loss. It is
//! after Google Congestion Control (GCC), and docs/bandwidth.md lists where it departs from that.
//!
//! A queue that stands and grows is congestion, and the estimate falls at once to just under the
//! rate at which packets come out of it. Loss counts only if it follows the rate. If giving way
//! does not shorten the queue, it belongs to a flow that heeds only loss, and the link competes on
//! those terms until the queue is gone.

mod bottleneck;
mod bucket;
mod capacity;
mod congestion;
mod exact;
mod fades;
mod policer;
mod silence;
mod trust;
pub mod tuning;

use std::time::Duration;

use bevy_ecs::prelude::*;
use serde::{Deserialize, Serialize};
use tactus_components::{
    Bitrate, Clock, Deliveries, Estimate, Path, ProbeResult, ProbeStatus, TICK, Time, Traffic, Variants,
    Window,
};

use self::bottleneck::{Bottleneck, Reading};
use self::capacity::Capacity;
use self::congestion::{COMPETING_BACKOFF, SETTLING};
use self::fades::Fades;
use self::policer::{Policer, Verdict};
use self::silence::Silence;
use self::trust::Trust;
use self::tuning::Tuning;
use super::{MARKED_BACKOFF, breaker, ceiling, window_for};
use crate::probe::MIN_NEED;

/// The standing queue that counts as one grows by this many times the jitter, which it must stand out from.
const JITTERS: f64 = 1.5;
/// Jitter raises it no further than this. A longer queue would be felt in the conversation.
const MAX_THRESHOLD: Duration = Duration::from_millis(40);
/// It also grows by this fraction of the path's stalls: what a stall's packets wait on average.
const STALL_FRACTION: u32 = 2;
/// On a link that is mostly idle it is this many times as long, since a short queue there is another flow's.
const IDLE_TOLERANCE: u32 = 2;
/// The share of what a probe found that is believed. The rest covers the error of timing a few packets.
const PROBE_BACKOFF: f64 = 0.95;
/// Without a probe, the estimate grows to at most this many times what is being sent. That
/// leaves an encoder room to follow, and keeps a quiet link from believing a rate that it never tried.
const UNPROVEN: f64 = 1.3;
/// A link that sends under this share of its estimate is mostly idle, and unlikely to be the cause of a queue.
const IDLE: f64 = 0.5;
/// A link that sends less than this has little to give way with.
const ONLY_AUDIO: Bitrate = Bitrate::kbps(100);
/// Random loss is averaged over this long, so that one burst of it moves neither parity nor the breaker far.
const LOSS_MEMORY: Duration = Duration::from_secs(2);
/// It is believed up to a share at which no call works anyway.
const MAX_RANDOM_LOSS: f64 = 0.6;
/// The share of the estimate that is kept on each tick while the path is down: a tenth after a second.
const SILENT_DECAY: f64 = 0.95;
/// The share of its old estimate with which a path starts again. It may have become another path.
const AFTER_OUTAGE: f64 = 0.7;
/// Packets lost this much more often than usual were lost in an outage, and not only their reports.
const OUTAGE_LOSS: f64 = 0.1;
/// A link that nothing has tested for this long may be believed to carry the smallest video, or
/// with `probe=off` paused video would never be tried again.
const UNTESTED: Duration = Duration::from_secs(5);
/// Packets that are held up for this long come out in a bunch, in which any probe looks fast.
const HELD_UP: Duration = Duration::from_millis(250);
/// A longer gap between reports earns no more growth, since nothing was seen of it.
const MAX_STEP: Duration = TICK.saturating_mul(15);

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
enum Phase {
    #[default]
    Clear,
    /// Giving way to a queue. `share` came out of it at first, when the estimate was `before`.
    Draining { since: Time, share: Bitrate, before: Bitrate },
    /// Sharing the queue with a flow that keeps it full. It was last seen at `queued`.
    Competing { queued: Time },
}

/// On a link: this variant's own state. Captures hold it, so that a replay can begin in mid-call.
#[derive(Component, Debug, Default, Serialize, Deserialize)]
pub struct Gcc {
    bottleneck: Bottleneck,
    phase: Phase,
    capacity: Capacity,
    decreased: Option<Time>,
    /// The loss that the path has with no queue and no policer.
    #[serde(with = "exact")]
    random_loss: f64,
    policer: Policer,
    fades: Fades,
    trust: Trust,
    silence: Silence,
    /// When deliveries were last read.
    updated: Time,
    /// When a probe or a queue last said something of the capacity.
    tested: Time,
    /// The estimate when reports stopped coming, until the path is clear again.
    before_silence: Option<Bitrate>,
}

/// What the estimator sees of its link on one tick.
struct Signals<'a> {
    now: Time,
    deliveries: &'a Deliveries,
    traffic: &'a Traffic,
    path: &'a Path,
    tuning: Tuning,
}

impl Signals<'_> {
    /// The share lost of the packets just reported. The link's own figure remembers congestion that is over.
    fn newest_loss(&self) -> f64 {
        let packets = &self.deliveries.packets;
        packets.iter().filter(|packet| packet.arrived.is_none()).count() as f64 / packets.len().max(1) as f64
    }

    fn newest_sent(&self) -> Time {
        self.deliveries.packets.last().map_or(self.now, |packet| packet.sent)
    }
}

/// Runs `estimate=gcc`.
pub fn estimate(
    clock: Res<Clock>,
    variants: Res<Variants>,
    mut links: Query<(&mut Gcc, &mut Estimate, &mut Window, &ProbeStatus, &Deliveries, &Traffic, &Path)>,
) {
    let tuning = Tuning::of(&variants);
    for (mut gcc, mut estimate, mut window, probe, deliveries, traffic, path) in &mut links {
        let signals = Signals { now: clock.now(), deliveries, traffic, path, tuning };
        let mut rate = gcc.update(estimate.rate, &signals);
        if path.is_marked {
            rate = gcc.answer_mark(rate, &signals);
        }
        if let Some(result) = probe.result {
            rate = gcc.weigh(result, rate, &signals);
        }
        let policed = gcc.policer.limit(signals.now);
        let limits = [policed, gcc.fades.limit(signals.now)].into_iter().flatten();
        estimate.limit = limits.fold(breaker::ceiling(gcc.random_loss, path), Bitrate::min);
        rate = rate.min(estimate.limit);
        *window = window_for(rate, *window, path);
        estimate.rate = rate.clamp(Estimate::MIN, ceiling(*window, path, deliveries));
        estimate.congested =
            matches!(gcc.phase, Phase::Draining { .. }) || gcc.silence.is_down(path, signals.now);
        estimate.is_policed = policed.is_some();
        estimate.random_loss = gcc.random_loss as f32;
    }
}

impl Gcc {
    fn update(&mut self, rate: Bitrate, signals: &Signals) -> Bitrate {
        let Signals { now, deliveries, traffic, path, tuning } = *signals;
        let loss = f64::from(traffic.sent.loss);
        self.silence.watch(deliveries, now);
        if !deliveries.packets.is_empty() {
            self.bottleneck.record(&deliveries.packets, rate, loss.max(signals.newest_loss()), now);
        }
        if self.silence.is_down(path, now) {
            self.before_silence.get_or_insert(rate);
            return rate * SILENT_DECAY;
        }
        if deliveries.packets.is_empty() {
            return rate;
        }
        let elapsed = (now - std::mem::replace(&mut self.updated, now)).min(MAX_STEP);
        let reading = self.bottleneck.read();
        let threshold = (tuning.threshold + traffic.sent.jitter.mul_f64(JITTERS)).min(MAX_THRESHOLD)
            + reading.stall / STALL_FRACTION;
        let threshold =
            if traffic.sent.meter.rate(now) < rate * IDLE { threshold * IDLE_TOLERANCE } else { threshold };

        if reading.queue > threshold {
            self.tested = now;
            self.policer.forget_losses();
            let congestion = self.congestion(rate, reading, threshold, signals);
            return congestion.map_or(rate, |congestion| self.meet(congestion, rate, elapsed, signals));
        }
        if let Some(before) = self.before_silence.take() {
            let is_outage = signals.newest_loss() > self.random_loss + OUTAGE_LOSS
                || matches!(self.phase, Phase::Draining { .. });
            if is_outage {
                self.fades.note(before, Bitrate::ZERO, now);
            }
            self.policer.forget_losses();
            self.phase = Phase::Clear;
            return rate.max(if is_outage { before * AFTER_OUTAGE } else { before });
        }
        if let Some(rate) = self.after_queue(rate, reading, threshold, signals) {
            return rate;
        }
        self.read_loss(rate, reading, elapsed, signals)
            .unwrap_or_else(|| self.increase(rate, elapsed, signals))
    }

    /// Sorts loss with no standing queue into random loss and a policer's. Gives the estimate if that sets it.
    fn read_loss(
        &mut self,
        rate: Bitrate,
        reading: Reading,
        elapsed: Duration,
        signals: &Signals,
    ) -> Option<Bitrate> {
        let Signals { now, deliveries, traffic, .. } = *signals;
        if reading.newest > HELD_UP {
            self.policer.forget_losses();
            return None;
        }
        match self.policer.watch(&deliveries.packets, rate, traffic.sent.loss.into(), now) {
            Some(Verdict::Policed { is_new }) => {
                if is_new {
                    self.random_loss = 0.0;
                }
                self.capacity.rate = None;
                self.policer.limit(now)
            }
            Some(Verdict::FalseAlarm(before)) => Some(before),
            None if self.policer.may_refuse(now) => None,
            None => {
                let step = (signals.newest_loss() - self.random_loss) * elapsed.div_duration_f64(LOSS_MEMORY);
                self.random_loss = (self.random_loss + step).min(MAX_RANDOM_LOSS);
                None
            }
        }
    }

    /// One decrease answers all the marks on packets that were sent before it could show.
    fn answer_mark(&mut self, rate: Bitrate, signals: &Signals) -> Bitrate {
        if self.decreased.is_some_and(|at| signals.newest_sent() < at + SETTLING) {
            return rate;
        }
        // A link that is mostly idle is marked for other flows' queue, and has little to give.
        let used = signals.traffic.sent.meter.rate(signals.now);
        if used < ONLY_AUDIO && used < rate * IDLE {
            return rate;
        }
        let in_use = rate.min(used * UNPROVEN);
        self.tested = signals.now;
        self.trust.note_congestion(in_use, rate, signals.now);
        self.decrease(rate, in_use * MARKED_BACKOFF, in_use, signals.now)
    }

    /// The link's capacity is `share`, but no more than it was believed to be before.
    fn decrease(&mut self, rate: Bitrate, to: Bitrate, share: Bitrate, now: Time) -> Bitrate {
        self.capacity.rate =
            Some(share.min((rate * (1.0 / PROBE_BACKOFF)).max(self.capacity.rate.unwrap_or(rate))));
        self.decreased = Some(now);
        rate.min(to)
    }

    fn increase(&mut self, rate: Bitrate, elapsed: Duration, signals: &Signals) -> Bitrate {
        let is_competing = matches!(self.phase, Phase::Competing { .. });
        let per_second = if is_competing {
            self.competing_growth(rate, signals)
        } else {
            self.capacity.growth(rate, signals.tuning.growth)
        };
        let assumed = if signals.now - self.tested > UNTESTED { MIN_NEED } else { Bitrate::ZERO };
        let proven = (signals.traffic.sent.meter.rate(signals.now) * UNPROVEN).max(assumed);
        let plateau = self.capacity.plateau(signals.now).filter(|_| !is_competing).unwrap_or(proven);
        (rate + per_second * elapsed.as_secs_f64()).min(proven).min(plateau).max(rate)
    }

    fn weigh(&mut self, mut result: ProbeResult, rate: Bitrate, signals: &Signals) -> Bitrate {
        self.tested = signals.now;
        if matches!(self.phase, Phase::Clear)
            && self.bottleneck.read().newest > HELD_UP
            && !result.filled_link()
        {
            return rate;
        }
        let is_full = result.filled_link() && !result.is_blurred;
        if is_full && matches!(self.phase, Phase::Competing { .. }) {
            // In a full queue a cluster takes others' places, and its losses count as carried.
            result.arrived = result.arrived * COMPETING_BACKOFF;
        }
        let used = signals.traffic.sent.meter.rate(signals.now);
        if matches!(self.phase, Phase::Competing { .. }) && used >= ONLY_AUDIO && result.rate() > rate {
            // The queue shows that nothing is free, whatever a cluster can take from the others.
            return rate;
        }
        if let Phase::Draining { share, before, .. } = &mut self.phase {
            if !is_full {
                return rate;
            }
            // The queue and the cluster agree that the link is full, and the cluster knows at what rate.
            let found = result.rate().max((*share).min(used * UNPROVEN) * congestion::ALIKE);
            (*share, *before) = (found.min(*share), found.min(*before));
            self.capacity.rate = self.capacity.rate.min(Some(found));
            return rate.min(found * PROBE_BACKOFF);
        }
        self.capacity.note_probe(result, signals.now);
        let weighed = self.trust.weigh(result, rate, used, signals.now);
        if is_full && weighed != rate {
            self.capacity.rate = Some(weighed);
        }
        weighed
    }
}
