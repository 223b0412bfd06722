//! The sent packets from which NACKs are answered.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{Fragment, FrameNumber, Indication, LayerId, MediaPacket, Queued, Seq, Time};

/// Past this age a resend would reach the viewer too late to be shown.
pub const RESEND_WINDOW: Duration = Duration::from_millis(500);

/// Twice the window's worth of the fastest stream that the default limits admit.
const MAX_CACHED_BYTES: usize = 1024 * 1024;

/// Each packet sent earns its subscriber one resend, so NACKs can at most double a stream.
const MAX_CREDIT: u16 = 256;

/// More NACKs for one packet than this are not from a receiver in need.
const MAX_ANSWERS: u8 = 8;

/// A NACK that comes within this or half a round trip of the answer is a copy of the last one.
const MIN_SPACING: Duration = Duration::from_millis(10);

/// From this loss on, a packet that is asked for a second time is sent twice, and after that three
/// times. That saves a round trip where it is most likely to be the last one that helps. The base
/// layer's T0 frames are a step ahead unless parity covers them, since losing one takes a keyframe.
const DOUBLING_LOSS: f32 = 0.03;

/// One stream's recent packets, shared by all its subscribers.
#[derive(Component, Debug, Default)]
pub struct ResendCache {
    /// The place of the oldest packet. Places count up and wrap.
    first: u32,
    packets: VecDeque<(Time, Arc<MediaPacket>)>,
    bytes: usize,
    /// The latest keyframe, and the place of its first packet.
    keyframe: Option<(FrameNumber, u32)>,
}

impl ResendCache {
    /// Returns the place of the first of `packets`.
    pub fn store(&mut self, packets: &[Arc<MediaPacket>], now: Time) -> u32 {
        let place = self.first.wrapping_add(self.packets.len() as u32);
        for packet in packets {
            if let Some(Fragment { descriptor, .. }) = &packet.fragment
                && descriptor.restarts(0)
                && self.keyframe.is_none_or(|(last, _)| last != descriptor.frame.base())
            {
                self.keyframe =
                    Some((descriptor.frame.base(), self.first.wrapping_add(self.packets.len() as u32)));
            }
            self.bytes += packet.wire_size();
            self.packets.push_back((now, Arc::clone(packet)));
        }
        while self.bytes > MAX_CACHED_BYTES {
            self.evict_oldest();
        }
        place
    }

    /// The latest keyframe, if it is still here, and each packet from it on with its place.
    pub fn since_keyframe(&self) -> Option<(FrameNumber, impl Iterator<Item = (u32, &Arc<MediaPacket>)>)> {
        let (keyframe, start) = self.keyframe.filter(|(_, start)| self.get(*start).is_some())?;
        let places = (0..).map(move |offset| start.wrapping_add(offset));
        Some((keyframe, places.map_while(|place| Some((place, self.get(place)?)))))
    }

    /// The packet at `place`, if it is still here.
    pub fn get(&self, place: u32) -> Option<&Arc<MediaPacket>> {
        self.packets.get(place.wrapping_sub(self.first) as usize).map(|(_, packet)| packet)
    }

    /// Lets go of the packets that were stored over `age` ago.
    pub fn evict_older_than(&mut self, age: Duration, now: Time) {
        while self.packets.front().is_some_and(|(stored, _)| now - *stored > age) {
            self.evict_oldest();
        }
    }

    fn evict_oldest(&mut self) {
        if let Some((_, packet)) = self.packets.pop_front() {
            self.bytes -= packet.wire_size();
            self.first = self.first.wrapping_add(1);
        }
    }
}

/// A packet that waited this long in the pacer would leave the shared cache too soon to be repaired.
const LONG_WAIT: Duration = Duration::from_millis(100);

/// What is needed to resend one packet.
#[derive(Clone, Debug)]
pub struct SentPacket {
    /// When it last went out.
    at: Time,
    /// Its place in the stream's cache.
    pub cached: u32,
    /// The packet itself, if it waited long in the pacer.
    pub held: Option<Arc<MediaPacket>>,
    /// See [`crate::Hop::top`].
    pub top: u8,
    is_base: bool,
    answers: u8,
}

/// Maps one subscriber's sequence numbers to places in the stream's cache.
#[derive(Component, Debug, Default)]
pub struct SentPackets {
    first: Seq,
    sent: VecDeque<SentPacket>,
    credit: u16,
}

impl SentPackets {
    /// Nothing that has been sent so far will be resent.
    pub fn forget(&mut self) {
        self.sent.clear();
    }

    /// `seq` must follow the one recorded before it.
    pub fn record(&mut self, seq: Seq, queued: &Queued, now: Time) {
        while self.sent.front().is_some_and(|oldest| now - oldest.at > RESEND_WINDOW) {
            self.sent.pop_front();
        }
        self.first = seq.plus(-(self.sent.len() as i32));
        let held = (now - queued.since > LONG_WAIT).then(|| Arc::clone(&queued.packet));
        let is_base = queued
            .packet
            .fragment
            .as_ref()
            .is_some_and(|it| it.descriptor.indications.of(LayerId::BASE) != Indication::NotPresent);
        self.sent.push_back(SentPacket {
            at: now,
            cached: queued.cached,
            held,
            top: queued.top,
            is_base,
            answers: 0,
        });
        self.credit = (self.credit + 1).min(MAX_CREDIT);
    }

    /// What to resend for `seq` and how many times, if the subscriber may have it.
    pub fn claim(
        &mut self,
        seq: Seq,
        now: Time,
        rtt: Duration,
        loss: f32,
        has_parity: bool,
    ) -> Option<(SentPacket, u16)> {
        let sent = self.sent.get_mut(usize::try_from(seq.since(self.first)).ok()?)?;
        let is_repeat = sent.answers > 0;
        if self.credit == 0
            || sent.answers >= MAX_ANSWERS
            || (is_repeat && now - sent.at < MIN_SPACING.max(rtt / 2))
        {
            return None;
        }
        let copies = if loss >= DOUBLING_LOSS {
            self.credit.min(1 + u16::from((sent.answers + u8::from(sent.is_base && !has_parity)).min(2)))
        } else {
            1
        };
        (sent.at, sent.answers) = (now, sent.answers + 1);
        self.credit -= copies;
        Some((sent.clone(), copies))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn packet(bytes: usize) -> Arc<MediaPacket> {
        let payload = vec![0; bytes].into();
        Arc::new(MediaPacket {
            captured: Default::default(),
            level: Default::default(),
            fragment: None,
            payload,
        })
    }

    #[test]
    fn the_oldest_packets_leave_by_age_and_by_size() {
        let mut cache = ResendCache { first: u32::MAX, ..Default::default() };
        let old = cache.store(&[packet(100)], Time::ZERO);
        let new = cache.store(&[packet(100)], Time::from_millis(100));
        cache.evict_older_than(RESEND_WINDOW, Time::from_millis(501));
        assert_eq!((cache.get(old).is_some(), cache.get(new).is_some()), (false, true));
        cache.store(&vec![packet(1000); 2000], Time::from_millis(501));
        assert!(cache.get(new).is_none());
        assert!((MAX_CACHED_BYTES - 1100..=MAX_CACHED_BYTES).contains(&cache.bytes));
    }

    #[test]
    fn endless_nacks_get_no_more_packets_than_were_sent() {
        let mut sent = SentPackets::default();
        let queued = Queued {
            packet: packet(1),
            subscription: Entity::PLACEHOLDER,
            cached: 0,
            top: 0,
            resend_of: None,
            since: Time::ZERO,
        };
        let first = Seq(u32::MAX - 5);
        for n in 0..20 {
            sent.record(first.plus(n), &queued, Time::ZERO);
        }
        let asks =
            (0..400).flat_map(|millis| (-50..50).map(move |n| (first.plus(n), Time::from_millis(millis))));
        let copies: u16 = asks
            .filter_map(|(seq, now)| sent.claim(seq, now, Duration::ZERO, 0.5, false))
            .map(|(_, copies)| copies)
            .sum();
        assert_eq!(copies, 20);
    }
}
