//! What deliveries show of the path's narrowest point: its queue, and the rate out of it.

use std::collections::VecDeque;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tactus_components::{Bitrate, Delivery, Time};

/// A queue stands if no packet got past it for this long. The queue that one picture makes is gone
/// sooner, and so is the wait of a stalled radio or process.
const STANDING: Duration = Duration::from_millis(100);
/// The span over which the queue's growth is measured. It holds enough pictures for their sizes to even out.
const TREND: Duration = Duration::from_millis(400);
/// The longest span over which the rate is measured. A longer one would hide a fall.
const RATE_SPAN: Duration = Duration::from_millis(300);
/// A wait that falls by this much within [`STANDING`] is a backlog on its way out.
const FALLING: Duration = Duration::from_millis(32);
/// Bounds a link's memory. It holds the spans above at up to 4000 packets a second.
const MAX_SAMPLES: usize = 2048;
/// The shortest transit time is forgotten at this many microseconds a second, which is faster
/// than two clocks drift apart.
const DRIFT: f64 = 500.0;
/// Packets that left at least this far apart were not one batch of the pacer's.
const APART: Duration = Duration::from_millis(2);
/// If they came at most this far apart, two units of a report, they were held up together by a radio
/// or a busy machine. A bottleneck would have spaced them out.
const TOGETHER: Duration = Duration::from_micros(500);
/// Stalls up to this long are ordinary jitter, which the threshold allows for already.
const MIN_STALL: Duration = Duration::from_millis(35);
/// A stall counts for no more than this, or one outage would hide the queues that follow it.
const MAX_STALL: Duration = Duration::from_millis(200);
/// If the newest packets came this many times faster than those before, a stall would pass for a slow link.
const AFTER_STALL: f64 = 1.5;
/// The longest stall is forgotten over about this time, which spans the gaps between a radio's stalls.
const STALL_MEMORY: Duration = Duration::from_secs(4);

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Sample {
    arrived: Time,
    /// Microseconds in queues.
    waited: u32,
    /// Bytes delivered up to and including this packet, wrapping.
    delivered: u32,
    /// When it left, and the bytes that had left by then, wrapping.
    sent: Time,
    total: u32,
}

/// The rates at which one run of packets went into the bottleneck and came out of it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Passage {
    pub offered: Bitrate,
    pub arriving: Bitrate,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Reading {
    /// The standing queue.
    pub queue: Duration,
    /// How long the newest packet waited.
    pub newest: Duration,
    /// Seconds of queue gained per second, just now.
    pub gradient: f64,
    /// The same over a longer span.
    pub trend: f64,
    /// How long the path has lately held packets up for reasons other than load.
    pub stall: Duration,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Bottleneck {
    /// The transit time of an empty path, and when that was last revised.
    base: Option<(i64, Time)>,
    samples: VecDeque<Sample>,
    delivered: u32,
    /// [`Delivery::total`] of the last packet.
    total: Option<u64>,
    /// When the last packet to arrive had left, and how long the stall that it ended had lasted.
    held: (Time, Duration),
    stall: Duration,
}

impl Bottleneck {
    /// `rate` is the link's supposed rate, and `loss` its recent loss.
    pub fn record(&mut self, packets: &[Delivery], rate: Bitrate, loss: f64, now: Time) {
        let (mut base, revised) = self.base.unwrap_or((i64::MAX, now));
        base = base.saturating_add(((now - revised).as_secs_f64() * DRIFT) as i64);
        self.stall = self.stall.mul_f64(1.0 - (now - revised).div_duration_f64(STALL_MEMORY).min(1.0));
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
            self.watch_stalls(packet.sent, arrived);
            let waited = u32::try_from(waited).unwrap_or(u32::MAX);
            self.samples.push_back(Sample {
                arrived,
                waited,
                delivered: self.delivered,
                sent: packet.sent,
                total: packet.total as u32,
            });
        }
        self.base = Some((base, now));

        let Some(newest) = self.samples.back().map(|sample| sample.arrived) else { return };
        let kept = TREND + self.standing_span();
        let stale = self.samples.iter().take_while(|sample| newest - sample.arrived > kept).count();
        self.samples.drain(..stale.saturating_sub(1).max(self.samples.len().saturating_sub(MAX_SAMPLES)));
    }

    fn watch_stalls(&mut self, sent: Time, arrived: Time) {
        let (last_sent, held) = self.held;
        let gap = self.samples.back().map_or(Duration::MAX, |last| arrived - last.arrived);
        let held = match sent - last_sent {
            spacing if spacing >= APART && gap <= TOGETHER => held + spacing - gap,
            _ if gap <= APART => held,
            _ => Duration::ZERO,
        };
        self.held = (sent, held);
        self.stall = self.stall.max(held.saturating_sub(MIN_STALL).min(MAX_STALL));
    }

    fn standing_span(&self) -> Duration {
        STANDING + self.stall
    }

    pub fn read(&self) -> Reading {
        let queue = self.standing(Duration::ZERO).unwrap_or_default();
        let growth = |span: Duration| {
            let before = self.standing(span).unwrap_or(queue);
            (queue.as_secs_f64() - before.as_secs_f64()) / span.as_secs_f64()
        };
        let gradient = if self.is_falling() { -FALLING.div_duration_f64(STANDING) } else { growth(STANDING) };
        let newest = Duration::from_micros(self.samples.back().map_or(0, |sample| sample.waited.into()));
        Reading { queue, newest, gradient, trend: growth(TREND), stall: self.stall }
    }

    fn is_falling(&self) -> bool {
        let Some(newest) = self.samples.back() else { return false };
        let recent = self.samples.iter().rev().take_while(|it| newest.arrived - it.arrived <= STANDING);
        recent
            .last()
            .is_some_and(|it| u128::from(it.waited.saturating_sub(newest.waited)) > FALLING.as_micros())
    }

    /// The standing queue as it was `ago` before the newest arrival. The last packet before the span
    /// counts too, or the first to come after a stall would make a queue by themselves.
    fn standing(&self, ago: Duration) -> Option<Duration> {
        let until = self.samples.back()?.arrived - ago;
        let since = until - self.standing_span();
        // A walk through memory is faster than a search, since a busy relay has none of it in its cache.
        let mut is_in_span = true;
        let newest_first = self.samples.iter().rev().skip_while(|sample| sample.arrived > until);
        let span = newest_first.take_while(|it| std::mem::replace(&mut is_in_span, it.arrived >= since));
        let waits = span.map(|sample| sample.waited);
        waits.min().map(|micros| Duration::from_micros(micros.into()))
    }

    /// The passage of packets since they began to wait longer than `busy`. While they do, the
    /// bottleneck is never idle, so what arrives is the link's share of it.
    pub fn while_busy(&self, busy: Duration) -> Option<Passage> {
        let long = self.passage(|age, sample| {
            age >= RATE_SPAN || (age >= STANDING && u128::from(sample.waited) < busy.as_micros())
        })?;
        let short = self.passage(|age, _| age >= STANDING)?;
        Some(if short.arriving > long.arriving * AFTER_STALL { short } else { long })
    }

    fn passage(&self, is_start: impl Fn(Duration, &Sample) -> bool) -> Option<Passage> {
        let end = self.samples.back()?;
        let start = self
            .samples
            .iter()
            .rfind(|it| is_start(end.arrived - it.arrived, it))
            .or(self.samples.front())?;
        let (span, sending) = (end.arrived - start.arrived, (end.sent - start.sent).max(TOGETHER));
        (span >= STANDING).then(|| Passage {
            offered: Bitrate::of(end.total.wrapping_sub(start.total) as usize, sending),
            arriving: Bitrate::of(end.delivered.wrapping_sub(start.delivered) as usize, span),
        })
    }
}
