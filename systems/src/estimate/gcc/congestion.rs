//! What `gcc` does about a standing queue: give way to it, or compete with the flow that keeps it.

use std::time::Duration;

use tactus_components::{Bitrate, Time};

use super::bottleneck::{Passage, Reading};
use super::capacity::STEP;
use super::{Gcc, IDLE, ONLY_AUDIO, Phase, Signals, UNPROVEN};

/// Each second of queue takes this much more off than the backoff does, so that a long queue drains
/// about as soon as a short one. It is given back afterwards.
const CUT_PER_SECOND: f64 = 0.7;
/// It takes no more than this, which leaves sound and small video room while the queue drains.
const MAX_CUT: f64 = 0.45;
/// The share that is kept on a loss beside a flow that heeds only loss. It is more than Reno's half,
/// since this flow grows back more slowly.
pub(super) const COMPETING_BACKOFF: f64 = 0.85;
/// The increase per second, as a share, of a rate that such a flow has squeezed. Its start looks like
/// a fade, so the link has given up far more than it had to.
const COMPETING_GROWTH: f64 = 0.3;
/// A rate over a few packets is this near another without being different.
pub(super) const ALIKE: f64 = 0.85;
/// A rate that was set, and not measured, has changed once it is under this share of what it was.
const LOWERED: f64 = 0.9;
/// A queue of our own making has shrunk by this time after the first decrease.
const DRAIN_TIME: Duration = Duration::from_millis(1200);
/// A radio's own queue may take this many times as long, as its rate goes on falling.
const FADING_DRAIN: u32 = 3;
/// The time that senders take to follow a decrease.
pub(super) const SETTLING: Duration = Duration::from_millis(200);
/// A queue is judged to be another flow's only on packets sent this long after giving way, by when
/// even a slow encoder has followed.
const FOLLOWED: Duration = SETTLING.saturating_mul(3);
/// A packet sent within this long of a decrease still left at the old rate.
const UNFOLLOWED: Duration = Duration::from_millis(100);
/// A queue under this fraction of the threshold is as good as empty, so the link may have been idle.
const EMPTY_FRACTION: u32 = 2;
/// Loss this many times the path's own comes from a full queue.
const OVERFLOW: f64 = 1.5;
/// A shorter queue than this is no fade, however little comes out: it freezes nothing.
const FADE_QUEUE: Duration = Duration::from_millis(80);
/// A backlog that comes out this many times faster than the estimate shows that a fade is over.
const RECOVERED: f64 = 1.5;
/// While a queue drains, a rate under this share of the first shows that the link is still falling.
const STILL_FALLING: f64 = 0.7;
/// A capacity under this share of the estimate is a fall, which growth should not find again.
const FALL: f64 = 0.6;
/// No competing flow takes so much that under this share gets through. The link itself has fallen.
const COLLAPSE: f64 = 0.4;
/// A cut to under this share is undone if the queue proves not to be ours. Growth makes up a smaller one.
const DEEP_CUT: f64 = 0.8;
/// A competing flow takes back at most this many times what gets through, or it would overflow the queue.
const MAX_RETAKEN: f64 = 2.0;

// Seconds of queue gained in a second.
/// A queue that shrinks more slowly than this, although we gave way, is being kept full by another flow.
const KEPT_FULL: f64 = -0.05;
/// One that has lately shrunk more slowly than this is hardly draining, and takes a further cut.
const STUCK_TREND: f64 = -0.02;
/// It is spared if it shrinks faster than this just now, since the last cut has begun to work.
const STUCK_GRADIENT: f64 = -0.1;
/// A shared queue that grows faster than this is about to overflow.
const SURGING: f64 = 0.15;
/// One that shrinks faster than this may be shared with flows like ours, which all hold back until it goes.
const EBBING: f64 = -0.01;

/// A standing queue, and what follows from it.
#[derive(Clone, Copy)]
pub(super) struct Congestion {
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

impl Gcc {
    /// What the queue says of the link, if there are packets enough to tell.
    pub(super) fn congestion(
        &self,
        rate: Bitrate,
        reading: Reading,
        threshold: Duration,
        signals: &Signals,
    ) -> Option<Congestion> {
        let Signals { now, deliveries, traffic, .. } = *signals;
        let Passage { offered, arriving } = self.bottleneck.while_busy(threshold / EMPTY_FRACTION)?;
        let share = arriving * (1.0 / (1.0 - self.random_loss));
        let used = traffic.sent.meter.rate(now);
        let is_overflowing = deliveries.packets.iter().any(|packet| packet.arrived.is_none())
            && f64::from(traffic.sent.loss) > self.random_loss * OVERFLOW;
        let is_mild = share > offered.min(used) * ALIKE;
        // Where little is being sent, a queue that lets most of it through says little of capacity.
        let capacity = if is_mild && used < rate * IDLE { share.max(rate * IDLE) } else { share };
        let cut = ((reading.queue - threshold).as_secs_f64() * CUT_PER_SECOND).min(MAX_CUT);
        let target = capacity * (signals.tuning.backoff - cut);
        Some(Congestion { reading, offered, used, share, capacity, target, is_mild, is_overflowing })
    }

    /// The estimate that answers `congestion`.
    pub(super) fn meet(
        &mut self,
        congestion: Congestion,
        rate: Bitrate,
        elapsed: Duration,
        signals: &Signals,
    ) -> Bitrate {
        let Congestion { reading, offered, used, share, capacity, target, is_mild, .. } = congestion;
        let now = signals.now;
        // What holds up a link that is mostly idle is a stall, which a lower rate would not shorten.
        let was_busy = match self.phase {
            Phase::Clear => used >= rate * IDLE,
            Phase::Draining { before, .. } => used >= before * IDLE,
            Phase::Competing { .. } => false,
        };
        if was_busy && !is_mild && reading.queue > FADE_QUEUE {
            self.fades.note(used.max(offered.min(self.before_silence.unwrap_or_default())), share, now);
        }
        let draining = Phase::Draining { since: now, share: capacity, before: rate };
        match self.phase {
            Phase::Clear if reading.gradient < 0.0 && self.before_silence.is_none() => rate,
            Phase::Clear => {
                self.trust.note_congestion(share, rate, now);
                self.phase = draining;
                self.decrease(rate, target, capacity, now)
            }
            // TCP holds all that follows a loss and then lets it out at once, at no rate of the link's.
            Phase::Draining { .. } if signals.path.is_tunnelled && reading.gradient < 0.0 => rate,
            Phase::Draining { before, share: first, .. }
                if reading.gradient < 0.0 && target > rate * RECOVERED =>
            {
                let before = before.max(self.before_silence.unwrap_or_default());
                self.capacity.rate = Some(capacity.min(before));
                // A few packets may come out fast in mid-fade, so the rest waits until the queue has gone.
                rate.max(target.min(before).min(first))
            }
            Phase::Draining { since, share: first, .. }
                if self.is_kept_full(congestion, since, first, signals) =>
            {
                self.before_silence = None;
                (self.phase, self.decreased) = (Phase::Competing { queued: now }, Some(now));
                rate.max((first * COMPETING_BACKOFF).min(share * MAX_RETAKEN))
            }
            Phase::Draining { share: first, before, .. } if !is_mild && share < first * STILL_FALLING => {
                // Giving way has yet to begin.
                self.phase = Phase::Draining { since: now, share: capacity, before };
                self.decrease(rate, target, capacity, now)
            }
            Phase::Draining { .. }
                if (!is_mild && target < rate * LOWERED) || self.is_stuck(congestion, signals) =>
            {
                self.decrease(rate, target, capacity, now)
            }
            Phase::Draining { .. } => rate,
            Phase::Competing { .. } if share < offered.min(used) * COLLAPSE => {
                self.phase = draining;
                self.decrease(rate, target, capacity, now)
            }
            Phase::Competing { .. } => self.compete(congestion, rate, elapsed, signals),
        }
    }

    /// Whether giving way since `since`, when `first` came out of the queue, has left it to another flow.
    fn is_kept_full(&self, congestion: Congestion, since: Time, first: Bitrate, signals: &Signals) -> bool {
        let Congestion { reading, offered, used, share, .. } = congestion;
        let patience = if self.fades.limit(signals.now).is_some() { FADING_DRAIN } else { 1 };
        let has_waited =
            signals.now - since > DRAIN_TIME * patience && signals.newest_sent() > since + FOLLOWED;
        // Alone on a link, a flow gets all of it for as long as there is a queue.
        let has_given_way = (share < first * ALIKE && used < first * LOWERED) || used < ONLY_AUDIO;
        let is_steady = reading.trend > KEPT_FULL && share > offered * ALIKE && share < offered * RECOVERED;
        has_waited && has_given_way && is_steady
    }

    /// Whether the last decrease was too small. It shows only in packets that were sent after it.
    fn is_stuck(&self, Congestion { reading, is_overflowing, .. }: Congestion, signals: &Signals) -> bool {
        self.decreased.is_none_or(|at| signals.newest_sent() > at + SETTLING)
            && ((reading.trend > STUCK_TREND && reading.gradient > STUCK_GRADIENT) || is_overflowing)
    }

    fn compete(
        &mut self,
        congestion: Congestion,
        rate: Bitrate,
        elapsed: Duration,
        signals: &Signals,
    ) -> Bitrate {
        let Congestion { reading, used, share, capacity, is_overflowing, .. } = congestion;
        let now = signals.now;
        self.phase = Phase::Competing { queued: now };
        if self.is_rested(now) && (is_overflowing || reading.trend > SURGING) {
            let in_use = rate.min(used * UNPROVEN);
            self.decrease(rate, share.max(in_use * LOWERED) * COMPETING_BACKOFF, capacity, now)
        } else if used < ONLY_AUDIO || reading.trend < EBBING {
            // With only audio, the queue may be this link's own after all. Only a probe can tell.
            rate
        } else {
            self.increase(rate, elapsed, signals)
        }
    }

    fn is_rested(&self, now: Time) -> bool {
        self.decreased.is_none_or(|at| now - at > DRAIN_TIME)
    }

    /// The increase per second while competing. It is slow after a decrease, so that a queue that
    /// is this link's own after all can drain.
    pub(super) fn competing_growth(&self, rate: Bitrate, signals: &Signals) -> Bitrate {
        STEP.min(rate * if self.is_rested(signals.now) { COMPETING_GROWTH } else { signals.tuning.growth })
    }

    /// Ends a phase once the queue is under `threshold`. Gives the estimate if that sets it.
    pub(super) fn after_queue(
        &mut self,
        rate: Bitrate,
        reading: Reading,
        threshold: Duration,
        signals: &Signals,
    ) -> Option<Bitrate> {
        match self.phase {
            Phase::Draining { .. }
                if reading.queue > threshold / EMPTY_FRACTION && reading.gradient < 0.0 =>
            {
                Some(rate)
            }
            // The queue went before our decrease could reach it, so it was not ours.
            Phase::Draining { since, before, .. }
                if signals.newest_sent() < since + UNFOLLOWED && rate < before * DEEP_CUT =>
            {
                (self.phase, self.capacity.rate) = (Phase::Clear, None);
                Some(before)
            }
            Phase::Draining { before, .. } => {
                self.phase = Phase::Clear;
                if let Some(capacity) = self.capacity.rate.filter(|capacity| *capacity < before * FALL) {
                    self.capacity.note_fall(capacity, signals.now);
                }
                Some(self.capacity.rate.map_or(rate, |capacity| rate.max(capacity * signals.tuning.backoff)))
            }
            Phase::Competing { queued } if signals.now - queued > DRAIN_TIME => {
                self.phase = Phase::Clear;
                None
            }
            Phase::Competing { .. } | Phase::Clear => None,
        }
    }
}
