//! One end of a TCP connection, as Linux has it: CUBIC, selective and delayed acknowledgements, RACK,
//! and a retransmission timeout. It carries whole messages, in order.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use tactus_components::Time;

const MAX_SEGMENT: usize = 1448;
/// IPv4's and TCP's, with timestamps.
const HEADER: usize = 52;
/// A WebSocket frame's and a TLS record's, around each packet.
const FRAMING: usize = 30;

const INITIAL_WINDOW: f64 = 10.0;
/// RFC 9438's constants.
const BETA: f64 = 0.7;
const CUBIC: f64 = 0.4;
const RENO_GROWTH: f64 = 3.0 * (1.0 - BETA) / (1.0 + BETA);

const ACK_DELAY: Duration = Duration::from_millis(40);
const FIRST_TIMEOUT: Duration = Duration::from_secs(1);
const MIN_TIMEOUT: Duration = Duration::from_millis(200);
const MAX_DOUBLINGS: u32 = 7;
/// A segment is lost once one that left this many later is acknowledged.
const REORDERING: u64 = 3;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Message {
    /// A step of the handshakes of TCP, TLS and WebSocket, counted from 0.
    Greeting(u8),
    Packet(Bytes),
    Close,
}

#[derive(Clone, Debug)]
pub(super) struct Segment {
    /// Its number and contents, unless it only acknowledges.
    data: Option<(u64, Data)>,
    /// All before this number have come, and so have those listed.
    next: u64,
    beyond: Vec<u64>,
}

impl Segment {
    pub fn size(&self) -> usize {
        HEADER + self.data.as_ref().map_or(0, |(_, data)| data.bytes)
    }
}

#[derive(Clone, Debug, Default)]
struct Data {
    bytes: usize,
    /// Those that end in it.
    messages: Vec<Message>,
}

struct Flight {
    data: Data,
    sent: Time,
    /// Counts transmissions, resends too.
    order: u64,
    is_resent: bool,
    is_lost: bool,
}

/// A segment on its way to one end of a connection, or that end's timer.
#[derive(Clone, Debug)]
pub(crate) struct TcpEvent {
    pub(super) connection: u64,
    /// 0 for the client's end, and 1 for the relay's.
    pub(super) side: usize,
    pub(super) segment: Option<Segment>,
}

impl TcpEvent {
    /// As an IP packet.
    pub fn size(&self) -> usize {
        self.segment.as_ref().map_or(0, Segment::size)
    }
}

#[derive(Default)]
pub(super) struct Stream {
    /// Each with how many of its bytes are left.
    unsent: VecDeque<(usize, Message)>,
    flights: BTreeMap<u64, Flight>,
    numbered: u64,
    transmissions: u64,
    window: Window,
    /// The smoothed round trip and its variation.
    rtt: Option<(Duration, Duration)>,
    /// When the retransmission timer was last started, and how often it has run out since an answer.
    timer: (Time, u32),
    expected: u64,
    early: BTreeMap<u64, Data>,
    ack_due: Option<Time>,
}

impl Stream {
    pub fn write(&mut self, message: Message) {
        let bytes = if let Message::Packet(packet) = &message { packet.len() } else { 0 };
        self.unsent.push_back((bytes + FRAMING, message));
    }

    pub fn unsent_bytes(&self) -> usize {
        self.unsent.iter().map(|(bytes, _)| bytes).sum()
    }

    /// Takes a segment, and returns the messages that are now in order.
    pub fn receive(&mut self, now: Time, segment: Segment) -> Vec<Message> {
        self.read_acknowledgement(now, &segment);
        let mut messages = Vec::new();
        let Some((number, data)) = segment.data else { return messages };
        let may_wait = number == self.expected && self.early.is_empty() && self.ack_due.is_none();
        self.ack_due = Some(if may_wait { now + ACK_DELAY } else { now });
        if number >= self.expected {
            self.early.insert(number, data);
        }
        while let Some(data) = self.early.remove(&self.expected) {
            messages.extend(data.messages);
            self.expected += 1;
        }
        messages
    }

    fn read_acknowledgement(&mut self, now: Time, segment: &Segment) {
        let is_full = self.in_flight() as f64 * 2.0 >= self.window.segments;
        let has_come =
            |number: &u64, _: &mut Flight| *number < segment.next || segment.beyond.contains(number);
        let come: Vec<Flight> = self.flights.extract_if(.., has_come).map(|(_, flight)| flight).collect();
        let Some(newest) = come.iter().max_by_key(|flight| flight.order) else { return };
        if !newest.is_resent {
            let sample = now - newest.sent;
            let smooth = |(rtt, spread): (Duration, Duration)| {
                ((rtt * 7 + sample) / 8, (spread * 3 + rtt.abs_diff(sample)) / 4)
            };
            self.rtt = Some(self.rtt.map_or((sample, sample / 2), smooth));
        }
        self.timer = (now, 0);
        let rtt = self.rtt.unwrap_or_default().0;
        if is_full && newest.sent > self.window.reduced {
            come.iter().for_each(|_| self.window.grow(now, rtt));
        }
        // An answer to a resend that came this soon was to the first copy, and says nothing of the others.
        if newest.is_resent && now - newest.sent < rtt / 2 {
            return;
        }
        for flight in self.flights.values_mut().filter(|it| !it.is_lost && it.order < newest.order) {
            flight.is_lost = flight.order + REORDERING <= newest.order || now - flight.sent > rtt + rtt / 4;
            if flight.is_lost && flight.sent > self.window.reduced {
                self.window.reduce(now);
            }
        }
    }

    fn in_flight(&self) -> usize {
        self.flights.values().filter(|flight| !flight.is_lost).count()
    }

    fn timeout(&self) -> Option<Time> {
        let wait = self.rtt.map_or(FIRST_TIMEOUT, |(rtt, spread)| rtt + (spread * 4).max(MIN_TIMEOUT));
        (!self.flights.is_empty()).then(|| self.timer.0 + wait * (1 << self.timer.1.min(MAX_DOUBLINGS)))
    }

    /// When [`Self::send`] may have something, though nothing has come.
    pub fn next_timer(&self) -> Option<Time> {
        self.timeout().into_iter().chain(self.ack_due).min()
    }

    /// The next segment that may leave.
    pub fn send(&mut self, now: Time) -> Option<Segment> {
        if self.timeout().is_some_and(|due| due <= now) {
            if self.timer.1 == 0 {
                self.window.reduce(now);
            }
            (self.window.segments, self.timer) = (1.0, (now, self.timer.1 + 1));
            self.flights.values_mut().for_each(|flight| flight.is_lost = true);
        }
        // Proportional rate reduction lets the first resend out at once, however full the window is.
        let is_urgent = self.flights.values().next().is_some_and(|it| it.is_lost && !it.is_resent);
        let has_room = is_urgent || self.in_flight() < self.window.segments as usize;
        let data = if has_room { self.next_data(now) } else { None };
        (data.is_some() || self.ack_due.is_some_and(|due| due <= now)).then(|| {
            self.ack_due = None;
            Segment { data, next: self.expected, beyond: self.early.keys().copied().collect() }
        })
    }

    fn next_data(&mut self, now: Time) -> Option<(u64, Data)> {
        self.transmissions +=
            u64::from(self.flights.values().any(|it| it.is_lost) || !self.unsent.is_empty());
        let order = self.transmissions;
        if let Some((number, flight)) = self.flights.iter_mut().find(|(_, flight)| flight.is_lost) {
            (flight.sent, flight.order, flight.is_resent, flight.is_lost) = (now, order, true, false);
            return Some((*number, flight.data.clone()));
        }
        let mut data = Data::default();
        while let Some((left, _)) = self.unsent.front_mut().filter(|_| data.bytes < MAX_SEGMENT) {
            let taken = (*left).min(MAX_SEGMENT - data.bytes);
            (*left, data.bytes) = (*left - taken, data.bytes + taken);
            data.messages
                .extend(self.unsent.pop_front_if(|(left, _)| *left == 0).map(|(_, message)| message));
        }
        if data.bytes == 0 {
            return None;
        }
        if self.flights.is_empty() {
            self.timer.0 = now;
        }
        let flight = Flight { data: data.clone(), sent: now, order, is_resent: false, is_lost: false };
        self.flights.insert(self.numbered, flight);
        self.numbered += 1;
        Some((self.numbered - 1, data))
    }
}

/// The congestion window. All sizes are in segments.
struct Window {
    segments: f64,
    threshold: f64,
    /// When it was last reduced, and from what.
    reduced: Time,
    peak: f64,
}

impl Default for Window {
    fn default() -> Self {
        Self { segments: INITIAL_WINDOW, threshold: f64::MAX, reduced: Time::ZERO, peak: 0.0 }
    }
}

impl Window {
    fn reduce(&mut self, now: Time) {
        (self.peak, self.reduced, self.threshold) = (self.segments, now, (self.segments * BETA).max(2.0));
        self.segments = self.threshold;
    }

    /// For one acknowledged segment.
    fn grow(&mut self, now: Time, rtt: Duration) {
        if self.segments < self.threshold {
            self.segments += 1.0;
            return;
        }
        let past_peak = (now + rtt - self.reduced).as_secs_f64() - (self.peak * (1.0 - BETA) / CUBIC).cbrt();
        let target = self.peak + CUBIC * past_peak.powi(3);
        self.segments += (target - self.segments).min(self.segments / 2.0).max(RENO_GROWTH) / self.segments;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::edges::emulator::wire::{Conditions, Fate, Wire};

    /// The kbit/s of a minute's upload, which must arrive whole and in order.
    fn upload(conditions: Conditions) -> u32 {
        let mut ends = [1, 2].map(|seed| (Stream::default(), Wire::new(conditions, seed), VecDeque::new()));
        let message = |number: u32| Message::Packet(number.to_be_bytes().repeat(250).into());
        let (mut written, mut read) = (0, 0);
        for now in (1..60_000).map(Time::from_millis) {
            while ends[0].0.unsent_bytes() < 20_000 {
                ends[0].0.write(message(written));
                written += 1;
            }
            for side in [0, 1] {
                while let Some((_, segment)) = ends[1 - side].2.pop_front_if(|(at, _)| *at <= now) {
                    for came in ends[side].0.receive(now, segment) {
                        assert_eq!(came, message(read));
                        read += 1;
                    }
                }
                let (stream, wire, travelling) = &mut ends[side];
                while let Some(segment) = stream.send(now) {
                    if let Fate::Arrives { at, .. } = wire.carry(now, segment.size(), false) {
                        travelling.push_back((at, segment));
                    }
                }
            }
        }
        read * 8 / 60
    }

    /// Mathis's formula gives 1,400 kbit/s for 1% loss and a round trip of 100 ms.
    #[test]
    fn an_upload_fills_a_clean_link_and_is_held_back_by_loss() {
        let rates = [(3000, 0.0), (50_000, 0.01), (50_000, 0.1)]
            .map(|(kbps, loss)| upload(Conditions { loss, ..Conditions::new(kbps, 50) }));
        assert!(matches!(rates, [2700..2850, 1100..1800, 150..450]), "{rates:?}");
    }
}
