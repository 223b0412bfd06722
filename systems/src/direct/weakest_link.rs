//! `direct=weakest-link`: the whole room codes at its worst participant's profile.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{AudioGrant, AudioSender, Parameter, RoomClasses, RoomGrant, Variants};

/// How long before an upgrade it is announced.
pub const NOTICE: Parameter = super::notice("weakest-link");

/// Runs `direct=weakest-link`.
pub fn direct(
    variants: Res<Variants>,
    mut rooms: Query<(&RoomClasses, &mut RoomGrant)>,
    mut senders: Query<(&AudioSender, &mut AudioGrant)>,
) {
    let notice = Duration::from_secs_f64(variants.value(&NOTICE));
    for (_, mut room) in &mut rooms {
        (room.together, room.notice) = (true, notice);
    }
    for (sender, mut grant) in &mut senders {
        if let Ok((classes, _)) = rooms.get(sender.room) {
            grant.profile = classes.weakest().profile();
        }
    }
}
