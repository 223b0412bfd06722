//! The `probe` job: how spare capacity is found.
//!
//! A link often sends far less than it could, because the next layer up is several times larger
//! or video is paused. Only extra traffic can show that there is room.

pub mod clusters;
mod measure;
pub mod padding;

use bevy_ecs::prelude::*;
use tactus_components::{Bitrate, DesiredRate, Probing};

/// Enough for the best audio profile and the smallest video.
pub(crate) const MIN_NEED: Bitrate = Bitrate::kbps(300);

/// The estimate at which a link gets all that it wants, with the allocator's margins.
fn need(desired: DesiredRate) -> Bitrate {
    (desired.0 * 1.3).max(MIN_NEED)
}

/// `off`: the estimate grows only with the media that is sent.
pub fn off(mut links: Query<&mut Probing>) {
    for mut probing in &mut links {
        *probing = Probing::default();
    }
}
