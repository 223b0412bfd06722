//! The `probe` job: how spare capacity is found.
//!
//! A link often sends far less than it could, because the next layer up is several times larger
//! or video is paused. Only extra traffic can show that there is room. A variant writes a
//! [`ProbeRequest`](tactus_components::ProbeRequest), and shared systems send and measure it.

pub mod clusters;
mod contract;
mod measure;
pub mod padding;

pub use contract::{measure_clusters, send_probes};
use tactus_components::{Bitrate, DesiredRate};

/// Enough for the best audio profile and the smallest video.
pub(crate) const MIN_NEED: Bitrate = Bitrate::kbps(300);

/// The allocator gives a link all that it wants only with this much more, for its margins.
const ALLOCATOR_MARGIN: f64 = 1.3;

/// The estimate at which a link gets all that it wants.
fn need(desired: DesiredRate) -> Bitrate {
    (desired.0 * ALLOCATOR_MARGIN).max(MIN_NEED)
}

/// `off`: the estimate grows only with the media that is sent.
pub fn off() {}
