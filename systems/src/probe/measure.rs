//! Reads a rate from the deliveries of one cluster.

use std::time::Duration;

use tactus_components::{Bitrate, Delivery, ProbeResult, Time};

/// Fewer arrivals than this give no rate worth the name.
pub(super) const MIN_ARRIVALS: usize = 3;

/// A stall is a gap whose share of a cluster's time exceeds its share of the bytes by this much.
const STALL_SHARE: f64 = 0.4;
/// A stall blurs only a cluster that kept under this share of its rate. A faster one is near the truth anyway.
const STALLED: f64 = 0.7;

/// Among a few packets, chance alone often loses this many times the usual share.
const CHANCE_LOSS: f64 = 2.0;
/// It may also take one packet in five on a clean link. Loss beyond both is a queue that overflowed.
const ONE_PACKET: f64 = 0.2;

/// `usual_loss` is what the link loses anyway. Such packets count as carried.
pub(super) fn measure(packets: &[Delivery], planned: Bitrate, usual_loss: f64) -> Option<ProbeResult> {
    // A packet is complete when its last byte arrives, but leaves when its first byte is due.
    let sent = rate(packets.iter().map(|it| (it.total.saturating_sub(it.size as u64), it.sent)));
    let sent = sent.map_or(planned, |sent| sent.min(planned));
    let arrivals = packets.iter().filter_map(|it| Some((it.total, it.arrived?)));
    let count = arrivals.clone().count();
    if count < MIN_ARRIVALS {
        return None;
    }
    let loss = 1.0 - count as f64 / packets.len() as f64;
    let overflow = if loss > usual_loss * CHANCE_LOSS + ONE_PACKET { loss - usual_loss } else { 0.0 };
    let arrived = rate(arrivals.clone()).unwrap_or(sent);
    let arrived = if overflow > 0.0 { arrived.min(sent) * (1.0 - overflow) } else { arrived };
    let mut result = ProbeResult::new(sent, arrived);
    let is_reordered = result.filled_link() && !arrivals.clone().is_sorted_by_key(|(_, arrived)| arrived);
    result.is_blurred =
        overflow == 0.0 && (is_reordered || (arrived < sent * STALLED && has_stall(arrivals)));
    Some(result)
}

fn has_stall(points: impl Iterator<Item = (u64, Time)> + Clone) -> bool {
    let steps = points.clone().zip(points.skip(1));
    let mut steps =
        steps.map(|(from, to)| (to.0.saturating_sub(from.0) as f64, (to.1 - from.1).as_secs_f64()));
    let (all_bytes, all_time) = steps.clone().fold((0.0, 0.0), |sum, step| (sum.0 + step.0, sum.1 + step.1));
    steps.any(|(bytes, time)| time / all_time > bytes / all_bytes + STALL_SHARE)
}

/// The least-squares slope of time over bytes, as a rate. It is `None` if no time passes.
fn rate(points: impl Iterator<Item = (u64, Time)> + Clone) -> Option<Bitrate> {
    let (first_bytes, first_time) = points.clone().next()?;
    let points = points.map(|(bytes, time)| {
        (bytes.saturating_sub(first_bytes) as f64, time.as_micros() as f64 - first_time.as_micros() as f64)
    });
    let mean = points.clone().map(|(bytes, _)| bytes).sum::<f64>() / points.clone().count() as f64;
    let spread: f64 = points.clone().map(|(bytes, _)| (bytes - mean).powi(2)).sum();
    let micros: f64 = points.map(|(bytes, micros)| (bytes - mean) * micros).sum();
    (micros > 0.0).then(|| Bitrate::of((spread / micros * 1e6) as usize, Duration::from_secs(1)))
}
