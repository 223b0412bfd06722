//! The `estimate` job: how much each link carries.
//!
//! A variant reads [`Deliveries`] and writes [`Estimate`] and QUIC's [`Window`]. It starts from
//! the estimate that it finds, so variants can be swapped in mid-call.

mod breaker;
pub mod cwnd_remb;
pub mod gcc;
#[cfg(test)]
mod model;
#[cfg(test)]
mod tests;

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Bitrate, Deliveries, Estimate, Path, Traffic, Window};

/// The longest that a peer holds back its acknowledgements.
const ACK_DELAY: Duration = Duration::from_millis(100);
/// The share of the rate that is kept on an ECN mark, as in RFC 8511.
const MARKED_BACKOFF: f64 = 0.85;
/// The share of a window or of a REMB that an estimate may fill. The rest absorbs bursts.
const CEILING: f64 = 0.9;
/// Room for a keyframe's first packets and the control stream, however thin the link.
const MIN_WINDOW: u64 = 6000;

/// Runs before the job, so that a variant which knows only rates need write nothing else: there is
/// no policer, and loss without congestion is random.
pub fn assume_plain_path(mut links: Query<(&mut Estimate, &Traffic)>) {
    for (mut estimate, traffic) in &mut links {
        (estimate.limit, estimate.is_policed) = (Estimate::MAX, false);
        if !estimate.congested {
            estimate.random_loss = traffic.sent.loss;
        }
    }
}

/// A little under the lesser of what QUIC's window lets through and what the receiver can take.
fn ceiling(window: Window, path: &Path, deliveries: &Deliveries) -> Bitrate {
    let through_window = Bitrate::of(window.0 as usize, path.rtt.max(Duration::from_millis(1)));
    (through_window.min(deliveries.limit) * CEILING).clamp(Estimate::MIN, Estimate::MAX)
}
