//! What deliveries show of the path's narrowest point: its queue, and the rate out of it.

use std::collections::VecDeque;
use std::time::Duration;

use tactus_components::{Bitrate, Delivery, Time};

/// A queue stands if no packet got past it for this long. The queue that one picture makes is gone
/// sooner, and so is the wait of a stalled radio or process.
const STANDING: Duration = Duration::from_millis(100);
/// The span over which the queue's growth is measured.
const TREND: Duration = Duration::from_millis(400);
/// The longest span over which the rate is measured. A longer one would hide a fall.
const RATE_SPAN: Duration = Duration::from_millis(300);
const MAX_SAMPLES: usize = 2048;
/// The shortest transit time is forgotten at this many microseconds a second, which is faster
/// than two clocks drift apart.
const DRIFT: f64 = 500.0;

#[derive(Clone, Copy, Debug)]
struct Sample {
    arrived: Time,
    /// Microseconds in queues.
    waited: u32,
    /// Bytes delivered up to and including this packet, wrapping.
    delivered: u32,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Reading {
    /// The standing queue.
    pub queue: Duration,
    /// Seconds of queue gained per second, just now.
    pub gradient: f64,
    /// The same over a longer span.
    pub trend: f64,
}

#[derive(Debug, Default)]
pub(super) struct Bottleneck {
    /// The transit time of an empty path, and when that was last revised.
    base: Option<(i64, Time)>,
    samples: VecDeque<Sample>,
    delivered: u32,
    /// [`Delivery::total`] of the last packet.
    total: Option<u64>,
}

impl Bottleneck {
    /// `rate` is the link's supposed rate, and `loss` its recent loss.
    pub fn record(&mut self, packets: &[Delivery], rate: Bitrate, loss: f64, now: Time) {
        let (mut base, revised) = self.base.unwrap_or((i64::MAX, now));
        base = base.saturating_add(((now - revised).as_secs_f64() * DRIFT) as i64);
        for packet in packets {
            // Packets whose report was lost are taken to have fared like the others.
            let last_total = self.total.replace(packet.total).unwrap_or(packet.total);
            let unreported = packet.total.saturating_sub(last_total + packet.size as u64);
            self.delivered = self.delivered.wrapping_add((unreported as f64 * (1.0 - loss)) as u32);

            let (Some(arrived), Some(transit)) = (packet.arrived, packet.transit()) else { continue };
            self.delivered = self.delivered.wrapping_add(packet.size as u32);
            base = base.min(transit);
            // On a thin link a large packet takes long even when it is alone.
            let waited = transit.abs_diff(base).saturating_sub(rate.time_for(packet.size).as_micros() as u64);
            let arrived = self.samples.back().map_or(arrived, |last| arrived.max(last.arrived));
            let waited = u32::try_from(waited).unwrap_or(u32::MAX);
            self.samples.push_back(Sample { arrived, waited, delivered: self.delivered });
        }
        self.base = Some((base, now));

        let Some(newest) = self.samples.back().map(|sample| sample.arrived) else { return };
        let stale = self.samples.partition_point(|sample| newest - sample.arrived > TREND + STANDING);
        self.samples.drain(..stale.saturating_sub(1).max(self.samples.len().saturating_sub(MAX_SAMPLES)));
    }

    pub fn read(&self) -> Reading {
        let queue = self.standing(Duration::ZERO).unwrap_or_default();
        let growth = |span: Duration| {
            let before = self.standing(span).unwrap_or(queue);
            (queue.as_secs_f64() - before.as_secs_f64()) / span.as_secs_f64()
        };
        Reading { queue, gradient: growth(STANDING), trend: growth(TREND) }
    }

    /// The standing queue as it was `ago` before the newest arrival. It takes two packets to tell.
    fn standing(&self, ago: Duration) -> Option<Duration> {
        let until = self.samples.back()?.arrived - ago;
        let end = self.samples.partition_point(|sample| sample.arrived <= until);
        let start = self.samples.partition_point(|sample| sample.arrived < until - STANDING);
        let waits = self.samples.range(start.min(end.saturating_sub(2))..end).map(|sample| sample.waited);
        waits.min().map(|micros| Duration::from_micros(micros.into()))
    }

    /// The rate of arrival since packets began to wait longer than `busy`. While they do, the
    /// bottleneck is never idle, so this is the link's share of it.
    pub fn rate_while_busy(&self, busy: Duration) -> Option<Bitrate> {
        let newest = self.samples.back()?;
        let is_start = |sample: &&Sample| {
            let age = newest.arrived - sample.arrived;
            age >= RATE_SPAN || (age >= STANDING && u128::from(sample.waited) < busy.as_micros())
        };
        let start = self.samples.iter().rev().find(is_start).or(self.samples.front())?;
        let span = newest.arrived - start.arrived;
        let bytes = newest.delivered.wrapping_sub(start.delivered) as usize;
        (span >= STANDING).then(|| Bitrate::of(bytes, span))
    }
}
