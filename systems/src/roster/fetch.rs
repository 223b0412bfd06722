//! Passes a stream on to a relay that asks for it here, and stops for a peer that has it from elsewhere.

use bevy_ecs::prelude::*;
use tactus_components::{
    Over, Participant, ParticipantId, Peer, Provenance, Stranded, StreamId, StreamIds, Streams, Subscribers,
    Takers,
};

use super::{announce, seat};

/// The stream that `publisher` sends as `original`.
pub(super) fn find(world: &World, publisher: Entity, original: StreamId) -> Option<Entity> {
    let mut streams = world.get::<Streams>(publisher)?.iter();
    streams.find(|it| world.get::<Provenance>(*it).is_some_and(|it| it.original == original))
}

/// Offers `link` the stream that it asks for. There is no answer unless both ends know of the same join,
/// and the stream comes here from that one. Otherwise each might be about to take it from the other.
pub(super) fn grant(
    world: &mut World,
    room: Entity,
    link: Entity,
    (participant, since, original): (ParticipantId, u64, StreamId),
) {
    let publisher = seat::find(world, room, participant)
        .filter(|it| world.get::<Participant>(*it).is_some_and(|it| it.since == since));
    if let Some(stream) = publisher.and_then(|it| find(world, it, original))
        && world.get::<Stranded>(stream).is_none()
    {
        note_taker(world, stream, link, true);
        world.run_system_cached_with(announce::offer_stream, (stream, Some(link))).ok();
    }
}

/// Stops sending `link` the stream that it knows as `id`.
pub(super) fn stop(world: &mut World, room: Entity, link: Entity, id: StreamId) {
    let Some(&stream) = world.get::<StreamIds>(room).and_then(|it| it.streams.get(&id)) else { return };
    if world.get::<Peer>(link) == Some(&Peer::Trunk) {
        note_taker(world, stream, link, false);
    }
    unsubscribe(world, stream, link);
}

fn note_taker(world: &mut World, stream: Entity, link: Entity, takes: bool) {
    let Takers(mut takers) = world.entity_mut(stream).take().unwrap_or_default();
    takers.retain(|link, _| world.get::<Peer>(*link).is_some());
    takers.insert(link, takes);
    world.entity_mut(stream).insert(Takers(takers));
}

pub(super) fn subscription(world: &World, stream: Entity, link: Entity) -> Option<Entity> {
    world.get::<Subscribers>(stream)?.iter().find(|it| world.get::<Over>(*it).is_some_and(|it| it.0 == link))
}

pub(super) fn unsubscribe(world: &mut World, stream: Entity, link: Entity) {
    if let Some(subscription) = subscription(world, stream, link) {
        world.despawn(subscription);
    }
}
