//! The packets of a stream that are missing on this hop.

use std::collections::VecDeque;
use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Counters, Datagram, Nack, Outbox, Seq, StreamId, TICK, Time};

use super::RESEND_WINDOW;

/// A gap wider than this is an outage. No cache holds that much, so it is not tracked.
const MAX_MISSING: usize = 1024;

#[derive(Clone, Copy, Debug)]
pub struct Missing {
    pub seq: Seq,
    pub noticed: Time,
    pub asked: Option<Time>,
}

#[derive(Component, Debug)]
pub struct Gaps {
    next: Seq,
    /// Oldest first.
    missing: VecDeque<Missing>,
    /// How many more packets may be asked for.
    budget: f32,
    /// Packets that were sent since the last tick, lost ones included.
    sent_lately: u32,
    /// How long a frame that has been overtaken is waited for. The active variant sets it.
    pub patience: Duration,
}

impl Gaps {
    /// Packets a second that any stream may ask for.
    pub const RATE_CAP: f32 = 50.0;

    pub fn new(first: Seq) -> Self {
        Self {
            next: first,
            missing: VecDeque::new(),
            budget: Self::RATE_CAP,
            sent_lately: 0,
            patience: RESEND_WINDOW,
        }
    }

    /// Returns false for a packet that has come before, or that was no longer waited for.
    pub fn record(&mut self, seq: Seq, at: Time) -> bool {
        let Ok(skipped) = usize::try_from(seq.since(self.next)) else {
            let place = self.missing.iter().position(|missing| missing.seq == seq);
            return place.and_then(|place| self.missing.remove(place)).is_some();
        };
        if self.missing.len() + skipped > MAX_MISSING {
            self.missing.clear();
        } else {
            self.missing.extend((0..skipped).map(|n| Missing {
                seq: self.next.plus(n as i32),
                noticed: at,
                asked: None,
            }));
            self.sent_lately = self.sent_lately.saturating_add(skipped as u32 + 1);
        }
        self.next = seq.plus(1);
        true
    }

    pub fn is_empty(&self) -> bool {
        self.missing.is_empty()
    }

    /// Stops waiting for the packets that `is_hopeless` picks.
    pub fn forget(&mut self, is_hopeless: impl Fn(&Missing) -> bool) {
        self.missing.retain(|missing| !is_hopeless(missing));
    }

    /// Adds a tick's worth of budget: the rate cap, or `per_packet` for each packet of the stream if
    /// that is more. At most `ceiling` is saved up.
    pub fn refill(&mut self, per_packet: f32, ceiling: f32) {
        let earned = (std::mem::take(&mut self.sent_lately) as f32 * per_packet)
            .max(Self::RATE_CAP * TICK.as_secs_f32());
        self.budget = (self.budget + earned).min(ceiling);
    }

    /// Whether a packet that was never asked for is left with no budget to ask for it.
    pub fn is_starved(&self) -> bool {
        self.budget < 1.0 && self.missing.iter().any(|missing| missing.asked.is_none())
    }

    /// The packets that were asked for in the `span` before now, and are still missing.
    pub fn asked_within(&self, span: Duration, now: Time) -> impl Iterator<Item = Seq> + '_ {
        let is_recent = move |missing: &&Missing| missing.asked.is_some_and(|at| now - at < span);
        self.missing.iter().filter(is_recent).map(|missing| missing.seq)
    }

    /// Takes up to `at_most` packets that were not asked for within `retry_after`, oldest first.
    pub fn ask(&mut self, now: Time, retry_after: Duration, at_most: usize) -> Vec<Seq> {
        let due =
            self.missing.iter_mut().filter(|missing| missing.asked.is_none_or(|at| now - at >= retry_after));
        let asked: Vec<Seq> = due
            .take(at_most.min(self.budget as usize))
            .map(|missing| {
                missing.asked = Some(now);
                missing.seq
            })
            .collect();
        self.budget -= asked.len() as f32;
        asked
    }
}

pub(super) fn send_nack(stream: StreamId, missing: Vec<Seq>, outbox: &mut Outbox, counters: &mut Counters) {
    counters.nacks_sent += missing.len() as u64;
    outbox.datagrams.push(Datagram::Nack(Nack { stream, missing }));
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn exactly_the_packets_that_never_came_are_asked_for(
            first in prop_oneof![any::<u32>(), u32::MAX - 40..],
            arrivals in prop::collection::vec(0..40i32, 1..60),
        ) {
            let mut gaps = Gaps::new(Seq(first));
            for &n in &arrivals {
                gaps.record(Seq(first).plus(n), Time::ZERO);
            }
            let highest = *arrivals.iter().max().unwrap();
            let expected: Vec<_> = (0..highest).filter(|n| !arrivals.contains(n)).map(|n| Seq(first).plus(n)).collect();
            prop_assert_eq!(gaps.ask(Time::ZERO, TICK, usize::MAX), expected);
            prop_assert_eq!(gaps.ask(Time::ZERO, TICK, usize::MAX), []);
        }
    }

    #[test]
    fn a_huge_jump_is_not_tracked() {
        let mut gaps = Gaps::new(Seq(0));
        gaps.record(Seq(2_000_000_000), Time::ZERO);
        assert!(gaps.is_empty());
    }
}
