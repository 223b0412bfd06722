//! The sending half: makes parity over each stream's latest packets as they leave.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{FrameNumber, Hop, MediaPacket, Parity, Protection, Seq, StreamId, Time};

use super::code::{symbol, weight, weighted_sum};

/// Parity follows a picture's end, where it covers all of it. Within a large picture it also comes
/// after this many packets, so that each lies in several windows.
const LONGEST_RUN: usize = Parity::WINDOW / 4;

/// After a T0 picture, parity goes once this share of it is earned. The next pictures pay the rest.
const T0_ROUNDING: f32 = 0.25;

/// A stream that pauses has its last packets covered, since no later packet would show that they were
/// lost. One that is in debt waits longer, or at few pictures a second each would get parity.
const PAUSE: Duration = Duration::from_millis(100);
const PAUSE_IN_DEBT: Duration = Duration::from_millis(300);

/// A stream's window is dropped this long after its last packet.
const IDLE: Duration = Duration::from_secs(5);

/// Parity piles up only on a link that is blocked. The oldest then makes way.
const MAX_READY: usize = 64;

#[derive(Debug)]
struct Source {
    seq: Seq,
    sent: Time,
    /// The picture of a packet that no later picture needs.
    disposable: Option<FrameNumber>,
    symbol: Vec<u8>,
}

#[derive(Debug, Default)]
struct Window {
    /// Oldest first.
    sources: VecDeque<Source>,
    /// Bytes of parity that have been earned and not sent.
    credit: f32,
    /// Packets since the last parity.
    uncovered: usize,
    number: u8,
    last_sent: Time,
}

impl Window {
    fn parity_size(&self) -> f32 {
        self.sources.iter().map(|source| source.symbol.len()).max().unwrap_or(0) as f32
    }

    fn make_parity(&mut self, stream: StreamId) -> Option<Parity> {
        let (first, number) = (self.sources.front()?.seq, self.number);
        let mask = self.sources.iter().fold(0, |mask, source| mask | 1 << source.seq.since(first));
        let terms: Vec<_> = self.sources.iter().map(|it| (weight(number, it.seq), &it.symbol[..])).collect();
        let sum = weighted_sum(&terms);
        self.credit = (self.credit - sum.len() as f32).max(-(sum.len() as f32));
        (self.number, self.uncovered) = (number.wrapping_add(1), 0);
        Some(Parity { stream, number, first, mask, sum: sum.into() })
    }
}

/// On a link. It holds nothing and does nothing while the link has no protection.
#[derive(Component, Debug, Default)]
pub struct FecEncoder {
    protection: Protection,
    windows: BTreeMap<StreamId, Window>,
    ready: VecDeque<Parity>,
    /// Parity that made way since this was last taken.
    pub overflowed: usize,
}

impl FecEncoder {
    /// Takes the job's decision for this tick.
    pub fn follow(&mut self, protection: Protection, now: Time) {
        self.protection = protection;
        if self.windows.is_empty() {
            return;
        }
        self.windows.retain(|_, window| protection.is_on() && now - window.last_sent < IDLE);
        let paused = self.windows.iter_mut().filter(|(_, it)| {
            it.uncovered > 0 && now - it.last_sent > if it.credit > 0.0 { PAUSE } else { PAUSE_IN_DEBT }
        });
        self.ready.extend(paused.filter_map(|(stream, window)| window.make_parity(*stream)));
        self.trim();
    }

    /// Notes a packet that is leaving, and makes the parity that is due after it.
    pub fn cover(&mut self, hop: &Hop, packet: &MediaPacket, now: Time) {
        let Protection { t0, t1, span, .. } = self.protection;
        let Some(fragment) = packet.fragment.as_ref().filter(|_| self.protection.is_on() && !hop.resend)
        else {
            return;
        };
        let frame = fragment.descriptor.frame;
        let is_t0 = fragment.descriptor.is_t0();
        let window = self.windows.entry(hop.stream).or_default();
        // A lost T1 packet that can no longer be shown would use up parity that T0 needs.
        let is_passed = |picture: FrameNumber| frame.base().since(picture) > FrameNumber::PER_PICTURE;
        window.sources.retain(|source| {
            (1..Parity::WINDOW as i32).contains(&hop.seq.since(source.seq))
                && now - source.sent <= span
                && !source.disposable.is_some_and(is_passed)
        });

        let (symbol, ratio) = (symbol(hop.top, packet), if is_t0 { t0 } else { t1 });
        window.credit += symbol.len() as f32 * if ratio > 0.0 { ratio.min(1.0) } else { 0.0 };
        let disposable = fragment.descriptor.is_discardable().then_some(frame.base());
        window.sources.push_back(Source { seq: hop.seq, sent: now, disposable, symbol });
        (window.uncovered, window.last_sent) = (window.uncovered + 1, now);

        if (fragment.is_end && frame.spatial() == hop.top) || window.uncovered >= LONGEST_RUN {
            let needed = window.parity_size() * if is_t0 { T0_ROUNDING } else { 1.0 };
            while window.credit >= needed {
                self.ready.extend(window.make_parity(hop.stream));
            }
            self.trim();
        }
    }

    fn trim(&mut self) {
        let excess = self.ready.len().saturating_sub(MAX_READY);
        self.overflowed += self.ready.drain(..excess).len();
    }

    /// Whether parity waits to be sent.
    pub fn has_parity(&self) -> bool {
        !self.ready.is_empty()
    }

    /// The next parity to send, if `may_send` lets it go.
    pub fn take_if(&mut self, may_send: impl FnOnce(&Parity) -> bool) -> Option<Parity> {
        self.ready.pop_front_if(|next| may_send(next))
    }
}
