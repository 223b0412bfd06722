//! Tells a room's links what changes in it. These are observers, so a link that joins gets the
//! room as it stands and then every later change, with nothing missed or said twice.

use bevy_ecs::prelude::*;
use bevy_ecs::system::SystemParam;
use tactus_components::{
    Attendee, Bitrate, Codec, Control, CounterOrigin, Demand, Feature, Inbound, InboundStreams, Layer,
    Layers, Limits, MemberOf, Members, Outbox, Participant, Peer, Publication, PublishedBy, Rulings, Serves,
    Speakers, Status, Stream, StreamIds, Streams, Templates, Via, VideoLimits,
};

use super::{Reach, spawn};
use crate::meeting::rulings;

/// Sends a message to the links of a room that should hear it.
#[derive(SystemParam)]
pub struct Announcer<'w, 's> {
    reach: Reach<'w, 's>,
    links: Query<'w, 's, (&'static Peer, &'static mut Outbox)>,
}

impl Announcer<'_, '_> {
    fn tell_room(&mut self, room: Entity, origin: Option<Entity>, message: &Control) {
        for link in self.reach.links(room, origin) {
            tell(&mut self.links, link, message.clone());
        }
    }
}

fn tell(links: &mut Query<(&Peer, &mut Outbox)>, link: Entity, message: Control) {
    let Ok((peer, mut outbox)) = links.get_mut(link) else { return };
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
        }))
    }
}

fn joined(participant: &Participant) -> Control {
    Control::Joined { participant: participant.id, name: participant.name.clone(), since: participant.since }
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
        tell(&mut announcer.links, link, joined(participant));
        if participant.is_unheard() {
            tell(&mut announcer.links, link, muted(participant));
        }
        if status != Status::default() {
            tell(&mut announcer.links, link, Control::Status { participant: participant.id, status });
        }
        for stream in published.into_iter().flat_map(Streams::iter) {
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
        announcer.tell_room(room, origin, &joined(participant));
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

/// Tells the room that a stream has ended.
pub fn withdraw_stream(
    removed: On<Remove<Stream>>,
    streams: Query<(&Stream, Option<&Inbound>)>,
    mut rooms: Query<&mut StreamIds>,
    mut links: Query<&mut InboundStreams>,
    catalogue: Catalogue,
    mut announcer: Announcer,
) {
    let Ok((stream, inbound)) = streams.get(removed.entity) else { return };
    if let Ok(mut ids) = rooms.get_mut(stream.room) {
        ids.streams.remove(&stream.id);
    }
    if let Some(inbound) = inbound
        && let Ok(mut known) = links.get_mut(inbound.link)
        && known.0.get(&inbound.id) == Some(&removed.entity)
    {
        known.0.remove(&inbound.id);
    }
    // When the publisher went first, `Left` has said it all.
    if let Some((_, room, origin)) = catalogue.publisher(removed.entity) {
        announcer.tell_room(room, origin, &Control::Unpublish { stream: stream.id });
    }
}
