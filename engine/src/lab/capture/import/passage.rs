//! How each packet got through one direction of a link.
//!
//! For what the capturing node sent, the peer's reports say so exactly. For what it received, it does not
//! know when each packet left. But sound is never paced, so a packet left between the sound before it and
//! the sound after it, and the age of sound says how long that waited.

use std::collections::BTreeMap;

use tactus_components::{PACKET_OVERHEAD, PACKET_ROOM, StreamId, TICK, Time, TransportSeq};

use crate::edges::capture::format::{Packet, PacketKind, Reported};
use crate::lab::capture::Stretch;

/// The least delay is that of three spans of so many seconds: longer than a queue lasts, and too short for
/// two clocks to drift far.
const LEAST_SPAN: f64 = 10.0;
/// Video is taken to have left by this many seconds after it could have. That covers a slow picture and its pacing.
const PACER_WAIT: f64 = 0.07;
/// Sound that is further apart than this has a silence in between.
const LONGEST_FRAME: f64 = 0.13;
/// Ages are in whole milliseconds.
const AGE_ERROR: f64 = 0.001;

/// One packet that arrived. Times are the scenario's seconds at the bottleneck, so they leave out the path's delay.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Passage {
    /// It reached the bottleneck between these two.
    pub earliest: f64,
    pub latest: f64,
    /// The two are one, as for all that the capturing node sent.
    pub is_exact: bool,
    pub arrived: f64,
    pub bytes: f64,
    pub datagrams: u32,
    /// Datagrams that were lost since the last.
    pub lost_before: u32,
    /// Nothing is known of what came just before it.
    pub follows_gap: bool,
}

impl Passage {
    /// It waited for at least this long.
    pub fn wait(&self) -> f64 {
        self.arrived - self.latest
    }
}

/// Adds a datagram, to the last packet if they shared it.
fn push(passages: &mut Vec<Passage>, next: Passage, is_shared: bool) {
    match passages.last_mut().filter(|_| is_shared) {
        Some(last) => {
            (last.bytes, last.datagrams) = (last.bytes + next.bytes, last.datagrams + 1);
            (last.earliest, last.latest) = (last.earliest.max(next.earliest), last.latest.min(next.latest));
        }
        None => passages.push(next),
    }
}

fn has_room(passages: &[Passage], bytes: f64) -> bool {
    passages.last().is_some_and(|last| last.bytes + bytes <= (PACKET_ROOM + PACKET_OVERHEAD) as f64)
}

pub(super) fn outbound(stretch: &Stretch, seconds: impl Fn(Time) -> f64) -> Vec<Passage> {
    let reported = || stretch.ticks.iter().flat_map(|tick| &tick.deliveries);
    let least = Least::of(reported().filter_map(|it| Some((seconds(it.sent), it.transit()?))));
    let (mut passages, mut last) = (Vec::new(), None::<&Reported>);
    let (mut lost_before, mut follows_gap) = (0, false);
    for packet in reported() {
        let before = last.replace(packet);
        follows_gap |= before.is_none_or(|it| it.total + u64::from(packet.size) != packet.total);
        let Some(transit) = packet.transit() else {
            lost_before += 1;
            continue;
        };
        let (sent, bytes) = (seconds(packet.sent), f64::from(packet.size));
        let arrived = sent + transit - least.at(sent);
        let is_shared = before.is_some_and(|it| (it.sent, it.arrived) == (packet.sent, packet.arrived))
            && has_room(&passages, bytes);
        let next = Passage {
            earliest: sent,
            latest: sent,
            is_exact: true,
            arrived,
            bytes,
            datagrams: 1,
            lost_before,
            follows_gap,
        };
        push(&mut passages, next, is_shared);
        (lost_before, follows_gap) = (0, false);
    }
    passages
}

pub(super) fn inbound(stretch: &Stretch, seconds: impl Fn(Time) -> f64) -> Vec<Passage> {
    let packets = in_sending_order(stretch);
    let delays = delays(&packets);
    let mut by_stream: BTreeMap<Option<StreamId>, Vec<(f64, f64)>> = BTreeMap::new();
    for ((_, packet), delay) in packets.iter().zip(&delays) {
        by_stream.entry(packet.stream).or_default().extend(delay.map(|delay| (seconds(packet.at), delay)));
    }
    let least: BTreeMap<_, _> =
        by_stream.into_iter().map(|(id, all)| (id, Least::of(all.into_iter()))).collect();

    let (mut passages, mut last, mut floor) = (Vec::new(), None::<(i64, Time)>, f64::NEG_INFINITY);
    for (&(number, packet), delay) in packets.iter().zip(delays) {
        let (arrived, bytes) = (seconds(packet.at), f64::from(packet.bytes));
        let ready = delay.map(|delay| arrived - (delay - least[&packet.stream].at(arrived)));
        let slack = if packet.kind == PacketKind::Audio { AGE_ERROR } else { PACER_WAIT };
        floor = floor.max(ready.unwrap_or(floor));
        let before = last.replace((number, packet.at));
        let is_shared = before == Some((number - 1, packet.at)) && has_room(&passages, bytes);
        let next = Passage {
            earliest: if floor.is_finite() { floor.min(arrived) } else { arrived },
            latest: ready.map_or(arrived, |ready| arrived.min(ready + slack)),
            is_exact: false,
            arrived,
            bytes: bytes + if is_shared { 0.0 } else { PACKET_OVERHEAD as f64 },
            datagrams: 1,
            lost_before: before.map_or(0, |(before, _)| (number - before - 1) as u32),
            follows_gap: before.is_none(),
        };
        push(&mut passages, next, is_shared);
    }
    let mut ceiling = f64::INFINITY;
    for passage in passages.iter_mut().rev() {
        ceiling = ceiling.min(passage.latest).max(passage.earliest);
        passage.latest = ceiling;
    }
    passages
}

/// The received datagrams that have a number, which here does not wrap.
fn in_sending_order(stretch: &Stretch) -> Vec<(i64, &Packet)> {
    let mut last: Option<(i64, TransportSeq)> = None;
    let numbered = stretch.ticks.iter().flat_map(|tick| &tick.received).filter_map(|packet| {
        let short = TransportSeq(packet.number?);
        let long = last.map_or(0, |(long, before)| long + i64::from(short.since(before)));
        last = Some((long, short));
        Some((long, packet))
    });
    let mut packets: Vec<_> = numbered.collect();
    packets.sort_by_key(|(number, _)| *number);
    packets.dedup_by_key(|(number, _)| *number);
    packets
}

/// For media that is sent for the first time, the seconds since its frame was complete. Sound is stamped with
/// its frame's start, and the frames' length changes with the link.
fn delays(packets: &[(i64, &Packet)]) -> Vec<Option<f64>> {
    let age = |packet: &Packet| Some(f64::from(packet.age_ms?) / 1000.0);
    let mut delays: Vec<_> =
        packets.iter().map(|(_, it)| age(it).filter(|_| it.kind == PacketKind::Video)).collect();
    let mut voices: BTreeMap<_, Vec<(usize, f64)>> = BTreeMap::new();
    for (index, (_, packet)) in packets.iter().enumerate().filter(|(_, (_, it))| it.kind == PacketKind::Audio)
    {
        voices
            .entry(packet.stream)
            .or_default()
            .extend(age(packet).map(|age| (index, packet.at.as_secs_f64() - age)));
    }
    let block = TICK.as_secs_f64();
    for frames in voices.values().flat_map(|frames| frames.windows(3)) {
        let [before, own] = [0, 1].map(|at| ((frames[at + 1].1 - frames[at].1) / block).round() * block);
        if before == own && (block..LONGEST_FRAME).contains(&own) {
            delays[frames[1].0] = age(packets[frames[1].0].1).map(|age| age - own);
        }
    }
    delays
}

/// The least of some delays, as it changes over time.
struct Least(BTreeMap<i64, f64>);

impl Least {
    fn of(delays: impl Iterator<Item = (f64, f64)>) -> Self {
        let mut spans = BTreeMap::new();
        for (at, delay) in delays {
            let least = spans.entry((at / LEAST_SPAN) as i64).or_insert(delay);
            *least = delay.min(*least);
        }
        Self(spans)
    }

    fn at(&self, at: f64) -> f64 {
        let span = (at / LEAST_SPAN) as i64;
        self.0.range(span - 1..=span + 1).map(|(_, least)| *least).fold(f64::INFINITY, f64::min)
    }
}
