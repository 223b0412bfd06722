//! How much room a link has to find before its sound can be at its best.

use bevy_ecs::prelude::*;
use tactus_components::{Bitrate, DesiredRate, Peer, Profile};

/// By default, a profile is taken up only when the estimate exceeds its cost by this factor.
pub(crate) const MARGIN: f64 = 1.3;

/// With less than this, a picture needs the room that Good would take.
pub(super) const GOOD_BESIDE_VIDEO: Bitrate = Bitrate::kbps(195);

/// Keeps probing alive until there is room for three speakers at the best profile. Otherwise a
/// link that carries only thin audio would never learn that it has recovered.
pub fn want_room_for_audio(mut links: Query<(&mut DesiredRate, &Peer)>) {
    let own = Profile::Studio.cost_with_thin_copy(Profile::Good).max(GOOD_BESIDE_VIDEO);
    let [own, speakers] = [own, Profile::Studio.cost(3, 0.0)].map(|need| need * MARGIN * 1.1);
    for (mut desired, peer) in &mut links {
        desired.0 = desired.0.max(if *peer == Peer::Host { own } else { speakers });
    }
}
