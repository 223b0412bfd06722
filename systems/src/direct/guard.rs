//! Checks what a `direct` variant wrote, and hands it to the negotiation.

use bevy_ecs::prelude::*;
use tactus_components::{AudioGrant, AudioSender, Guard, Job, Negotiation, Profile, RoomGrant};

/// Clamps what the variant granted.
pub fn check_grants(
    mut guard: Guard,
    mut rooms: Query<&mut RoomGrant>,
    mut senders: Query<(&AudioSender, &mut AudioGrant, &mut Negotiation)>,
) {
    for mut room in rooms.iter_mut().filter(|room| !RoomGrant::NOTICES.contains(&room.notice)) {
        room.notice = room.notice.clamp(*RoomGrant::NOTICES.start(), *RoomGrant::NOTICES.end());
        guard.report(Job::Direct, "a notice under 250 ms or over 4 s");
    }
    for (sender, mut grant, mut negotiation) in &mut senders {
        negotiation.allowed = grant.profile;
        let Some(thin) = grant.thin else { continue };
        let (thin, fault) = if !sender.can_add_thin_copy {
            (None, "a thin copy for a sender who cannot code one")
        } else if !rooms.get(sender.room).is_ok_and(|room| room.thin_up_to.is_some()) {
            (None, "a thin copy that goes to no listener")
        } else if thin >= grant.profile {
            (None, "a thin copy that is no thinner than the full one")
        } else if thin > Profile::Good {
            (Some(Profile::Good), "a thin copy above Good")
        } else {
            continue;
        };
        grant.thin = thin;
        guard.report(Job::Direct, fault);
    }
}
