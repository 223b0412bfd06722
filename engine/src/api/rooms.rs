//! Who is in a relay's rooms, for its operator.

use std::collections::{BTreeMap, BTreeSet};

use bevy_ecs::prelude::*;
use tactus_components::{
    Attendee, Behind, Clock, Decision, Links, Members, Participant, ParticipantId, Room, Ruling, Rulings,
    SessionClock, Status,
};

use super::Relay;

/// A room that is open on a relay.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct RoomListing {
    /// As in its invitations.
    pub name: String,
    /// It takes no newcomers.
    pub locked: bool,
    /// Everyone who may send, on any relay of the cluster, and then those who watch through this one.
    pub people: Vec<Person>,
}

/// Someone in a [`RoomListing`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Person {
    /// The same after a reconnect.
    pub id: ParticipantId,
    /// The name that they gave.
    pub name: String,
    /// They can mute, remove and lock.
    pub moderator: bool,
    /// They send nothing, and the others do not see them.
    pub watch_only: bool,
    /// They are not heard, by their own choice or a moderator's.
    pub muted: bool,
    /// A moderator has muted them.
    pub silenced: bool,
    /// They ask to speak.
    pub hand_raised: bool,
    /// Their connection is poor.
    pub weak: bool,
}

impl Relay {
    /// Its rooms, in order of their names. `None` means that one of the relay's threads has died.
    pub fn rooms(&self) -> Option<Vec<RoomListing>> {
        self.with_worlds(list_rooms).map(merge)
    }

    /// Removes someone from a room as a moderator would, and says whether that room is open here.
    pub fn remove(&self, room: &str, person: ParticipantId) -> bool {
        let room = room.to_owned();
        self.with_worlds(move |world| remove(world, &room, person)).is_some_and(|open| open.contains(&true))
    }
}

/// Every thread that has a room lists all who may send in it.
fn merge(threads: Vec<Vec<RoomListing>>) -> Vec<RoomListing> {
    let mut rooms = BTreeMap::<String, RoomListing>::new();
    for RoomListing { name, locked, people } in threads.into_iter().flatten() {
        let room = rooms.entry(name.clone()).or_insert(RoomListing { name, ..RoomListing::default() });
        let known: BTreeSet<ParticipantId> = room.people.iter().map(|person| person.id).collect();
        room.people.extend(people.into_iter().filter(|person| !known.contains(&person.id)));
        room.people.sort_by_key(|person| person.watch_only);
        room.locked |= locked;
    }
    rooms.into_values().collect()
}

pub(crate) fn list_rooms(world: &mut World) -> Vec<RoomListing> {
    let mut rooms = world.query::<(&Room, &Rulings, Option<&Members>, Option<&Links>)>();
    let mut listings: Vec<RoomListing> = Vec::new();
    for (room, rulings, members, links) in rooms.iter(world) {
        let members = members.into_iter().flat_map(Members::iter).filter_map(|it| member(world.entity(it)));
        let watchers = links.into_iter().flat_map(Links::iter).filter_map(|it| watcher(world.entity(it)));
        let (name, locked) = (room.name.clone(), rulings.locked_at().is_some());
        listings.push(RoomListing { name, locked, people: members.chain(watchers).collect() });
    }
    listings
}

fn member(entity: EntityRef) -> Option<Person> {
    let (participant, status) = (entity.get::<Participant>()?, entity.get::<Status>()?);
    Some(Person {
        id: participant.id,
        name: participant.name.clone(),
        moderator: status.moderator,
        watch_only: false,
        muted: participant.is_unheard(),
        silenced: participant.silenced,
        hand_raised: status.hand,
        weak: status.weak,
    })
}

fn watcher(link: EntityRef) -> Option<Person> {
    let attendee = link.get::<Attendee>().filter(|_| !link.contains::<Behind>())?;
    Some(Person { id: attendee.id, name: attendee.name.clone(), watch_only: true, ..Person::default() })
}

pub(crate) fn remove(world: &mut World, room: &str, person: ParticipantId) -> bool {
    let now = world.resource::<SessionClock>().millis(world.resource::<Clock>().now());
    let mut rooms = world.query::<(&Room, &mut Rulings)>();
    let found = rooms.iter_mut(world).find(|(it, _)| it.name == room);
    found.map(|(_, mut rulings)| rulings.make(Ruling::on(person, Decision::Removed), now, None)).is_some()
}
