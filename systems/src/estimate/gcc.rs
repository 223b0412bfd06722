//! `gcc`: additive increase and multiplicative decrease, on the gradient of delay and on loss.
//!
//! A queue that stands and grows is congestion, and the estimate falls at once to just under the
//! rate at which packets come out of it. Loss counts only with a queue behind it. If giving way
//! does not shorten the queue, it belongs to a flow that heeds only loss, and the link competes on
//! those terms until the queue is gone.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Bitrate, Clock, Deliveries, Estimate, Finding, Path, Probing, TICK, Time, Traffic, Window,
};

use super::bottleneck::{Bottleneck, Reading};
use super::{ACK_DELAY, MIN_WINDOW, ceiling};

/// The standing queue that counts as one, on a path without jitter and at the most.
const MIN_THRESHOLD: Duration = Duration::from_millis(12);
const MAX_THRESHOLD: Duration = Duration::from_millis(50);
/// The share of the measured rate that is kept. The allocator leaves a further tenth unspent.
const BACKOFF: f64 = 0.95;
const COMPETING_BACKOFF: f64 = 0.85;
/// The increase per second near the last known capacity. It is the same for all flows, which is
/// what evens out their shares.
const STEP: Bitrate = Bitrate::kbps(40);
/// The increase per second, as a share, on a link too thin for [`STEP`] and on one far from full.
const GROWTH: f64 = 0.12;
/// Without a probe, the estimate grows to at most this many times what is being sent.
const UNPROVEN: f64 = 1.3;
/// A queue of our own making has shrunk by this time after the first decrease.
const DRAIN_TIME: Duration = Duration::from_millis(1200);
/// Congestion this soon after a probe raised the estimate shows that other flows were using what
/// it found. Probes then count for little during [`WARY`], unless they find far more.
const OVERREACH: Duration = Duration::from_secs(3);
const WARY: Duration = Duration::from_secs(15);
/// Loss that no radio explains: a policer, which drops without queueing.
const POLICED_LOSS: f64 = 0.4;
/// Reports that stay away this much longer than a round trip mean that the path is down.
const SILENCE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, Default)]
enum Phase {
    #[default]
    Clear,
    /// Giving way to a queue. `share` is the rate that came out of it at first.
    Draining { since: Time, share: Bitrate },
    /// Sharing the queue with a flow that keeps it full. It was last seen at `queued`.
    Competing { queued: Time },
}

#[derive(Component, Debug, Default)]
pub struct Gcc {
    bottleneck: Bottleneck,
    phase: Phase,
    /// The rate at which the link was last found full.
    capacity: Option<Bitrate>,
    decreased: Option<Time>,
    /// The loss that the path has with no queue.
    random_loss: f64,
    /// The rate that the last probe found, if that was less than the estimate.
    doubt: Option<Bitrate>,
    has_probed: bool,
    /// When a probe last raised the estimate.
    raised: Option<Time>,
    wary_until: Time,
    /// When deliveries were last read, and when the peer last owed no report.
    updated: Time,
    answered: Time,
}

/// What the estimator sees of its link on one tick.
struct Signals<'a> {
    now: Time,
    deliveries: &'a Deliveries,
    traffic: &'a Traffic,
    path: &'a Path,
}

pub fn estimate(
    clock: Res<Clock>,
    mut links: Query<(&mut Gcc, &mut Estimate, &mut Window, &mut Probing, &Deliveries, &Traffic, &Path)>,
) {
    for (mut gcc, mut estimate, mut window, mut probing, deliveries, traffic, path) in &mut links {
        let signals = Signals { now: clock.now(), deliveries, traffic, path };
        let mut rate = gcc.update(estimate.rate, &signals);
        if let Some(finding) = probing.finding.take() {
            rate = gcc.weigh(finding, rate, &signals);
        }
        *window = window_for(rate, *window, path);
        estimate.rate = rate.clamp(Estimate::MIN, ceiling(*window, path, deliveries));
        estimate.congested = matches!(gcc.phase, Phase::Draining { .. }) || gcc.is_silent(&signals);
    }
}

/// Twice what the rate needs, unless the queue is over a second long. It shrinks slowly: QUIC
/// counts what a sudden fall lost as in flight for a while, and audio must not wait for that.
fn window_for(rate: Bitrate, last: Window, path: &Path) -> Window {
    let round_trip = path.rtt.min(path.min_rtt + Duration::from_secs(1)) + ACK_DELAY * 2;
    Window(((rate * 2.0).bytes_in(round_trip) as u64).max(last.0 - last.0 / 64).max(MIN_WINDOW))
}

impl Gcc {
    fn update(&mut self, rate: Bitrate, signals: &Signals) -> Bitrate {
        let Signals { now, deliveries, traffic, .. } = *signals;
        if !deliveries.packets.is_empty() || deliveries.in_flight < MIN_WINDOW as usize / 4 {
            self.answered = now;
        }
        if deliveries.packets.is_empty() {
            return if self.is_silent(signals) { rate * 0.95 } else { rate };
        }
        let elapsed = (now - std::mem::replace(&mut self.updated, now)).min(TICK * 15);
        let loss = f64::from(traffic.sent.loss);
        self.bottleneck.record(&deliveries.packets, rate, loss, now);
        let reading = self.bottleneck.read();
        let threshold = (MIN_THRESHOLD + traffic.sent.jitter * 2).min(MAX_THRESHOLD);

        if reading.queue > threshold {
            return self.meet_queue(rate, reading, threshold, elapsed, signals);
        }
        match self.phase {
            Phase::Draining { .. } if reading.queue > threshold / 2 && reading.gradient < 0.0 => return rate,
            Phase::Draining { .. } => {
                self.phase = Phase::Clear;
                return self.capacity.map_or(rate, |capacity| rate.max(capacity * BACKOFF));
            }
            Phase::Competing { queued } if now - queued > DRAIN_TIME => self.phase = Phase::Clear,
            Phase::Competing { .. } | Phase::Clear => {}
        }
        self.random_loss += (loss.min(POLICED_LOSS) - self.random_loss) * elapsed.as_secs_f64() / 2.0;
        if loss > POLICED_LOSS && self.random_loss > POLICED_LOSS / 2.0 {
            let delivered = traffic.sent.meter.rate(now) * (1.0 - loss);
            return rate.min(delivered.max(Estimate::START * 0.5));
        }
        self.increase(rate, elapsed, signals)
    }

    fn meet_queue(
        &mut self,
        rate: Bitrate,
        reading: Reading,
        threshold: Duration,
        elapsed: Duration,
        signals: &Signals,
    ) -> Bitrate {
        let Signals { now, deliveries, traffic, .. } = *signals;
        let Some(arriving) = self.bottleneck.rate_while_busy(threshold / 2) else { return rate };
        let share = arriving * (1.0 / (1.0 - self.random_loss));
        let is_overflowing = deliveries.packets.iter().any(|packet| packet.arrived.is_none())
            && f64::from(traffic.sent.loss) > self.random_loss * 1.5;
        // A decrease shows only in packets that were sent after it.
        let newest = deliveries.packets.last().map_or(now, |packet| packet.sent);
        let has_shown = self.decreased.is_none_or(|at| newest > at + TICK * 10);
        // A long queue takes a deeper cut, which is given back once it is gone.
        let drained = share * (BACKOFF - (reading.queue - threshold).as_secs_f64().min(0.3) * 0.7);

        match self.phase {
            Phase::Clear if reading.gradient < 0.0 => rate,
            Phase::Clear => {
                if self.raised.is_some_and(|at| now - at < OVERREACH) {
                    self.wary_until = now + WARY;
                }
                self.phase = Phase::Draining { since: now, share };
                self.decrease(rate, drained, share, now)
            }
            Phase::Draining { since, share: first } => {
                // Alone on a link, a flow gets all of it for as long as there is a queue.
                let has_given_way = share < first * 0.85 && traffic.sent.meter.rate(now) < first * 0.9;
                let is_steady = reading.trend > -0.05 && share > traffic.sent.meter.rate(now) * 0.75;
                if now - since > DRAIN_TIME && has_given_way && is_steady && share > Estimate::START * 0.2 {
                    self.phase = Phase::Competing { queued: now };
                    self.decreased = Some(now);
                    rate.max((first * COMPETING_BACKOFF).min(share * 2.0))
                } else if share < rate * 0.7 || (has_shown && (reading.trend > -0.02 || is_overflowing)) {
                    self.decrease(rate, drained, share, now)
                } else {
                    rate
                }
            }
            Phase::Competing { .. } => {
                self.phase = Phase::Competing { queued: now };
                let is_rested = self.decreased.is_none_or(|at| now - at > DRAIN_TIME);
                if share < traffic.sent.meter.rate(now) * 0.4 {
                    self.phase = Phase::Draining { since: now, share };
                    self.decrease(rate, drained, share, now)
                } else if is_rested && (is_overflowing || reading.trend > 0.15) {
                    self.decrease(rate, share.max(rate * 0.9) * COMPETING_BACKOFF, share, now)
                } else {
                    self.increase(rate, elapsed, signals)
                }
            }
        }
    }

    fn decrease(&mut self, rate: Bitrate, to: Bitrate, share: Bitrate, now: Time) -> Bitrate {
        self.capacity = Some(share.min(rate * (1.0 / BACKOFF)).max(share.min(self.capacity.unwrap_or(rate))));
        self.decreased = Some(now);
        rate.min(to)
    }

    fn increase(&mut self, rate: Bitrate, elapsed: Duration, signals: &Signals) -> Bitrate {
        let is_near_capacity = matches!(self.phase, Phase::Competing { .. })
            || self.capacity.is_some_and(|capacity| rate < capacity * UNPROVEN);
        let per_second = if is_near_capacity { STEP.min(rate * GROWTH) } else { rate * GROWTH };
        let proven = signals.traffic.sent.meter.rate(signals.now) * UNPROVEN;
        (rate + per_second * elapsed.as_secs_f64()).min(proven).max(rate)
    }

    /// Takes a probe's finding into the estimate.
    fn weigh(&mut self, finding: Finding, rate: Bitrate, signals: &Signals) -> Bitrate {
        let is_first = !std::mem::replace(&mut self.has_probed, true);
        let doubt = self.doubt.take();
        if matches!(self.phase, Phase::Draining { .. }) {
            return rate;
        }
        if !finding.filled_link() {
            return self.raise(rate, finding.rate(), signals.now);
        }
        let found = finding.rate() * BACKOFF;
        let used = signals.traffic.sent.meter.rate(signals.now);
        if is_first {
            self.capacity = Some(finding.rate());
            found
        } else if found < rate {
            // One slow cluster may have met a hiccup. Two in a row have met the bottleneck.
            self.doubt = Some(found);
            doubt.map_or(rate, |earlier| rate.min(found.max(earlier).max(used * UNPROVEN)))
        } else {
            // A burst pushes other flows aside, so on a busy link it finds more than is free.
            let free = if used < rate * 0.7 || found > rate * 2.0 { found } else { (rate + found) * 0.5 };
            let raised = self.raise(rate, free, signals.now);
            self.capacity = Some(raised);
            raised
        }
    }

    fn raise(&mut self, rate: Bitrate, found: Bitrate, now: Time) -> Bitrate {
        if found > rate * 1.15 {
            self.raised = Some(now);
        }
        let is_doubtful = now < self.wary_until && found < rate * 2.5;
        rate.max(if is_doubtful { found.min(rate + STEP) } else { found })
    }

    fn is_silent(&self, signals: &Signals) -> bool {
        signals.now - self.answered > SILENCE + signals.path.rtt
    }
}
