//! The sending half of TWCC feedback: what has left and not been reported on.

use std::collections::VecDeque;
use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{CounterOrigin, Deliveries, Delivery, Feedback, StreamId, Time, Traffic, TransportSeq};

/// A quarter of the number space, so that a report can name a packet in only one way.
const MAX_LOGGED: usize = 1 << 14;
/// A report that takes longer than this says nothing about the link as it is now.
const MAX_AGE: Duration = Duration::from_secs(5);
/// Packets that leave closer together than this queue behind each other, which is not jitter.
const JITTER_SPACING: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, Debug)]
struct Sent {
    at: Time,
    size: u16,
    cluster: Option<u8>,
}

/// A link's packets in flight. A report can speak only of these, and of each only once.
#[derive(Component, Debug, Default)]
pub struct SentLog {
    next: Option<TransportSeq>,
    packets: VecDeque<Sent>,
    sent_bytes: u64,
    /// The bytes of all packets that have left the log.
    settled_bytes: u64,
    /// The last arrival time reported, as it was written and as it was read.
    peer_clock: Option<(u32, Time)>,
    /// When the last packet sampled for jitter left, and its transit time.
    last_transit: Option<(Time, i64)>,
}

impl SentLog {
    /// Logs a packet that is leaving, and gives it its number.
    pub fn log(&mut self, origin: CounterOrigin, at: Time, size: usize, cluster: Option<u8>) -> TransportSeq {
        while self.packets.len() >= MAX_LOGGED || self.packets.front().is_some_and(|it| at - it.at > MAX_AGE)
        {
            self.settle();
        }
        let size = u16::try_from(size).unwrap_or(u16::MAX);
        self.packets.push_back(Sent { at, size, cluster });
        self.sent_bytes += u64::from(size);
        let number = self.next.unwrap_or(TransportSeq(origin.0 as u16));
        self.next = Some(number.plus(1));
        number
    }

    /// Takes back the last `count` packets, which will leave in another form. Gives the cluster of any of them.
    pub fn retract(&mut self, count: usize) -> Option<u8> {
        let retracted = self.packets.drain(self.packets.len().saturating_sub(count)..);
        self.next = self.next.map(|next| next.plus(-(retracted.len() as i32)));
        retracted.fold(None, |cluster, sent| {
            self.sent_bytes -= u64::from(sent.size);
            cluster.or(sent.cluster)
        })
    }

    /// Corrects the packets logged in the run that began at `began`: they are only leaving `now`.
    /// On a busy machine the difference would look like a queue on the path.
    pub fn left_late(&mut self, began: Time, now: Time) {
        for packet in self.packets.iter_mut().rev().take_while(|packet| packet.at == began) {
            packet.at = now;
        }
    }

    /// The [`Delivery::total`] that a packet in flight will have.
    pub fn total_at(&self, number: TransportSeq) -> Option<u64> {
        let later =
            usize::try_from(self.next?.since(number) - 1).ok().filter(|it| *it < self.packets.len())?;
        Some(
            self.sent_bytes - self.packets.iter().rev().take(later).map(|it| u64::from(it.size)).sum::<u64>(),
        )
    }

    /// Bytes sent that no report has covered yet.
    pub fn in_flight(&self) -> usize {
        (self.sent_bytes - self.settled_bytes) as usize
    }

    /// Turns a report into deliveries. One that tells nothing new, or tells of packets that were
    /// never sent, is ignored.
    pub fn read_report(
        &mut self,
        report: &Feedback,
        at: Time,
        deliveries: &mut Deliveries,
        traffic: &mut Traffic,
    ) {
        let Some(next) = self.next else { return };
        let logged = self.packets.len() as i64;
        let start = logged - i64::from(next.since(report.base));
        let end = start + report.arrivals.len() as i64;
        if report.arrivals.is_empty() || end <= 0 || end > logged {
            return;
        }

        // The reports on these were lost, so their fate stays unknown.
        for _ in 0..start {
            self.settle();
        }
        for arrival in report.arrivals.iter().skip((-start).max(0) as usize) {
            let Some(sent) = self.settle() else { break };
            let arrived = arrival.map(|units| self.read_peer_clock(units));
            let delivery =
                Delivery::new(sent.at, arrived, sent.size.into(), sent.cluster, self.settled_bytes);
            traffic.sent.count_fate(arrived.is_none());
            self.sample_jitter(&delivery, traffic);
            deliveries.packets.push(delivery);
        }
        if report.stream == StreamId::WHOLE_LINK {
            deliveries.limit = report.limit;
        }
        deliveries.last_report = Some(at);
        deliveries.in_flight = self.in_flight();
    }

    fn settle(&mut self) -> Option<Sent> {
        self.packets.pop_front().inspect(|sent| self.settled_bytes += u64::from(sent.size))
    }

    /// Undoes the wrap. The result starts far from zero and stays far from overflow, whatever the
    /// peer writes.
    fn read_peer_clock(&mut self, units: u32) -> Time {
        const START: Time = Time::from_micros(1 << 40);
        const END: u64 = 1 << 56;
        let (last_units, last) = self.peer_clock.unwrap_or((units, START));
        let step = i64::from(units.wrapping_sub(last_units) as i32) * Feedback::UNIT_MICROS as i64;
        let time = Time::from_micros(last.as_micros().saturating_add_signed(step).min(END));
        self.peer_clock = Some((units, time));
        time
    }

    fn sample_jitter(&mut self, delivery: &Delivery, traffic: &mut Traffic) {
        let Some(transit) = delivery.transit().filter(|_| delivery.cluster.is_none()) else { return };
        match self.last_transit {
            Some((sent, _)) if delivery.sent - sent < JITTER_SPACING => return,
            Some((_, last)) => traffic.sent.count_jitter(transit.abs_diff(last)),
            None => {}
        }
        self.last_transit = Some((delivery.sent, transit));
    }
}
