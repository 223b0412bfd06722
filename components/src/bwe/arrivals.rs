//! The receiving half of TWCC feedback: what has arrived since the last report.

use std::collections::VecDeque;
use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{
    Bitrate, Feedback, Flow, PACKET_OVERHEAD, StreamId, TICK, Time, Timestamp, Traffic, TransportSeq,
};

const INTERVAL: Duration = Duration::from_millis(50);
/// Reports any further apart would let a queue grow for too long unseen.
const MAX_INTERVAL: Duration = Duration::from_millis(250);
/// A short report on the wire takes a twentieth of this, which is its share of a thin link.
const BYTES_PER_REPORT: usize = 20 * (PACKET_OVERHEAD + 25);
/// The longest that a gap holds up a report, on a path that has been seen to reorder.
const MAX_PATIENCE: Duration = Duration::from_millis(250);
/// A number this far from the expected one is a new start, and neither loss nor reordering.
const MAX_JUMP: i32 = 4096;

#[derive(Clone, Copy, Debug)]
enum Slot {
    Arrived(Time),
    /// Since a later packet arrived.
    Missing(Time),
}

/// The packets of a link that no report has covered yet.
#[derive(Component, Debug, Default)]
pub struct Arrivals {
    /// The number of the first slot.
    base: Option<TransportSeq>,
    slots: VecDeque<Slot>,
    unreported_bytes: usize,
    /// When the last report was due.
    reported: Option<Time>,
    /// How long a missing packet is waited for before it is called lost.
    patience: Duration,
    /// The last packet that was called lost, and since when it had been missing.
    given_up: Option<(TransportSeq, Time)>,
    last_audio: Option<(StreamId, Timestamp, Time)>,
}

impl Arrivals {
    /// Notes a media or padding datagram.
    pub fn record(&mut self, transport: TransportSeq, at: Time, wire_size: usize, traffic: &mut Traffic) {
        traffic.received.meter.record(wire_size, at);
        self.unreported_bytes = self.unreported_bytes.saturating_add(wire_size);

        let mut base = *self.base.get_or_insert(transport);
        if transport.since(base).abs() > MAX_JUMP {
            self.slots.clear();
            base = transport;
        }
        match usize::try_from(transport.since(base)) {
            Ok(index) if index >= self.slots.len() => {
                // What one report can't hold is left out, which the sender takes for a lost report.
                let excess = (index + 1).saturating_sub(Feedback::MAX_PACKETS);
                for slot in self.slots.drain(..excess.min(self.slots.len())) {
                    traffic.received.count_fate(matches!(slot, Slot::Missing(_)));
                }
                self.slots.resize(index - excess, Slot::Missing(at));
                self.slots.push_back(Slot::Arrived(at));
                self.base = Some(base.plus(excess as i32));
            }
            Ok(index) => {
                if let Slot::Missing(since) = self.slots[index] {
                    self.slots[index] = Slot::Arrived(at);
                    self.learn_reordering(at - since);
                }
            }
            Err(_) => {
                if let Some((_, since)) = self.given_up.filter(|(last, _)| transport.since(*last) <= 0) {
                    self.learn_reordering(at - since);
                }
            }
        }
    }

    /// Has the next report go out as soon as on a busy link. Padding is a probe, whose sender is waiting.
    pub fn hurry(&mut self) {
        self.unreported_bytes = self.unreported_bytes.max(BYTES_PER_REPORT);
    }

    /// Notes an audio packet's timing. Audio is never paced, so it shows the jitter of the path.
    pub fn time_audio(&mut self, stream: StreamId, captured: Timestamp, at: Time, traffic: &mut Traffic) {
        if let Some((last_stream, last_captured, last_at)) = self.last_audio.replace((stream, captured, at))
            && last_stream == stream
        {
            let spacing = i64::from(captured.since(last_captured)) * 1000;
            traffic.received.count_jitter(spacing.abs_diff((at - last_at).as_micros() as i64));
        }
    }

    fn learn_reordering(&mut self, lateness: Duration) {
        self.patience = self.patience.max(lateness + lateness / 2).min(MAX_PATIENCE);
    }

    /// The next report, if one is due. `way_back` is what the link carries toward the sender.
    pub fn report(
        &mut self,
        now: Time,
        way_back: Bitrate,
        limit: Bitrate,
        received: &mut Flow,
    ) -> Option<Feedback> {
        let base = self.base.filter(|_| !self.slots.is_empty())?;
        let due = self.due(now, way_back, received)?;
        let is_settled = |slot: &&Slot| !matches!(slot, Slot::Missing(since) if now - *since < self.patience);
        let count = self.slots.iter().take_while(is_settled).count();
        if count == 0 {
            return None;
        }

        let mut arrivals = Vec::with_capacity(count);
        for (slot, index) in self.slots.drain(..count).zip(0..) {
            received.count_fate(matches!(slot, Slot::Missing(_)));
            arrivals.push(match slot {
                Slot::Arrived(at) => Some((at.as_micros() / Feedback::UNIT_MICROS) as u32),
                Slot::Missing(since) => {
                    self.given_up = Some((base.plus(index), since));
                    None
                }
            });
        }
        self.base = Some(base.plus(count as i32));
        self.unreported_bytes = 0;
        self.patience -= self.patience / 512;
        // Counting from when it was due keeps the mean interval, which is no multiple of the tick.
        self.reported = Some(if now - due < TICK { due } else { now });
        Some(Feedback { stream: StreamId::WHOLE_LINK, base, arrivals, limit })
    }

    /// When the next report fell due, if it has. Reports load the way back, and QUIC's
    /// acknowledgements of them load the way here, so the thinner of the two sets the interval.
    fn due(&self, now: Time, way_back: Bitrate, received: &Flow) -> Option<Time> {
        let Some(reported) = self.reported else { return Some(now) };
        if now < reported + INTERVAL {
            return None;
        }
        let is_busy = self.unreported_bytes >= BYTES_PER_REPORT;
        let rate = if is_busy { way_back } else { way_back.min(received.meter.rate(now)) };
        let due = reported + rate.time_for(BYTES_PER_REPORT).clamp(INTERVAL, MAX_INTERVAL);
        (due <= now).then_some(due)
    }
}
