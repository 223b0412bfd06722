//! RFC 8083's congestion circuit breaker, as a ceiling. However random the loss looks, a link sends
//! no more than ten times what TCP would get on the same path.

use tactus_components::{Bitrate, Estimate, Path};

/// The RFC's multiple of TCP's rate.
const TCP_MULTIPLE: f64 = 10.0;
/// TCP's packets are taken to be as large as the call's largest.
const PACKET_BITS: f64 = 1200.0 * 8.0;
/// On a slow link reports and acknowledgements, which the pacer does not count, come on top, and
/// the loss is known from fewer packets. This leaves room for both.
const RESERVE: Bitrate = Bitrate::kbps(120);
/// Sound alone is under this, and is never held back.
const FLOOR: Bitrate = Bitrate::kbps(100);
/// A round trip counts for at most this many times the shortest. A longer one is a queue, which
/// lowers the estimate by itself and is gone before the loss is forgotten.
const MAX_STRETCH: u32 = 2;
/// The factor on the loss in the throughput equation, for a TCP that acknowledges every packet.
const LOSS_FACTOR: f64 = 2.0 / 3.0;

/// From the RFC's simplified throughput equation, in section 4.3.
pub(super) fn ceiling(loss: f64, path: &Path) -> Bitrate {
    let round_trip = path.rtt.min(path.min_rtt * MAX_STRETCH).as_secs_f64();
    let tcp = PACKET_BITS / (round_trip * (loss * LOSS_FACTOR).sqrt());
    (Bitrate::bps((tcp * TCP_MULTIPLE) as u64) - RESERVE).clamp(FLOOR, Estimate::MAX)
}
