//! `direct=per-listener`: the room's weakest listeners get a thin copy of each sender's sound, and
//! the rest get the best that they can all carry.
//!
//! Every relay of a room knows the same set of classes, so all draw the line in the same place.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{AudioGrant, AudioSender, Job, Parameter, Profile, RoomClasses, RoomGrant, Variants};

use crate::classify::MARGIN;

/// How long before an upgrade it is announced.
pub const NOTICE: Parameter = super::notice("per-listener");

/// A thin copy is added only when the uplink's estimate exceeds the cost of both by this factor.
pub const COPY_MARGIN: Parameter = Parameter::new(Job::Direct, "per-listener", "margin", MARGIN, 1.0..=10.0);

/// Runs `direct=per-listener`.
pub fn direct(
    variants: Res<Variants>,
    mut rooms: Query<(&RoomClasses, &mut RoomGrant)>,
    mut senders: Query<(&AudioSender, &mut AudioGrant)>,
) {
    let (notice, margin) = (Duration::from_secs_f64(variants.value(&NOTICE)), variants.value(&COPY_MARGIN));
    for (classes, mut room) in &mut rooms {
        // A direct call has one listener at each end, so it runs as under `weakest-link`.
        (room.together, room.picks_copies, room.notice) = (classes.is_direct, !classes.is_direct, notice);
        room.thin_up_to =
            classes.downlinks().lowest().filter(|_| !classes.is_direct).and_then(top_of_thin_tier);
    }
    for (sender, mut grant) in &mut senders {
        let Ok((classes, room)) = rooms.get(sender.room) else { continue };
        let copies = room.thin_up_to.filter(|_| sender.can_add_thin_copy).and_then(|line| {
            let listeners = classes.listeners(sender);
            let thin = listeners.lowest().filter(|weakest| *weakest <= line)?;
            let best = listeners.lowest_above(line)?.min(sender.uplink());
            let fits = |full: &Profile| {
                let is_in_use = sender.has_thin_copy && *full <= grant.profile;
                full.cost_with_thin_copy(thin) * if is_in_use { 1.0 } else { margin } <= sender.uplink_rate
            };
            Some((Profile::all().filter(|full| line < *full && *full <= best).rfind(fits)?, thin))
        });
        (grant.profile, grant.thin) = match copies {
            Some((full, thin)) => (full, Some(thin)),
            None if classes.is_direct => (classes.weakest().profile(), None),
            None => (classes.weakest_listener(sender).min(sender.uplink()), None),
        };
    }
}

/// The best class that shares a thin copy with the room's `weakest`. Above Good, a second copy
/// would cost its sender more than it gained anyone.
fn top_of_thin_tier(weakest: Profile) -> Option<Profile> {
    (weakest <= Profile::Good).then_some(weakest.max(Profile::Degraded))
}
