//! Tells a room's links what changes in it. These are observers, so a link that joins gets the
//! room as it stands and then every later change, with nothing missed or said twice.

use bevy_ecs::prelude::*;
use bevy_ecs::system::SystemParam;
use tactus_components::{
    Attendee, Bitrate, Codec, Control, CounterOrigin, Demand, Feature, Inbound, InboundStreams, Layer,
    Layers, Limits, MemberOf, Members, Outbox, Participant, Peer, Presence, Provenance, Publication,
    PublishedBy, Rulings, Serves, Speakers, Status, Stranded, Stream, StreamIds, Streams, Takers, Templates,
    Via, VideoLimits,
};

use super::{Reach, fetch, spawn};
use crate::meeting::rulings;

/// Sends a message to the links of a room that should hear it.
#[derive(SystemParam)]
pub struct Announcer<'w, 's> {
    reach: Reach<'w, 's>,
    links: Query<'w, 's, (&'static Peer, &'static mut Outbox)>,
}

impl Announcer<'_, '_> {
    fn is_trunk(&self, link: Entity) -> bool {
        matches!(self.links.get(link), Ok((Peer::Trunk, _)))
    }

    fn trunks(&self, room: Entity) -> Vec<Entity> {
        self.reach.links(room, None).filter(|link| self.is_trunk(*link)).collect()
    }

    fn tell_room(&mut self, room: Entity, origin: Option<Entity>, message: &Control) {
        for link in self.reach.links(room, origin) {
            tell(&mut self.links, link, message.clone());
        }
    }
}

fn tell(links: &mut Query<(&Peer, &mut Outbox)>, link: Entity, mut message: Control) {
    let Ok((peer, mut outbox)) = links.get_mut(link) else { return };
    if let Control::Joined { key_hash, .. } = &mut message {
        key_hash.take_if(|_| *peer != Peer::Trunk);
    }
    // A host learns of its client from the join and from the end of the link.
    if *peer != Peer::Host || !matches!(message, Control::Joined { .. } | Control::Left { .. }) {
        outbox.control.push(message);
    }
}

/// Describes participants and streams as control messages.
#[derive(SystemParam)]
pub struct Catalogue<'w, 's> {
    participants: Query<'w, 's, (&'static Participant, &'static MemberOf, Option<&'static Via>)>,
    streams: Query<
        'w,
        's,
        (&'static Stream, &'static PublishedBy, Option<&'static Templates>, Option<&'static Layers>),
    >,
    layers: Query<'w, 's, &'static Layer>,
    codecs: Query<'w, 's, &'static Codec>,
    presences: Query<'w, 's, &'static Presence>,
    provenances: Query<'w, 's, &'static Provenance>,
    origin: Res<'w, CounterOrigin>,
}

impl Catalogue<'_, '_> {
    /// A participant, their room and the link that they are reached over.
    fn locate(&self, participant: Entity) -> Option<(&Participant, Entity, Option<Entity>)> {
        let (participant, member_of, via) = self.participants.get(participant).ok()?;
        Some((participant, member_of.0, via.map(|via| via.0)))
    }

    fn publisher(&self, stream: Entity) -> Option<(&Participant, Entity, Option<Entity>)> {
        self.locate(self.streams.get(stream).ok()?.1.0)
    }

    fn publication(&self, entity: Entity) -> Option<Control> {
        let (stream, _, templates, layers) = self.streams.get(entity).ok()?;
        let layers = self.layers.iter_many(layers.into_iter().flat_map(Layers::iter)).flatten();
        Some(Control::Publish(Publication {
            stream: stream.id,
            participant: self.publisher(entity)?.0.id,
            kind: stream.kind,
            codec: self.codecs.get(entity).ok().map(Codec::to_string),
            max_rate: stream.max_rate,
            first_seq: self.origin.0,
            layers: layers.filter(|layer| layer.id.temporal == 0).map(|layer| layer.spec).collect(),
            templates: templates.cloned().unwrap_or_default(),
            key_info: stream.key_info.clone(),
            extension: stream.extension.clone(),
            original: self.provenances.get(entity).ok().map(|it| it.original),
        }))
    }

    fn joined(&self, entity: Entity, participant: &Participant) -> Control {
        let (&Participant { id, since, .. }, presence) = (participant, self.presences.get(entity).ok());
        Control::Joined {
            participant: id,
            name: participant.name.clone(),
            since,
            began: presence.map(|it| it.began).filter(|began| *began != since),
            key_hash: presence.and_then(|it| it.key_hash.clone()),
        }
    }

    /// That someone is here, and whatever is unusual about them.
    fn introduction(
        &self,
        entity: Entity,
        who: &Participant,
        status: Status,
    ) -> impl Iterator<Item = Control> {
        let status = (status != Status::default()).then_some(Control::Status { participant: who.id, status });
        [Some(self.joined(entity, who)), who.is_unheard().then(|| muted(who)), status].into_iter().flatten()
    }
}

fn muted(participant: &Participant) -> Control {
    Control::Muted { participant: participant.id, muted: participant.is_unheard() }
}

/// Tells a link that has joined a room of everyone and everything in it.
pub fn greet_link(
    added: On<Add<Serves>>,
    limits: Res<Limits>,
    serves: Query<(&Serves, &Peer, Option<&Attendee>)>,
    rooms: Query<(Option<&Members>, &Speakers, &Rulings)>,
    people: Query<(&Status, Option<&Streams>)>,
    stranded: Query<(), With<Stranded>>,
    catalogue: Catalogue,
    mut announcer: Announcer,
    mut commands: Commands,
) {
    let link = added.entity;
    tell(&mut announcer.links, link, Control::Features { features: Feature::ALL.to_vec() });
    if matches!(announcer.links.get(link), Ok((Peer::Client { can_publish: true }, _))) {
        let limits = VideoLimits { rate: Bitrate::kbps(limits.video_kbps), pixels: limits.picture_pixels };
        tell(&mut announcer.links, link, Control::VideoLimits(limits));
    }
    let Ok((room, &peer, attendee)) = serves.get(link) else { return };
    let Ok((members, speakers, rulings)) = rooms.get(room.0) else { return };
    // These come first, so that a relay shows out whom they bar before it hears of anyone.
    for ruling in rulings::in_force(rulings, peer, attendee) {
        tell(&mut announcer.links, link, Control::Ruling(ruling));
    }
    for member in members.into_iter().flat_map(Members::iter) {
        let Ok((&status, published)) = people.get(member) else { continue };
        let Some((participant, _, origin)) = catalogue.locate(member) else { continue };
        if !announcer.reach.includes(origin, link) {
            continue;
        }
        for message in catalogue.introduction(member, participant, status) {
            tell(&mut announcer.links, link, message);
        }
        let is_offered = |stream: &Entity| peer != Peer::Trunk || !stranded.contains(*stream);
        for stream in published.into_iter().flat_map(Streams::iter).filter(is_offered) {
            if let Some(publication) = catalogue.publication(stream) {
                tell(&mut announcer.links, link, publication);
            }
            if speakers.0.contains(&stream) {
                commands.queue(spawn::subscription(stream, link, Demand::default()));
            }
        }
    }
}

/// Tells the room that someone has come.
pub fn announce_arrival(added: On<Add<Participant>>, catalogue: Catalogue, mut announcer: Announcer) {
    if let Some((participant, room, origin)) = catalogue.locate(added.entity) {
        announcer.tell_room(room, origin, &catalogue.joined(added.entity, participant));
    }
}

/// Tells the other relays that someone has moved to this one. Clients need not know.
pub(super) fn announce_move(
    In(who): In<Entity>,
    statuses: Query<&Status>,
    catalogue: Catalogue,
    mut announcer: Announcer,
) {
    let (Some((participant, room, _)), Ok(&status)) = (catalogue.locate(who), statuses.get(who)) else {
        return;
    };
    for link in announcer.trunks(room) {
        catalogue.introduction(who, participant, status).for_each(|it| tell(&mut announcer.links, link, it));
    }
}

/// Tells the room that someone has gone.
pub fn announce_departure(removed: On<Remove<Participant>>, catalogue: Catalogue, mut announcer: Announcer) {
    if let Some((participant, room, origin)) = catalogue.locate(removed.entity) {
        announcer.tell_room(room, origin, &Control::Left { participant: participant.id });
    }
}

/// Tells the room that someone has muted or unmuted.
pub fn announce_muting(
    changed: Query<(Ref<Participant>, &MemberOf, Option<&Via>), Changed<Participant>>,
    mut announcer: Announcer,
) {
    for (participant, room, via) in &changed {
        if participant.is_unheard() || !participant.is_added() {
            announcer.tell_room(room.0, via.map(|via| via.0), &muted(&participant));
        }
    }
}

/// Tells the room that someone's status has changed.
pub fn announce_status(
    changed: Query<(&Participant, Ref<Status>, &MemberOf, Option<&Via>), Changed<Status>>,
    mut announcer: Announcer,
) {
    for (participant, status, room, via) in &changed {
        if *status != Status::default() || !status.is_added() {
            let message = Control::Status { participant: participant.id, status: *status };
            announcer.tell_room(room.0, via.map(|via| via.0), &message);
        }
    }
}

/// Offers a new stream to the room.
pub fn announce_stream(added: On<Add<Stream>>, catalogue: Catalogue, mut announcer: Announcer) {
    if let (Some((_, room, origin)), Some(publication)) =
        (catalogue.publisher(added.entity), catalogue.publication(added.entity))
    {
        announcer.tell_room(room, origin, &publication);
    }
}

/// Offers a stream that is not new over one trunk, or else over all.
pub(super) fn offer_stream(
    In((stream, trunk)): In<(Entity, Option<Entity>)>,
    rooms: Query<&Speakers>,
    catalogue: Catalogue,
    mut announcer: Announcer,
    mut commands: Commands,
) {
    let (Some((_, room, _)), Some(publication)) =
        (catalogue.publisher(stream), catalogue.publication(stream))
    else {
        return;
    };
    for link in trunk.map_or_else(|| announcer.trunks(room), |trunk| vec![trunk]) {
        tell(&mut announcer.links, link, publication.clone());
        if rooms.get(room).is_ok_and(|speakers| speakers.0.contains(&stream)) {
            commands.queue(move |world: &mut World| {
                if fetch::subscription(world, stream, link).is_none() {
                    spawn::subscription(stream, link, Demand::default()).apply(world);
                }
            });
        }
    }
}

/// Tells the room that a stream has ended.
pub fn withdraw_stream(
    removed: On<Remove<Stream>>,
    streams: Query<(&Stream, Option<&Inbound>, Option<&Takers>)>,
    mut rooms: Query<&mut StreamIds>,
    mut links: Query<&mut InboundStreams>,
    catalogue: Catalogue,
    mut announcer: Announcer,
) {
    let Ok((stream, inbound, takers)) = streams.get(removed.entity) else { return };
    if let Ok(mut ids) = rooms.get_mut(stream.room) {
        ids.streams.remove(&stream.id);
    }
    if let Some(inbound) = inbound
        && let Ok(mut known) = links.get_mut(inbound.link)
        && known.0.get(&inbound.id) == Some(&removed.entity)
    {
        known.0.remove(&inbound.id);
    }
    // Those who fetched it here may still hear of its publisher, and must fetch it elsewhere.
    for (&link, _) in takers.into_iter().flat_map(|it| &it.0).filter(|(_, takes)| **takes) {
        tell(&mut announcer.links, link, Control::Unpublish { stream: stream.id });
    }
    // When the publisher went first, `Left` has said it all.
    if let Some((_, room, origin)) = catalogue.publisher(removed.entity) {
        announcer.tell_room(room, origin, &Control::Unpublish { stream: stream.id });
    }
}
