//! The receiving half: rebuilds a stream's lost packets from parity and from those that came.

use std::sync::Arc;
use std::time::Duration;

use bevy_ecs::prelude::*;
use smallvec::SmallVec;

use crate::{Bitrate, DropReason, MediaPacket, Parity, RateMeter, Seq, Time};

use super::code::{read_symbol, symbol, weight, weighted_sum};
use super::equations::{COLUMNS, Equations, MAX_EQUATIONS, column};

/// Parity may follow packets that were all lost, so it may reach this far past the newest.
const AHEAD: i32 = Parity::WINDOW as i32;
const BEHIND: i32 = COLUMNS as i32 - 1 - AHEAD;

/// Each packet that arrives pays for the work on this many parity packets, and so many can be saved
/// up. An honest sender adds at most one, but it may be the packets that are lost.
const CREDIT_PER_PACKET: u8 = 2;
const MAX_CREDIT: u8 = 64;

/// With no parity for this long, packets are no longer kept.
const IDLE: Duration = Duration::from_secs(5);

/// A packet that never came, as it was sent.
#[derive(Clone, Debug, PartialEq)]
pub struct Recovered {
    /// Its number on this hop.
    pub seq: Seq,
    /// See [`crate::Hop::top`].
    pub top: u8,
    /// The packet itself.
    pub packet: Arc<MediaPacket>,
}

/// The parity that a stream's receiver can count on.
#[derive(Clone, Copy, Debug, Default)]
pub struct ParitySupply {
    held: usize,
    /// One byte for each parity packet.
    rate: Bitrate,
}

impl ParitySupply {
    /// How many lost packets it is likely to make up for within `span`.
    pub fn within(self, span: Duration) -> usize {
        self.held.saturating_add(self.rate.bytes_in(span))
    }

    /// Whether parity has come in the last second.
    pub fn is_flowing(self) -> bool {
        self.rate > Bitrate::ZERO
    }
}

/// On an inbound video stream. It holds nothing and does nothing until parity comes.
#[derive(Component, Debug, Default)]
pub struct FecDecoder(Option<Box<Active>>);

#[derive(Debug)]
struct Active {
    /// Each packet from `oldest` on that has come or has been rebuilt, in its column.
    packets: Vec<Option<Recovered>>,
    oldest: Seq,
    newest: Seq,
    equations: Equations,
    /// The last packet that each parity number covered, by which a repeat is known.
    numbers: [Option<Seq>; 256],
    credit: u8,
    /// Records one byte for each parity packet.
    meter: RateMeter,
    last_parity: Time,
}

impl FecDecoder {
    /// The most parity packets that are held for want of others.
    pub const MAX_HELD: usize = MAX_EQUATIONS;

    /// Notes a packet that has arrived for the first time.
    pub fn add_packet(&mut self, seq: Seq, top: u8, packet: &Arc<MediaPacket>) {
        let Some(active) = &mut self.0 else { return };
        active.credit = (active.credit + CREDIT_PER_PACKET).min(MAX_CREDIT);
        if seq.since(active.oldest) >= 0 {
            active.keep(Recovered { seq, top, packet: Arc::clone(packet) });
            if active.equations.involve(seq) {
                active.equations.add(&[(1, seq)], &symbol(top, packet), active.oldest);
            }
        }
    }

    /// `expected` follows the newest packet that the stream is known to have sent.
    pub fn add_parity(&mut self, parity: &Parity, expected: Seq, now: Time) -> Result<(), DropReason> {
        let newest = self.0.as_ref().map_or(expected.plus(-1), |active| active.newest);
        if parity.last().since(newest) > AHEAD {
            return Err(DropReason::Malformed);
        }
        self.0.get_or_insert_with(|| Box::new(Active::new(expected, now))).add_parity(parity, now)
    }

    /// The next packet that can be rebuilt, or an error if what came out is no packet.
    pub fn recover(&mut self) -> Option<Result<Recovered, DropReason>> {
        let active = self.0.as_mut()?;
        loop {
            let (seq, symbol) = active.equations.take_solved()?;
            if active.packet(seq).is_none() {
                let Some((top, packet)) = read_symbol(&symbol) else {
                    return Some(Err(DropReason::Malformed));
                };
                let recovered = Recovered { seq, top, packet: Arc::new(packet) };
                active.packets[column(seq)] = Some(recovered.clone());
                return Some(Ok(recovered));
            }
        }
    }

    /// How many missing packets the parity in hand will make up for, with what is likely to come
    /// within `span`. It is 0 on a stream that has no parity.
    pub fn outlook(&self, span: Duration, now: Time) -> usize {
        self.supply(now).within(span)
    }

    /// The parity in hand, and how fast more is coming.
    pub fn supply(&self, now: Time) -> ParitySupply {
        let supply = |it: &Active| ParitySupply { held: it.equations.len(), rate: it.meter.rate(now) };
        self.0.as_deref().map(supply).unwrap_or_default()
    }

    /// Lets go of everything once parity has stopped. Returns how many parity packets have been
    /// given up since the last tick, for want of others.
    pub fn tick(&mut self, now: Time) -> usize {
        let abandoned = self.0.as_mut().map_or(0, |it| std::mem::take(&mut it.equations.abandoned));
        abandoned + self.0.take_if(|it| now - it.last_parity > IDLE).map_or(0, |it| it.equations.len())
    }
}

impl Active {
    fn new(expected: Seq, now: Time) -> Self {
        Self {
            packets: vec![None; COLUMNS],
            oldest: expected,
            newest: expected.plus(-1),
            equations: Equations::default(),
            numbers: [None; 256],
            credit: MAX_CREDIT,
            meter: RateMeter::default(),
            last_parity: now,
        }
    }

    fn packet(&self, seq: Seq) -> Option<&Recovered> {
        self.packets[column(seq)].as_ref().filter(|kept| kept.seq == seq)
    }

    fn keep(&mut self, packet: Recovered) {
        let seq = packet.seq;
        self.packets[column(seq)] = Some(packet);
        if seq.since(self.oldest) > self.newest.since(self.oldest) {
            self.newest = seq;
        }
        if seq.since(self.oldest) > BEHIND {
            self.oldest = seq.plus(-BEHIND);
        }
        self.equations.trim(self.oldest);
    }

    fn add_parity(&mut self, parity: &Parity, now: Time) -> Result<(), DropReason> {
        if !(0..=BEHIND + AHEAD).contains(&parity.first.since(self.oldest)) {
            return Err(DropReason::TooLate);
        }
        if self.numbers[usize::from(parity.number)].replace(parity.last()) == Some(parity.last()) {
            return Err(DropReason::Duplicate);
        }
        self.credit = self.credit.checked_sub(1).ok_or(DropReason::Flood)?;
        self.meter.record(1, now);
        self.last_parity = now;

        let weighted = |seq| (weight(parity.number, seq), seq);
        let missing: SmallVec<[_; 8]> =
            parity.covered().filter(|seq| self.packet(*seq).is_none()).map(weighted).collect();
        if missing.is_empty() {
            return Ok(());
        }
        let known = parity.covered().filter_map(|seq| self.packet(seq));
        let known: Vec<_> =
            known.map(|it| (weight(parity.number, it.seq), symbol(it.top, &it.packet))).collect();
        if known.iter().any(|(_, symbol)| symbol.len() > parity.sum.len()) {
            return Err(DropReason::Malformed);
        }
        let terms = known.iter().map(|(weight, symbol)| (*weight, &symbol[..]));
        let rest = weighted_sum(&terms.chain([(1, &parity.sum[..])]).collect::<Vec<_>>());
        self.equations.add(&missing, &rest, self.oldest);
        self.equations.trim(self.oldest);
        Ok(())
    }
}
