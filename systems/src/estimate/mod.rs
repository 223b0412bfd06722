//! The `estimate` job, which is bandwidth estimation (BWE): how much each link carries.
//!
//! A variant reads [`Deliveries`] and writes [`Estimate`], and QUIC's [`Window`] if it cares to. It
//! starts from the estimate that it finds, so variants can be swapped in mid-call.

mod breaker;
mod contract;
pub mod cwnd_remb;
pub mod gcc;
mod inherit;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub use contract::{assume_plain_path, guard_estimates};
pub use inherit::{count_videos, hold_inherited};
use tactus_components::{Bitrate, Deliveries, Estimate, Path, Window};

/// The longest that a peer holds back its acknowledgements.
const ACK_DELAY: Duration = Duration::from_millis(100);
/// The share of the rate that is kept on an ECN mark, as in RFC 8511.
const MARKED_BACKOFF: f64 = 0.85;
/// The share of a window or of a REMB that an estimate may fill. The rest absorbs bursts.
pub(crate) const CEILING: f64 = 0.9;
/// A shorter round trip, as on loopback, counts as this, so that a window always gives a rate.
const MIN_ROUND_TRIP: Duration = Duration::from_millis(1);

/// Room for a keyframe's first packets and the control stream, however thin the link.
const MIN_WINDOW: u64 = 6000;
/// The window is this many times what the rate needs, so that QUIC never holds back a paced packet.
const WINDOW_GAIN: f64 = 2.0;
/// A longer queue than this adds nothing to the window, which would only let it grow further.
const MAX_WINDOW_QUEUE: Duration = Duration::from_secs(1);
/// The window loses at most this fraction of itself on a tick. QUIC counts what a sudden fall lost
/// as in flight for a while, and audio must not wait for that.
const WINDOW_DECAY: u64 = 64;

/// A little under the lesser of what QUIC's window lets through and what the receiver can take.
fn ceiling(window: Window, path: &Path, deliveries: &Deliveries) -> Bitrate {
    let through_window = Bitrate::of(window.0 as usize, path.rtt.max(MIN_ROUND_TRIP));
    (through_window.min(deliveries.limit) * CEILING).clamp(Estimate::MIN, Estimate::MAX)
}

/// The window that stays out of the way of `rate`, a tick after it was `last`.
fn window_for(rate: Bitrate, last: Window, path: &Path) -> Window {
    let round_trip = path.rtt.min(path.min_rtt + MAX_WINDOW_QUEUE) + ACK_DELAY;
    let needed = (rate * WINDOW_GAIN).bytes_in(round_trip) as u64;
    Window(needed.max(last.0 - last.0 / WINDOW_DECAY).max(MIN_WINDOW))
}
