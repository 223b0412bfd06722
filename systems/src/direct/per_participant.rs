//! `direct=per-participant`: each sender codes at the best profile that its own uplink and its
//! listeners' downlinks can carry.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{AudioGrant, AudioSender, Parameter, RoomClasses, RoomGrant, Variants};

/// How long before an upgrade it is announced.
pub const NOTICE: Parameter = super::notice("per-participant");

/// Runs `direct=per-participant`.
pub fn direct(
    variants: Res<Variants>,
    mut rooms: Query<(&RoomClasses, &mut RoomGrant)>,
    mut senders: Query<(&AudioSender, &mut AudioGrant)>,
) {
    let notice = Duration::from_secs_f64(variants.value(&NOTICE));
    rooms.iter_mut().for_each(|(_, mut room)| room.notice = notice);
    for (sender, mut grant) in &mut senders {
        if let Ok((classes, _)) = rooms.get(sender.room) {
            grant.profile = sender.uplink().min(classes.weakest_listener(sender));
        }
    }
}
