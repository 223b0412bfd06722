//! `direct=weakest-link`: the whole room codes at its worst participant's profile.

use bevy_ecs::prelude::*;
use tactus_components::Profile;

use super::{Accord, Seat};

pub fn direct(mut rooms: Query<&mut Accord>, mut seats: Query<&mut Seat>) {
    rooms.iter_mut().for_each(|mut accord| direct_room(&mut accord, &mut seats));
}

pub(super) fn direct_room(accord: &mut Accord, seats: &mut Query<&mut Seat>) {
    accord.together = true;
    let everyone = accord.everyone;
    let profile = if everyone.is_empty() { Profile::default() } else { everyone.weakest().profile() };
    for seat in &accord.seats {
        if let Ok(mut seat) = seats.get_mut(*seat) {
            seat.allowed = profile;
        }
    }
}
