//! The `estimate` job: how much each link carries.
//!
//! A variant reads [`Deliveries`] and writes [`Estimate`] and QUIC's [`Window`]. It starts from
//! the estimate that it finds, so variants can be swapped in mid-call.

mod bottleneck;
mod breaker;
mod bucket;
mod capacity;
pub mod cwnd_remb;
pub mod gcc;
#[cfg(test)]
mod model;
mod policer;
mod silence;
#[cfg(test)]
mod tests;
mod trust;

use std::time::Duration;

use tactus_components::{Bitrate, Deliveries, Estimate, Path, Window};

/// The longest that a peer holds back its acknowledgements.
const ACK_DELAY: Duration = Duration::from_millis(100);
/// Room for a keyframe's first packets and the control stream, however thin the link.
const MIN_WINDOW: u64 = 6000;

/// Nine tenths of the lesser of what QUIC's window lets through and what the receiver can take.
fn ceiling(window: Window, path: &Path, deliveries: &Deliveries) -> Bitrate {
    let through_window = Bitrate::of(window.0 as usize, path.rtt.max(Duration::from_millis(1)));
    (through_window.min(deliveries.limit) * 0.9).clamp(Estimate::MIN, Estimate::MAX)
}
