//! Gives each participant one place in a room, however many links speak of them.

use bevy_ecs::prelude::*;
use tactus_components::{
    Clock, CloseCode, Decision, Fetching, Former, MayMove, MemberOf, Members, Myself, Participant,
    ParticipantId, Peer, Presence, Provenance, Rulings, Standby, Status, Stranded, Streams, Via,
};

use super::{announce, close};

/// What someone is told whose id is another's, whose key is not the same.
pub const ID_IS_TAKEN: &str = "someone in the room has your id; join again for a new one";

/// The participant of `room` with this id.
pub(super) fn find(world: &World, room: Entity, id: ParticipantId) -> Option<Entity> {
    let mut members = world.get::<Members>(room)?.iter();
    members.find(|entity| world.get::<Participant>(*entity).is_some_and(|it| it.id == id))
}

/// Whether someone with another key holds `id`, on any relay.
pub fn is_taken(world: &World, room: Entity, id: ParticipantId, presence: &Presence) -> bool {
    find(world, room, id).and_then(|it| world.get::<Presence>(it)).is_some_and(|it| it.is_another(presence))
}

/// Adds a participant behind `link`. Whoever held the same id from an earlier join is a ghost, and
/// goes, unless this is their move to another relay.
pub fn seat(world: &mut World, room: Entity, link: Entity, participant: Participant, presence: Presence) {
    if world.get::<Rulings>(room).is_some_and(|it| it.is(participant.id, Decision::Removed)) {
        return;
    }
    if let Some(held) = find(world, room, participant.id) {
        let Ok((&Participant { since, .. }, earlier, &Via(old_link))) =
            world.query_filtered::<(&Participant, &Presence, &Via), Without<Myself>>().get(world, held)
        else {
            return;
        };
        let is_client = |link: Entity| matches!(world.get::<Peer>(link), Some(Peer::Client { .. }));
        let (was_here, comes_here) = (is_client(old_link), is_client(link));
        let is_from_former = world.get::<Former>(old_link).is_some();
        if earlier.is_another(&presence) {
            // A client can make its join seem later, but not earlier.
            if (since, &earlier.key_hash) < (participant.since, &presence.key_hash) {
                return;
            } else if was_here {
                close(world, old_link, CloseCode::Refused, ID_IS_TAKEN.to_owned());
            }
        } else if since > participant.since && !comes_here && !is_from_former {
            return;
        } else if earlier.began == presence.began
            && (is_from_former || since < participant.since)
            && (!was_here || (!comes_here && world.get::<MayMove>(old_link).is_some()))
        {
            return follow(world, held, link, participant.since, comes_here);
        } else if was_here {
            replace(world, old_link);
        }
        world.despawn(held);
    }
    world.spawn((participant, presence, MemberOf(room), Via(link)));
}

/// Keeps someone who has moved behind `link`. Their streams go on as they came, until it offers them.
fn follow(world: &mut World, held: Entity, link: Entity, since: u64, comes_here: bool) {
    let now = world.resource::<Clock>().now();
    let mut entity = world.entity_mut(held);
    entity.insert(Via(link));
    // A relay says what differs from these straight away, and a client says it all.
    if let Some(mut participant) = entity.get_mut::<Participant>() {
        participant.bypass_change_detection().since = since;
        if !comes_here {
            participant.map_unchanged(|it| &mut it.muted).set_if_neq(false);
        }
    }
    if let Some(mut status) = entity.get_mut::<Status>().filter(|_| !comes_here) {
        status.set_if_neq(Status::default());
    }
    let streams: Vec<Entity> = entity.get::<Streams>().into_iter().flat_map(Streams::iter).collect();
    for stream in streams {
        let mut stream = world.entity_mut(stream);
        if let Some(mut provenance) = stream.remove::<(Standby, Fetching)>().get_mut::<Provenance>() {
            provenance.first_hand = None;
        }
        stream.insert(Stranded(now));
    }
    if comes_here {
        world.run_system_cached_with(announce::announce_move, held).ok();
    }
}

/// Ends the link of a client that has joined again.
pub fn replace(world: &mut World, link: Entity) {
    close(world, link, CloseCode::Replaced, "you joined again from another connection".to_owned());
}
