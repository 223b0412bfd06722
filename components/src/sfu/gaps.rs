//! The packets of a stream that are missing on this hop, and the NACKs for them: the contract of `repair`.

use std::collections::VecDeque;
use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{MediaKind, Nack, ParitySupply, RESEND_WINDOW, Seq, TICK, Time};

/// A gap wider than this is an outage. No cache holds that much, so it is not tracked.
const MAX_MISSING: usize = 1024;

/// The wait for an overtaken packet is this many times the longest seen, up to `MAX_REORDERING`. It
/// runs down to nothing within `REORDERING_MEMORY` of the last.
const REORDERING_MARGIN: f32 = 1.25;
const MAX_REORDERING: Duration = Duration::from_millis(250);
const REORDERING_MEMORY: Duration = Duration::from_secs(20);

/// Packets a second that any stream may ask for, however few it carries.
const MIN_NACK_RATE: f32 = 50.0;

/// One packet that has not come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Missing {
    seq: Seq,
    /// When a later packet showed that it was missing.
    pub noticed: Time,
    /// When it was last asked for.
    pub asked: Option<Time>,
    /// **Write:** ask for it on this tick. It starts each tick as false.
    pub nack: bool,
    /// **Write:** never list it again. It is still used if it comes in time.
    pub give_up: bool,
}

/// On each video stream that this node receives: what is missing, and what to do about it.
///
/// A `repair` variant sets [`Missing::nack`] on the packets to ask for again, and may set
/// [`Self::patience`]. The engine sends the NACKs, oldest first, and no more of them than the stream
/// carries packets (or 50 a second). When patience runs out it drops the frame, and sends a PLI if
/// later frames needed it.
#[derive(Component, Debug)]
#[non_exhaustive]
pub struct Gaps {
    /// A camera or a screen.
    pub kind: MediaKind,
    /// The round trip to whoever would resend.
    pub rtt: Duration,
    /// The share of packets, from 0 to 1, that the link loses in its worse direction.
    pub loss: f32,
    /// How long after a gap shows a packet may still come by itself, as the path has lately behaved.
    pub reordering: Duration,
    /// The link runs over TCP, which resends by itself, so a gap is a packet that its sender dropped.
    /// The engine then sends no NACK, and waits only briefly.
    pub is_tunnelled: bool,
    /// **Write:** how long an incomplete frame is waited for once a later picture has begun to
    /// arrive, up to [`Self::MAX_PATIENCE`]. It starts each tick as [`Self::RESEND_WINDOW`].
    pub patience: Duration,
    /// **Write:** send the last tick's NACKs once more, in case they were lost. The sender answers only
    /// one of the two. It starts each tick as false.
    pub repeats_nacks: bool,
    parity: ParitySupply,
    next: Seq,
    /// Oldest first.
    missing: VecDeque<Missing>,
    /// A bit for each of the last [`MAX_MISSING`] packets, by its number modulo that.
    come: [u64; MAX_MISSING / 64],
    /// The wait for an overtaken packet, and when one last came.
    overtaken: (Duration, Time),
    /// How many more packets may be asked for.
    budget: f32,
    /// Packets that were sent since the last tick, lost ones included.
    sent_lately: u32,
}

impl Gaps {
    /// How long a sender keeps a packet. One that has been missing for longer is no longer listed.
    pub const RESEND_WINDOW: Duration = RESEND_WINDOW;

    /// The longest that a frame can be waited for.
    pub const MAX_PATIENCE: Duration = Duration::from_secs(2);

    /// The packets that have not come, oldest first.
    pub fn missing(&self) -> impl ExactSizeIterator<Item = &Missing> {
        self.missing.iter()
    }

    /// The same, to say what is to be done about each.
    pub fn missing_mut(&mut self) -> impl ExactSizeIterator<Item = &mut Missing> {
        self.missing.iter_mut()
    }

    /// Whether nothing is missing.
    pub fn is_empty(&self) -> bool {
        self.missing.is_empty()
    }

    /// Whether the sender is adding parity (FEC) to the stream.
    pub fn has_parity(&self) -> bool {
        self.parity.is_flowing()
    }

    /// How many missing packets parity is likely to make up for within `span`.
    pub fn parity_outlook(&self, span: Duration) -> usize {
        self.parity.within(span)
    }
}

#[doc(hidden)]
impl Gaps {
    pub fn new(first: Seq) -> Self {
        Self {
            kind: MediaKind::Camera,
            rtt: Duration::ZERO,
            loss: 0.0,
            reordering: Duration::ZERO,
            is_tunnelled: false,
            patience: RESEND_WINDOW,
            repeats_nacks: false,
            parity: ParitySupply::default(),
            next: first,
            missing: VecDeque::new(),
            come: [0; MAX_MISSING / 64],
            overtaken: Default::default(),
            budget: MIN_NACK_RATE,
            sent_lately: 0,
        }
    }

    /// Begins a tick, with what the job may write at its defaults.
    pub fn open(&mut self, parity: ParitySupply, now: Time) {
        (self.parity, self.reordering) = (parity, self.reordering_at(now));
        (self.patience, self.repeats_nacks) = (RESEND_WINDOW, false);
        self.forget(|missing| now - missing.noticed > RESEND_WINDOW);
    }

    /// Ends a tick, and gives the packets to ask for.
    pub fn close(&mut self, now: Time) -> Vec<Seq> {
        if self.is_empty() {
            return Vec::new();
        }
        let is_recent = |it: &&Missing| it.asked.is_some_and(|at| now - at < TICK + TICK / 2);
        let repeats = self.missing.iter().filter(|it| self.repeats_nacks && !it.nack && !it.give_up);
        let mut nacks: Vec<_> =
            repeats.filter(is_recent).map(|it| it.seq).take(Nack::MAX_PACKETS / 2).collect();
        nacks.extend(self.ask_for(|missing| missing.nack, now, Nack::MAX_PACKETS - nacks.len()));
        self.missing.retain_mut(|missing| {
            missing.nack = false;
            !missing.give_up
        });
        nacks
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
            self.missing.extend(seqs.map(|seq| Missing {
                seq,
                noticed: at,
                asked: None,
                nack: false,
                give_up: false,
            }));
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
            self.overtaken = (self.reordering_at(at).max(lateness), at);
        }
    }

    fn reordering_at(&self, now: Time) -> Duration {
        let (lateness, seen) = self.overtaken;
        lateness.mul_f32((1.0 - (now - seen).div_duration_f32(REORDERING_MEMORY)).max(0.0))
    }

    /// Stops waiting for the packets that `is_hopeless` picks.
    pub fn forget(&mut self, is_hopeless: impl Fn(&Missing) -> bool) {
        self.missing.retain(|missing| !is_hopeless(missing));
    }

    /// Adds a tick's worth of budget: the least rate, or `per_packet` for each packet of the stream if
    /// that is more. At most `ceiling` is saved up.
    pub fn refill(&mut self, per_packet: f32, ceiling: f32) {
        let earned = (std::mem::take(&mut self.sent_lately) as f32 * per_packet)
            .max(MIN_NACK_RATE * TICK.as_secs_f32());
        self.budget = (self.budget + earned).min(ceiling);
    }

    /// Takes up to `at_most` packets that were not asked for within `retry_after`, oldest first.
    pub fn ask(&mut self, now: Time, retry_after: Duration, at_most: usize) -> Vec<Seq> {
        self.ask_for(|missing| missing.asked.is_none_or(|at| now - at >= retry_after), now, at_most)
    }

    fn ask_for(&mut self, is_due: impl Fn(&Missing) -> bool, now: Time, at_most: usize) -> Vec<Seq> {
        let due = self.missing.iter_mut().filter(|missing| is_due(missing));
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
        let waits = [40, 10_040, 30_000].map(|millis| gaps.reordering_at(Time::from_millis(millis)));
        assert_eq!(waits.map(|wait| (wait.as_secs_f64() * 1000.0).round()), [50.0, 25.0, 0.0]);
    }

    #[test]
    fn a_huge_jump_is_not_tracked() {
        let mut gaps = Gaps::new(Seq(0));
        gaps.record(Seq(2_000_000_000), Time::ZERO);
        assert!(gaps.is_empty());
    }
}
