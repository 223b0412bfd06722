//! `direct=per-participant`: each sender codes at the best profile that its own uplink and its
//! listeners' downlinks can carry.

use bevy_ecs::prelude::*;
use tactus_components::{Class, Profile};

use super::{Accord, Seat};

pub fn direct(mut rooms: Query<&mut Accord>, mut seats: Query<(&mut Seat, Option<&Class>)>) {
    for mut accord in &mut rooms {
        accord.together = false;
        let everyone = accord.everyone;
        for seat in &accord.seats {
            let Ok((mut seat, class)) = seats.get_mut(*seat) else { continue };
            // The host of a direct call has no class: its uplink is its guest's downlink.
            let own = class.copied().filter(|_| seat.votes);
            let uplink = own.map_or(Profile::Studio, |class| class.uplink);
            seat.allowed = if everyone.is_empty() {
                Profile::default()
            } else {
                uplink.min(everyone.weakest_listener(own))
            };
        }
    }
}
