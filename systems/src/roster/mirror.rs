//! Mirrors what the far end of each link announces, as far as that peer is entitled to.
//!
//! One message may create what the next one refers to, so each is applied to the world in turn.

use bevy_ecs::prelude::*;
use tactus_components::{
    Allocated, Behind, Bitrate, CloseCode, Control, Decision, Demand, Estimate, FittedLayers, Inbound,
    InboundStreams, Inbox, LayerCosts, LayerId, Limits, Links, MAX_SPATIAL, MediaKind, MemberOf, Members,
    Myself, Outbox, Participant, ParticipantId, Peer, PeerFeatures, Publication, Room, Rulings, Serves,
    Status, Stream, StreamId, StreamIds, Streams, Subscription, Subscriptions, Via, Viewer, Viewers,
};

use super::{plain_name, spawn};
use crate::meeting::chat;

/// Opus at its best profile with all its redundancy stays under this.
pub const MAX_AUDIO_RATE: Bitrate = Bitrate::kbps(160);

/// A descriptor has six bits for its template.
const MAX_TEMPLATES: usize = 64;
const MAX_DEPENDENCIES: usize = 8;
pub(crate) const MAX_KEY_INFO_BYTES: usize = 128;
const MAX_EXTENSION_BYTES: usize = 256;

/// Participants from elsewhere in a cluster count against no limit here but this one.
const MAX_MIRRORED: usize = 100_000;

/// Follows what each link's peer says of its participants and streams.
pub fn mirror_rosters(links: Query<(Entity, &Inbox, &Peer, &Serves)>, mut commands: Commands) {
    for (link, inbox, &peer, room) in &links {
        for message in &inbox.control {
            let (source, message) = (Source { link, peer, room: room.0 }, message.clone());
            commands.queue(move |world: &mut World| source.apply(world, message));
        }
    }
}

/// Where a message came from.
#[derive(Clone, Copy)]
struct Source {
    link: Entity,
    peer: Peer,
    room: Entity,
}

impl Source {
    fn apply(self, world: &mut World, message: Control) {
        if world.get::<Outbox>(self.link).is_none_or(|outbox| outbox.close.is_some()) {
            return;
        }
        let speaks_for_others = !matches!(self.peer, Peer::Client { .. });
        match message {
            Control::Features { features } => {
                world.entity_mut(self.link).insert(PeerFeatures::from_iter(features));
            }
            Control::Joined { participant: id, name, since } if speaks_for_others => {
                let name =
                    plain_name(&name).chars().take(world.resource::<Limits>().name_chars * 4).collect();
                if world.get::<Members>(self.room).is_none_or(|members| members.len() < MAX_MIRRORED) {
                    seat(world, self.room, self.link, Participant::new(id, name, since));
                }
            }
            Control::Left { participant } if speaks_for_others => {
                if let Some(participant) = self.participant(world, participant) {
                    world.despawn(participant);
                }
            }
            Control::Muted { participant, muted } => {
                let participant =
                    self.participant(world, participant).and_then(|it| world.get_mut::<Participant>(it));
                if let Some(participant) = participant {
                    participant.map_unchanged(|it| &mut it.muted).set_if_neq(muted);
                }
            }
            Control::Status { participant, status } => {
                if let Some(mut known) =
                    self.participant(world, participant).and_then(|it| world.get_mut::<Status>(it))
                {
                    known.set_if_neq(if speaks_for_others {
                        status
                    } else {
                        Status { hand: status.hand, ..*known }
                    });
                }
            }
            Control::Chat(chat) => {
                let writer = self.participant(world, chat.participant);
                if let Some(writer) = writer.or_else(|| self.echoed(world, chat.participant)) {
                    chat::hear(world, self.link, writer, chat);
                }
            }
            Control::Publish(publication) => match self.publish(world, publication) {
                Err(reason) if !speaks_for_others => close(world, self.link, CloseCode::Violation, reason),
                Err(reason) => tracing::warn!(reason, "skipped a stream"),
                Ok(()) => {}
            },
            Control::Unpublish { stream } => {
                if let Some(stream) = self.inbound(world, stream) {
                    world.despawn(stream);
                }
            }
            Control::VideoLimits(limits) if self.peer == Peer::Host => {
                world.entity_mut(self.link).insert_if_new(limits);
            }
            Control::Layers { stream, layers } => {
                if let Some(mut fitted) =
                    self.inbound(world, stream).and_then(|it| world.get_mut::<FittedLayers>(it))
                {
                    fitted.0 = layers.into_iter().take(MAX_SPATIAL).collect();
                }
            }
            Control::Paused { stream, paused } => {
                if let Some(mut inbound) =
                    self.inbound(world, stream).and_then(|it| world.get_mut::<Inbound>(it))
                {
                    inbound.paused = paused;
                }
            }
            Control::Demand { stream, demand } => self.demand(world, stream, demand),
            _ => {}
        }
    }

    /// A participant on the far side of this link. No message can name anyone else.
    fn participant(self, world: &World, id: ParticipantId) -> Option<Entity> {
        let mut behind = world.get::<Behind>(self.link)?.iter();
        behind.find(|entity| world.get::<Participant>(*entity).is_some_and(|it| it.id == id))
    }

    /// This client's own participant, whose chat its host sends back.
    fn echoed(self, world: &mut World, id: ParticipantId) -> Option<Entity> {
        let mut own = world.query_filtered::<(Entity, &Participant), With<Myself>>();
        own.iter(world).find(|(_, me)| self.peer == Peer::Host && me.id == id).map(|(entity, _)| entity)
    }

    fn inbound(self, world: &World, id: StreamId) -> Option<Entity> {
        world.get::<InboundStreams>(self.link)?.0.get(&id).copied()
    }

    fn publish(self, world: &mut World, publication: Publication) -> Result<(), String> {
        if self.peer == (Peer::Client { can_publish: false }) {
            return Err("this link is watch-only; ask for one that may publish".to_owned());
        }
        let Some(publisher) = self.participant(world, publication.participant) else {
            // A trunk may still speak of someone who has moved to this relay.
            return if self.peer == Peer::Trunk {
                Ok(())
            } else {
                Err("a client may publish only as itself".to_owned())
            };
        };
        let limits = world.resource::<Limits>();
        check(&publication, limits)?;
        if world.get::<Streams>(publisher).map_or(0, Streams::len) >= limits.streams_per_participant {
            return Err(format!(
                "too many streams (limit streams_per_participant = {})",
                limits.streams_per_participant
            ));
        }
        // With several, one participant could take every place among the room's speakers.
        let mut streams = world.get::<Streams>(publisher).into_iter().flat_map(Streams::iter);
        let is_audio = |stream| world.get::<Stream>(stream).is_some_and(|it| it.kind == MediaKind::Audio);
        if publication.kind == MediaKind::Audio && streams.any(is_audio) {
            return Err("a participant may have only one audio stream".to_owned());
        }
        drop(streams);
        if self.inbound(world, publication.stream).is_some() {
            return Err("a stream id was used twice".to_owned());
        }
        let (id, stream) = (publication.stream, world.spawn_empty().id());
        world.commands().queue(spawn::stream(stream, publisher, Some(self.link), publication));
        world.flush();
        if world.get_entity(stream).is_ok()
            && let Some(mut known) = world.get_mut::<InboundStreams>(self.link)
        {
            known.0.insert(id, stream);
        }
        Ok(())
    }

    /// A video stream is subscribed to when it is first asked for, so that a large room costs only
    /// what its viewers show.
    fn demand(self, world: &mut World, id: StreamId, mut demand: Demand) {
        demand.layer = demand.layer.map(|layer| layer.within(LayerId::TOP));
        demand.loss = demand.loss.min(100);
        // These describe links beyond the peer, and a client has none.
        if matches!(self.peer, Peer::Client { .. }) {
            (demand.budget, demand.loss) = (None, 0);
            // A client that names no height names its tile by the layer of the ladder that fills it.
            let costs = self.offered_video(world, id).and_then(|stream| world.get::<LayerCosts>(stream));
            let named = demand.viewers.groups().first().map(|viewer| viewer.height);
            let height = costs
                .zip(demand.layer)
                .map(|(costs, layer)| costs.height_for(named.unwrap_or(costs.height_of(layer))));
            demand.viewers = Viewers::from_iter(height.map(|height| Viewer::new(Estimate::MAX, height)));
        }
        let mut subscriptions =
            world.get::<Subscriptions>(self.link).into_iter().flat_map(Subscriptions::iter);
        let existing =
            subscriptions.find(|it| world.get::<Subscription>(*it).is_some_and(|it| it.stream_id == id));
        drop(subscriptions);
        if let Some(mut subscription) = existing.and_then(|it| world.get_mut::<Subscription>(it)) {
            subscription.wanted = demand;
        } else if demand.layer.is_some()
            && let Some(stream) = self.offered_video(world, id)
        {
            world.commands().queue(spawn::subscription(stream, self.link, demand));
            world.flush();
        }
        if let Some(mut allocated) = world.get_mut::<Allocated>(self.link) {
            allocated.is_stale = true;
        }
    }

    /// A video stream of this link's own room that was announced to it.
    fn offered_video(self, world: &World, id: StreamId) -> Option<Entity> {
        let stream = *world.get::<StreamIds>(self.room)?.streams.get(&id)?;
        let origin = world.get::<Inbound>(stream).map(|inbound| inbound.link);
        let is_offered =
            origin.is_none_or(|origin| super::passes(origin, self.link, |it| world.get::<Peer>(it).copied()));
        (is_offered && world.get::<Stream>(stream)?.kind != MediaKind::Audio).then_some(stream)
    }
}

/// Adds a participant behind `link`. Whoever held the same id from an earlier join is a ghost, and goes.
pub fn seat(world: &mut World, room: Entity, link: Entity, participant: Participant) {
    if world.get::<Rulings>(room).is_some_and(|it| it.is(participant.id, Decision::Removed)) {
        return;
    }
    let members = world.get::<Members>(room).into_iter().flat_map(Members::iter);
    let same_id = members.filter_map(|entity| Some((entity, world.get::<Participant>(entity)?)));
    if let Some((ghost, since)) =
        { same_id }.find(|(_, it)| it.id == participant.id).map(|(entity, it)| (entity, it.since))
    {
        let is_client = |link: Entity| matches!(world.get::<Peer>(link), Some(Peer::Client { .. }));
        if world.get::<Myself>(ghost).is_some() || (since > participant.since && !is_client(link)) {
            return;
        }
        if let Some(old_link) = world.get::<Via>(ghost).map(|via| via.0).filter(|it| is_client(*it)) {
            replace(world, old_link);
        }
        world.despawn(ghost);
    }
    world.spawn((participant, MemberOf(room), Via(link)));
}

/// Ends the link of a client that has joined again.
pub fn replace(world: &mut World, link: Entity) {
    close(world, link, CloseCode::Replaced, "you joined again from another connection".to_owned());
}

fn close(world: &mut World, link: Entity, code: CloseCode, reason: String) {
    if let Some(mut outbox) = world.get_mut::<Outbox>(link) {
        outbox.close(code, reason);
    }
}

fn check(publication: &Publication, limits: &Limits) -> Result<(), String> {
    let Publication { stream, kind, max_rate, layers, templates, key_info, extension, .. } = publication;
    let (max_rate_allowed, layer_counts, template_counts) = match kind {
        MediaKind::Audio => (MAX_AUDIO_RATE, 0..=0, 0..=0),
        MediaKind::Camera | MediaKind::Screen => {
            (Bitrate::kbps(limits.video_kbps), 1..=MAX_SPATIAL, 1..=MAX_TEMPLATES)
        }
    };
    if *max_rate > max_rate_allowed {
        let limit = if *kind == MediaKind::Audio { "for audio" } else { "video_kbps" };
        return Err(format!("a stream declared {max_rate} (limit {limit} = {max_rate_allowed})"));
    }
    if layers.iter().any(|layer| u64::from(layer.width) * u64::from(layer.height) > limits.picture_pixels) {
        return Err(format!("the picture is too large (limit picture_pixels = {})", limits.picture_pixels));
    }
    let is_sound = *stream != StreamId::WHOLE_LINK
        && layer_counts.contains(&layers.len())
        && layers.iter().all(|layer| layer.width > 0 && layer.height > 0 && layer.rate <= *max_rate)
        && template_counts.contains(&templates.0.len())
        && templates.0.iter().all(|template| {
            LayerId::TOP.includes(template.layer)
                && template.dependencies.len() <= MAX_DEPENDENCIES
                && !template.dependencies.contains(&0)
        })
        && key_info.as_ref().is_none_or(|info| info.len() <= MAX_KEY_INFO_BYTES)
        && extension.as_ref().is_none_or(|text| text.len() <= MAX_EXTENSION_BYTES);
    if is_sound { Ok(()) } else { Err("a stream was published with a malformed description".to_owned()) }
}

/// A relay's room lasts as long as a link serves it.
pub fn remove_empty_rooms(
    rooms: Query<Entity, (With<Room>, Without<Links>, Without<Members>)>,
    mut commands: Commands,
) {
    for room in &rooms {
        commands.entity(room).despawn();
    }
}
