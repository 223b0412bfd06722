//! `gcc`: additive increase and multiplicative decrease, on the gradient of delay and on loss.
//!
//! A queue that stands and grows is congestion, and the estimate falls at once to just under the
//! rate at which packets come out of it. Loss counts only if it follows the rate. If giving way
//! does not shorten the queue, it belongs to a flow that heeds only loss, and the link competes on
//! those terms until the queue is gone.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Bitrate, Clock, Deliveries, Estimate, Finding, Path, Probing, TICK, Time, Traffic, Window,
};

use super::bottleneck::{Bottleneck, Passage, Reading};
use super::capacity::{Capacity, GROWTH, STEP};
use super::policer::{Policer, Verdict};
use super::silence::Silence;
use super::trust::Trust;
use super::{ACK_DELAY, MIN_WINDOW, breaker, ceiling};
use crate::probe::MIN_NEED;

/// The standing queue that counts as one, on a path without jitter and at the most.
const MIN_THRESHOLD: Duration = Duration::from_millis(12);
const MAX_THRESHOLD: Duration = Duration::from_millis(40);
/// The share of the measured rate that is kept. The allocator leaves a further tenth unspent.
pub(super) const BACKOFF: f64 = 0.95;
const COMPETING_BACKOFF: f64 = 0.85;
/// Without a probe, the estimate grows to at most this many times what is being sent.
pub(super) const UNPROVEN: f64 = 1.3;
/// A queue of our own making has shrunk by this time after the first decrease.
const DRAIN_TIME: Duration = Duration::from_millis(1200);
/// The time that senders take to follow a decrease.
const SETTLING: Duration = Duration::from_millis(200);
/// A link that sends less than this has little to give way with.
const ONLY_AUDIO: Bitrate = Bitrate::kbps(100);
/// Random loss is averaged over this long. It is believed up to a share at which no call works anyway.
const LOSS_MEMORY: Duration = Duration::from_secs(2);
const MAX_RANDOM_LOSS: f64 = 0.6;
/// The share of the estimate that is kept on each tick while the path is down: a tenth after a second.
const SILENT_DECAY: f64 = 0.95;
/// A radio's own queue may take this many times [`DRAIN_TIME`] to go, as its rate goes on falling.
const UNSTEADY_DRAIN: f64 = 3.0;
/// The share of a probe's finding that is doubted on an unsteady link, where one grant can carry it all.
const UNSTEADY_DOUBT: f64 = 0.3;
/// The share of its old estimate with which a path starts again. It may have become another path.
const AFTER_OUTAGE: f64 = 0.7;
/// Packets lost this much more often than usual were lost in an outage, and not only their reports.
const OUTAGE_LOSS: f64 = 0.1;
/// A backlog that comes out this many times faster than the estimate shows that a fade is over.
const RECOVERED: f64 = 1.5;
/// The share of the rate that is kept on an ECN mark, as in RFC 8511.
const MARKED_BACKOFF: f64 = 0.85;
/// A link that nothing has tested for this long may be believed to carry the smallest video, or
/// with `probe=off` paused video would never be tried again.
const UNTESTED: Duration = Duration::from_secs(5);
/// Packets that are held up for this long come out in a bunch, in which any probe looks fast.
const HELD_UP: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, Debug, Default)]
enum Phase {
    #[default]
    Clear,
    /// Giving way to a queue. `share` came out of it at first, when the estimate was `before`.
    Draining { since: Time, share: Bitrate, before: Bitrate },
    /// Sharing the queue with a flow that keeps it full. It was last seen at `queued`.
    Competing { queued: Time },
}

#[derive(Component, Debug, Default)]
pub struct Gcc {
    bottleneck: Bottleneck,
    phase: Phase,
    capacity: Capacity,
    decreased: Option<Time>,
    /// The loss that the path has with no queue and no policer.
    random_loss: f64,
    policer: Policer,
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

/// A standing queue, and what follows from it.
struct Congestion {
    reading: Reading,
    /// What went into the queue and came out of it, and what was sent over the last second.
    offered: Bitrate,
    share: Bitrate,
    used: Bitrate,
    capacity: Bitrate,
    /// The rate that would drain it.
    target: Bitrate,
    is_mild: bool,
    is_overflowing: bool,
}

pub fn estimate(
    clock: Res<Clock>,
    mut links: Query<(&mut Gcc, &mut Estimate, &mut Window, &mut Probing, &Deliveries, &Traffic, &Path)>,
) {
    for (mut gcc, mut estimate, mut window, mut probing, deliveries, traffic, path) in &mut links {
        let signals = Signals { now: clock.now(), deliveries, traffic, path };
        let mut rate = gcc.update(estimate.rate, &signals);
        if path.is_marked {
            rate = gcc.answer_mark(rate, &signals);
        }
        if let Some(finding) = probing.finding.take() {
            rate = gcc.weigh(finding, rate, &signals);
        }
        let policed = gcc.policer.limit(signals.now);
        estimate.limit = breaker::ceiling(gcc.random_loss, path).min(policed.unwrap_or(Estimate::MAX));
        rate = rate.min(estimate.limit);
        *window = window_for(rate, *window, path);
        estimate.rate = rate.clamp(Estimate::MIN, ceiling(*window, path, deliveries));
        estimate.congested =
            matches!(gcc.phase, Phase::Draining { .. }) || gcc.silence.is_down(path, signals.now);
        estimate.is_policed = policed.is_some();
        estimate.random_loss = gcc.random_loss as f32;
    }
}

/// Twice what the rate needs, unless the queue is over a second long. It shrinks slowly: QUIC
/// counts what a sudden fall lost as in flight for a while, and audio must not wait for that.
fn window_for(rate: Bitrate, last: Window, path: &Path) -> Window {
    let round_trip = path.rtt.min(path.min_rtt + Duration::from_secs(1)) + ACK_DELAY;
    Window(((rate * 2.0).bytes_in(round_trip) as u64).max(last.0 - last.0 / 64).max(MIN_WINDOW))
}

impl Gcc {
    fn update(&mut self, rate: Bitrate, signals: &Signals) -> Bitrate {
        let Signals { now, deliveries, traffic, path } = *signals;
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
        let elapsed = (now - std::mem::replace(&mut self.updated, now)).min(TICK * 15);
        let reading = self.bottleneck.read();
        let threshold = (MIN_THRESHOLD + traffic.sent.jitter * 3 / 2).min(MAX_THRESHOLD) + reading.stall / 2;
        // A link that is mostly idle is unlikely to be the cause of a queue.
        let threshold = if traffic.sent.meter.rate(now) < rate * 0.5 { threshold * 2 } else { threshold };
        let threshold = threshold + self.capacity.tolerance();

        if reading.queue > threshold {
            self.tested = now;
            self.policer.forget_losses();
            let congestion = self.congestion(rate, reading, threshold, signals);
            return congestion.map_or(rate, |congestion| self.meet(congestion, rate, elapsed, signals));
        }
        if let Some(before) = self.before_silence.take() {
            let is_outage = signals.newest_loss() > self.random_loss + OUTAGE_LOSS
                || matches!(self.phase, Phase::Draining { .. });
            self.policer.forget_losses();
            self.phase = Phase::Clear;
            return rate.max(if is_outage { before * AFTER_OUTAGE } else { before });
        }
        match self.phase {
            Phase::Draining { .. } if reading.queue > threshold / 2 && reading.gradient < 0.0 => return rate,
            // The queue went before our decrease could reach it, so it was not ours.
            Phase::Draining { since, before, .. }
                if signals.newest_sent() < since + SETTLING / 2 && rate < before * 0.8 =>
            {
                (self.phase, self.capacity.rate) = (Phase::Clear, None);
                return before;
            }
            Phase::Draining { .. } => {
                self.phase = Phase::Clear;
                self.capacity.settle();
                return self.capacity.rate.map_or(rate, |capacity| rate.max(capacity * BACKOFF));
            }
            Phase::Competing { queued } if now - queued > DRAIN_TIME => self.phase = Phase::Clear,
            Phase::Competing { .. } | Phase::Clear => {}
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
        if used < ONLY_AUDIO && used < rate * 0.5 {
            return rate;
        }
        let in_use = rate.min(used * UNPROVEN);
        self.tested = signals.now;
        self.trust.note_congestion(in_use, rate, signals.now);
        self.decrease(rate, in_use * MARKED_BACKOFF, in_use, signals.now)
    }

    /// What the queue says of the link, if there are packets enough to tell.
    fn congestion(
        &self,
        rate: Bitrate,
        reading: Reading,
        threshold: Duration,
        signals: &Signals,
    ) -> Option<Congestion> {
        let Signals { now, deliveries, traffic, .. } = *signals;
        let Passage { offered, arriving } = self.bottleneck.while_busy(threshold / 2)?;
        let share = arriving * (1.0 / (1.0 - self.random_loss));
        let used = traffic.sent.meter.rate(now);
        let is_overflowing = deliveries.packets.iter().any(|packet| packet.arrived.is_none())
            && f64::from(traffic.sent.loss) > self.random_loss * 1.5;
        let is_mild = share > offered.min(used) * 0.85;
        // Where little is being sent, a queue that lets most of it through says little of capacity.
        let capacity = if is_mild && used < rate * 0.5 { share.max(rate * 0.5) } else { share };
        // A long queue takes a deeper cut, which is given back once it is gone.
        let target = capacity * (BACKOFF - (reading.queue - threshold).as_secs_f64().min(0.3) * 0.7);
        Some(Congestion { reading, offered, used, share, capacity, target, is_mild, is_overflowing })
    }

    fn meet(
        &mut self,
        congestion: Congestion,
        rate: Bitrate,
        elapsed: Duration,
        signals: &Signals,
    ) -> Bitrate {
        let Congestion { reading, offered, used, share, capacity, target, is_mild, is_overflowing } =
            congestion;
        let now = signals.now;
        let draining = Phase::Draining { since: now, share: capacity, before: rate };
        match self.phase {
            Phase::Clear if reading.gradient < 0.0 && self.before_silence.is_none() => rate,
            Phase::Draining { before, .. } if reading.gradient < 0.0 && target > rate * RECOVERED => {
                let before = before.max(self.before_silence.unwrap_or_default());
                self.capacity.rate = Some(capacity.min(before));
                rate.max(target.min(before))
            }
            Phase::Clear => {
                self.trust.note_congestion(share, rate, now);
                self.phase = draining;
                self.decrease(rate, target, capacity, now)
            }
            Phase::Draining { since, share: first, .. } => {
                // Alone on a link, a flow gets all of it for as long as there is a queue.
                let has_given_way = (share < first * 0.85 && used < first * 0.9) || used < ONLY_AUDIO;
                let is_steady =
                    reading.trend > -0.05 && share > offered * 0.85 && share < offered * RECOVERED;
                let patience = 1.0 + (UNSTEADY_DRAIN - 1.0) * self.capacity.unsteadiness();
                // A decrease shows only in packets that were sent after it.
                let has_shown = self.decreased.is_none_or(|at| signals.newest_sent() > at + SETTLING);
                let is_stuck = (reading.trend > -0.02 && reading.gradient > -0.1) || is_overflowing;
                if now - since > DRAIN_TIME.mul_f64(patience) && has_given_way && is_steady {
                    self.before_silence = None;
                    (self.phase, self.decreased) = (Phase::Competing { queued: now }, Some(now));
                    rate.max((first * COMPETING_BACKOFF).min(share * 2.0))
                } else if (share < rate * 0.7 && !is_mild) || (has_shown && is_stuck) {
                    self.decrease(rate, target, capacity, now)
                } else {
                    rate
                }
            }
            Phase::Competing { .. } if share < offered.min(used) * 0.4 => {
                self.phase = draining;
                self.decrease(rate, target, capacity, now)
            }
            Phase::Competing { .. } => {
                self.phase = Phase::Competing { queued: now };
                let is_rested = self.decreased.is_none_or(|at| now - at > DRAIN_TIME);
                if is_rested && (is_overflowing || reading.trend > 0.15) {
                    let in_use = rate.min(used * UNPROVEN);
                    self.decrease(rate, share.max(in_use * 0.9) * COMPETING_BACKOFF, capacity, now)
                } else if used < ONLY_AUDIO {
                    // The queue may be this link's own after all. Only a probe can tell.
                    rate
                } else if reading.trend < -0.01 {
                    // If the other flows are like this one, they all hold back now and the queue goes.
                    rate
                } else {
                    self.increase(rate, elapsed, signals)
                }
            }
        }
    }

    /// The link's capacity is `share`, but no more than it was believed to be before.
    fn decrease(&mut self, rate: Bitrate, to: Bitrate, share: Bitrate, now: Time) -> Bitrate {
        self.capacity.rate =
            Some(share.min((rate * (1.0 / BACKOFF)).max(self.capacity.rate.unwrap_or(rate))));
        self.decreased = Some(now);
        rate.min(to)
    }

    fn increase(&mut self, rate: Bitrate, elapsed: Duration, signals: &Signals) -> Bitrate {
        let is_competing = matches!(self.phase, Phase::Competing { .. });
        let per_second = if is_competing { STEP.min(rate * GROWTH) } else { self.capacity.growth(rate) };
        let assumed = if signals.now - self.tested > UNTESTED { MIN_NEED } else { Bitrate::ZERO };
        let proven = (signals.traffic.sent.meter.rate(signals.now) * UNPROVEN).max(assumed);
        (rate + per_second * elapsed.as_secs_f64()).min(proven).max(rate)
    }

    fn weigh(&mut self, mut finding: Finding, rate: Bitrate, signals: &Signals) -> Bitrate {
        self.tested = signals.now;
        if matches!(self.phase, Phase::Clear)
            && self.bottleneck.read().newest > HELD_UP
            && !finding.filled_link()
        {
            return rate;
        }
        let is_full = finding.filled_link() && !finding.is_blurred;
        if is_full && matches!(self.phase, Phase::Competing { .. }) {
            // In a full queue a cluster takes others' places, and its losses count as carried.
            finding.arrived = finding.arrived * COMPETING_BACKOFF;
        }
        let used = signals.traffic.sent.meter.rate(signals.now);
        if matches!(self.phase, Phase::Competing { .. }) && used >= ONLY_AUDIO && finding.rate() > rate {
            // The queue shows that nothing is free, whatever a cluster can take from the others.
            return rate;
        }
        if let Phase::Draining { share, before, .. } = &mut self.phase {
            if !is_full {
                return rate;
            }
            // The queue and the cluster agree that the link is full, and the cluster knows at what rate.
            let found = finding.rate();
            (*share, *before) = (found.min(*share), found.min(*before));
            self.capacity.rate = self.capacity.rate.min(Some(found));
            return rate.min(found * BACKOFF);
        }
        let weighed = self.trust.weigh(finding, rate, used, signals.now);
        let doubt = if rate < MIN_NEED { 0.0 } else { UNSTEADY_DOUBT * self.capacity.unsteadiness() };
        let weighed = weighed.min(rate).max(weighed * (1.0 - doubt));
        if is_full && weighed != rate {
            self.capacity.rate = Some(weighed);
        }
        weighed
    }
}
