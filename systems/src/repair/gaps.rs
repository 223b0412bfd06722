//! The packets of a stream that are missing on this hop.

use std::collections::VecDeque;
use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Counters, Datagram, Nack, Outbox, Seq, StreamId, TICK, Time};

use super::RESEND_WINDOW;

/// A gap wider than this is an outage. No cache holds that much, so it is not tracked.
const MAX_MISSING: usize = 1024;

/// The wait for an overtaken packet is this many times the longest seen, up to `MAX_REORDERING`. It
/// runs down to nothing within `REORDERING_MEMORY` of the last.
const REORDERING_MARGIN: f32 = 1.25;
const MAX_REORDERING: Duration = Duration::from_millis(250);
const REORDERING_MEMORY: Duration = Duration::from_secs(20);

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
    /// A bit for each of the last [`MAX_MISSING`] packets, by its number modulo that.
    come: [u64; MAX_MISSING / 64],
    /// The wait for an overtaken packet, and when one last came.
    reordering: (Duration, Time),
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
            come: [0; MAX_MISSING / 64],
            reordering: Default::default(),
            budget: Self::RATE_CAP,
            sent_lately: 0,
            patience: RESEND_WINDOW,
        }
    }

    /// Returns false for a packet that is known to have come before.
    pub fn record(&mut self, seq: Seq, at: Time) -> bool {
        let ahead = seq.since(self.next);
        if ahead >= 0 {
            self.advance(ahead as usize, at);
            self.next = seq.plus(1);
            self.sent_lately = self.sent_lately.saturating_add(1);
            self.note(seq, true);
            return true;
        }
        self.missing.retain(|missing| missing.seq != seq);
        ahead < -(MAX_MISSING as i32) || !self.note(seq, true)
    }

    /// The packet after the newest that is known to have been sent.
    pub const fn expected(&self) -> Seq {
        self.next
    }

    /// Notes that `seq` was sent, so that a loss shows before the next packet comes.
    pub fn expect_up_to(&mut self, seq: Seq, at: Time) {
        if let Ok(ahead) = usize::try_from(seq.since(self.next)) {
            self.advance(ahead + 1, at);
            self.next = seq.plus(1);
        }
    }

    /// Notes that the next `skipped` packets have not come.
    fn advance(&mut self, skipped: usize, at: Time) {
        let first = self.next;
        let seqs = (0..skipped.min(MAX_MISSING) as i32).map(|n| first.plus(n));
        seqs.clone().for_each(|seq| _ = self.note(seq, false));
        if self.missing.len() + skipped > MAX_MISSING {
            self.missing.clear();
        } else {
            self.missing.extend(seqs.map(|seq| Missing { seq, noticed: at, asked: None }));
            self.sent_lately = self.sent_lately.saturating_add(skipped as u32);
        }
    }

    /// Sets whether `seq` has come, and returns whether it had.
    fn note(&mut self, seq: Seq, has_come: bool) -> bool {
        let (word, bit) = (&mut self.come[seq.0 as usize % MAX_MISSING / 64], 1 << (seq.0 % 64));
        let had_come = *word & bit != 0;
        *word = if has_come { *word | bit } else { *word & !bit };
        had_come
    }

    /// Notes a packet that is no resend, before it is recorded. If it was missing, it was overtaken.
    pub fn learn_reordering(&mut self, seq: Seq, at: Time) {
        if seq.since(self.next) < 0
            && let Some(missing) = self.missing.iter().find(|missing| missing.seq == seq)
        {
            let lateness = (at - missing.noticed).mul_f32(REORDERING_MARGIN).min(MAX_REORDERING);
            self.reordering = (self.reordering(at).max(lateness), at);
        }
    }

    /// How long after a gap shows a packet may still come by itself, as the path has lately behaved.
    pub fn reordering(&self, now: Time) -> Duration {
        let (lateness, seen) = self.reordering;
        lateness.mul_f32((1.0 - (now - seen).div_duration_f32(REORDERING_MEMORY)).max(0.0))
    }

    /// How many packets have been missing for at least `span`.
    pub fn missing_for(&self, span: Duration, now: Time) -> usize {
        self.missing.partition_point(|missing| now - missing.noticed >= span)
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
        self.ask_after(Duration::ZERO, now, retry_after, at_most)
    }

    /// The same, of the packets that have been missing for at least `wait`.
    pub fn ask_after(
        &mut self,
        wait: Duration,
        now: Time,
        retry_after: Duration,
        at_most: usize,
    ) -> Vec<Seq> {
        let due = self.missing.iter_mut().filter(|missing| {
            missing.asked.map_or(now - missing.noticed >= wait, |at| now - at >= retry_after)
        });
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
            for (place, &n) in arrivals.iter().enumerate() {
                prop_assert_eq!(gaps.record(Seq(first).plus(n), Time::ZERO), !arrivals[..place].contains(&n));
            }
            let highest = *arrivals.iter().max().unwrap();
            let expected: Vec<_> = (0..highest).filter(|n| !arrivals.contains(n)).map(|n| Seq(first).plus(n)).collect();
            prop_assert_eq!(gaps.ask(Time::ZERO, TICK, usize::MAX), expected);
            prop_assert_eq!(gaps.ask(Time::ZERO, TICK, usize::MAX), []);
        }
    }

    #[test]
    fn a_packet_that_was_given_up_is_no_repeat_when_it_comes() {
        let mut gaps = Gaps::new(Seq(0));
        (0..3000).filter(|n| *n != 2500).for_each(|n| assert!(gaps.record(Seq(n), Time::ZERO)));
        gaps.forget(|_| true);
        assert_eq!([2500, 2500, 2501].map(|n| gaps.record(Seq(n), Time::ZERO)), [true, false, false]);
    }

    #[test]
    fn the_wait_for_an_overtaken_packet_is_learnt_and_forgotten() {
        let mut gaps = Gaps::new(Seq(0));
        gaps.record(Seq(1), Time::ZERO);
        gaps.learn_reordering(Seq(0), Time::from_millis(40));
        let waits = [40, 10_040, 30_000].map(|millis| gaps.reordering(Time::from_millis(millis)));
        assert_eq!(waits.map(|wait| (wait.as_secs_f64() * 1000.0).round()), [50.0, 25.0, 0.0]);
    }

    #[test]
    fn a_huge_jump_is_not_tracked() {
        let mut gaps = Gaps::new(Seq(0));
        gaps.record(Seq(2_000_000_000), Time::ZERO);
        assert!(gaps.is_empty());
    }
}
