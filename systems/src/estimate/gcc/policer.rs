//! Keeps a link under the rate of a policer, which refuses packets without queueing them.
//!
//! The limit is held for a while and then relaxed, in case the policer has gone. A limit under which
//! the loss goes on as before was a false alarm, and is taken back.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tactus_components::{Bitrate, Delivery, Estimate, Time};

use super::bucket::{Fit, LossHistory, MAX_RUNS};

/// What a fit must show to be believed. Random loss reaches a separation of 0.77 over ten runs, and
/// of 0.68 over thirty.
#[derive(Clone, Copy)]
struct Proof {
    runs: usize,
    separation: f64,
    loss: f64,
}

/// Any of these will do: the fewer the runs, the cleaner the fit or the heavier the loss must be.
/// Under 3%, loss is cheaper to repair than to avoid.
const PROOFS: [Proof; 4] = [
    Proof { runs: 6, separation: 0.9, loss: 0.4 },
    Proof { runs: 10, separation: 0.92, loss: 0.03 },
    Proof { runs: 12, separation: 0.82, loss: 0.3 },
    Proof { runs: ENOUGH_RUNS, separation: 0.82, loss: 0.03 },
];
/// Meeting a known policer again takes less, since a false alarm then costs only a little rate.
const REMINDER: Proof = Proof { runs: 4, separation: 0.8, loss: 0.05 };
/// Loss that fits no bucket after this many runs is random: a policer would stand out by then.
const ENOUGH_RUNS: usize = 24;
/// Loss that few radios explain. A lower rate is tried whatever the fit, since jitter or other
/// flows before a policer hide its bucket.
const HEAVY_LOSS: f64 = 0.45;
/// How long that is not tried again, once it has failed. Each try costs a very lossy link its rate for a while.
const HEAVY_LOSS_REST: Duration = Duration::from_secs(60);
/// Loss that keeps this share of itself under the limit does not follow the rate.
const UNMOVED: f64 = 0.5;
/// The share of the policed rate that is used. Reports and acknowledgements take the rest.
const MARGIN: f64 = 0.98;
/// The share that is kept of a limit that proved too high. The fit was close, so a small step will do.
const CORRECTION: f64 = 0.93;
/// A bucket smaller than a packet refuses some at any rate, so corrections stop at this share of its rate.
const LEAST_MARGIN: f64 = 0.88;
/// How long the limit holds at first. Meeting the policer again costs a stutter, and its rate seldom changes.
const FIRST_HOLD: Duration = Duration::from_secs(30);
/// A policer that has been met twice is there to stay.
const LATER_HOLD: Duration = Duration::from_secs(60);
/// With less loss than this, it may be only the bursts that were refused, and the policer's rate may
/// be well above the fit's.
const SLIGHT_LOSS: f64 = 0.25;
/// The first hold is then just long enough to show the limit's effect.
const BRIEF_HOLD: Duration = Duration::from_secs(1);
/// After the hold the limit rises, slowly at first so that a policer is met gently. It has doubled
/// after this long, and ends there.
const RELAXING: Duration = Duration::from_secs(15);
/// A fit costs tens of microseconds, so a link with steady random loss gets one only this often.
const FIT_SPACING: Duration = Duration::from_millis(300);

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Limit {
    rate: Bitrate,
    /// The most that a closer fit may raise it to.
    most: Bitrate,
    since: Time,
    hold: Duration,
    /// Whether reports have reached the packets that were sent under it.
    has_shown: bool,
    /// The estimate and the loss without it.
    before: Bitrate,
    #[serde(with = "super::exact")]
    loss: f64,
}

/// What the loss has just shown.
#[derive(Clone, Copy, Debug)]
pub(super) enum Verdict {
    Policed {
        is_new: bool,
    },
    /// The estimate should be this again.
    FalseAlarm(Bitrate),
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Policer {
    history: LossHistory,
    limit: Option<Limit>,
    next_fit: Time,
    next_trial: Time,
}

impl Policer {
    /// The most that may be sent, if a policer is known.
    pub fn limit(&self, now: Time) -> Option<Bitrate> {
        let limit = self.limit?;
        let relaxed = (now - (limit.since + limit.hold)).div_duration_f64(RELAXING);
        (relaxed < 1.0).then(|| (limit.rate * (1.0 + relaxed * relaxed)).max(Estimate::MIN))
    }

    /// Whether the newest losses may be the policer's.
    pub fn may_refuse(&self, now: Time) -> bool {
        self.limit.is_some_and(|limit| !limit.has_shown || now > limit.since + limit.hold)
    }

    /// Loss behind a queue is the queue's.
    pub fn forget_losses(&mut self) {
        self.history.clear();
    }

    /// Reads the deliveries of a link that has no queue, is estimated at `rate` and has lately had `loss`.
    pub fn watch(&mut self, packets: &[Delivery], rate: Bitrate, loss: f64, now: Time) -> Option<Verdict> {
        if self.limit(now).is_none() {
            self.limit = None;
        }
        self.history.record(packets, loss);
        if let Some(limit) = self.limit.as_mut().filter(|limit| !limit.has_shown)
            && packets.last()?.sent > limit.since
        {
            limit.has_shown = true;
            self.history.clear();
        }
        if now < self.next_fit || packets.iter().all(|packet| packet.arrived.is_some()) {
            return None;
        }
        let is_relaxed = self.limit.is_some_and(|limit| now > limit.since + limit.hold);
        let reminder = self.may_refuse(now).then_some(REMINDER);
        let fit = self.history.fit(reminder.unwrap_or(PROOFS[0]).runs)?;
        let fits = |it: Proof| fit.runs >= it.runs && fit.separation >= it.separation && fit.loss >= it.loss;
        let is_heavy = fit.runs == MAX_RUNS && fit.loss > HEAVY_LOSS && now >= self.next_trial;
        if reminder.is_some_and(fits) || PROOFS.into_iter().any(fits) {
            return Some(self.impose(fit, rate, now));
        }
        if fit.runs < ENOUGH_RUNS {
            return None;
        }
        self.next_fit = now + FIT_SPACING;
        match self.limit {
            Some(limit) if !self.may_refuse(now) && fit.loss > limit.loss * UNMOVED => {
                (self.limit, self.next_trial) = (None, now + HEAVY_LOSS_REST);
                Some(Verdict::FalseAlarm(limit.before))
            }
            Some(_) if is_relaxed && fit.loss > self.limit?.loss * UNMOVED => {
                Some(self.impose(fit, rate, now))
            }
            None if is_heavy => Some(self.impose(fit, rate, now)),
            _ => None,
        }
    }

    fn impose(&mut self, fit: Fit, estimate: Bitrate, now: Time) -> Verdict {
        let rate = fit.rate * MARGIN;
        let fresh = Limit {
            rate,
            most: Estimate::MAX,
            since: now,
            hold: FIRST_HOLD,
            has_shown: false,
            before: estimate,
            loss: fit.loss,
        };
        let is_new = self.limit.is_none();
        self.limit = Some(match self.limit {
            None if fit.loss < SLIGHT_LOSS => Limit { hold: BRIEF_HOLD, ..fresh },
            None => fresh,
            // More of the same losses give a closer rate.
            Some(old) if !old.has_shown => Limit { rate: rate.min(old.most), ..old },
            Some(old) => {
                let (most, hold) = if now > old.since + old.hold {
                    (estimate.max(old.rate), LATER_HOLD)
                } else {
                    ((old.rate * CORRECTION).max(fit.rate * LEAST_MARGIN).min(old.rate), old.hold)
                };
                Limit {
                    rate: rate.min(most),
                    most,
                    hold,
                    before: old.before,
                    loss: old.loss.max(fit.loss),
                    ..fresh
                }
            }
        });
        Verdict::Policed { is_new }
    }
}
