//! Mirrors what the far end of each link announces, as far as that peer is entitled to.
//!
//! One message may create what the next one refers to, so each is applied to the world in turn.

use bevy_ecs::prelude::*;
use tactus_components::{
    Allocated, Behind, Bitrate, CloseCode, Clustered, Control, Demand, Estimate, FittedLayers, Former,
    Inbound, InboundStreams, Inbox, Inherited, LayerCosts, LayerId, Limits, Link, Links, MAX_SPATIAL,
    MediaKind, Members, Myself, Outbox, Participant, ParticipantId, Peer, PeerFeatures, Presence, Room,
    Serves, Standby, Status, Stream, StreamId, StreamIds, Subscription, Subscriptions, Takers, Viewer,
    Viewers,
};

use super::{close, fetch, plain_name, seat, spawn};
use crate::meeting::chat;

/// Opus at its best profile with all its redundancy stays under this.
pub const MAX_AUDIO_RATE: Bitrate = Bitrate::kbps(160);

pub(crate) const MAX_KEY_INFO_BYTES: usize = 128;

/// Participants from elsewhere in a cluster count against no limit here but this one.
const MAX_MIRRORED: usize = 100_000;
const MAX_KEY_HASH_BYTES: usize = 64;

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
pub(super) struct Source {
    pub link: Entity,
    pub peer: Peer,
    pub room: Entity,
}

impl Source {
    fn apply(self, world: &mut World, message: Control) {
        if world.get::<Outbox>(self.link).is_none_or(|outbox| outbox.close.is_some()) {
            return;
        }
        let speaks_for_others = !matches!(self.peer, Peer::Client { .. });
        let is_former = world.get::<Former>(self.link).is_some();
        match message {
            Control::Features { features } => {
                world.entity_mut(self.link).insert(PeerFeatures::from_iter(features));
            }
            Control::Joined { participant: id, name, since, began, key_hash }
                if speaks_for_others && !is_former =>
            {
                let key_hash = key_hash.filter(|it| it.len() <= MAX_KEY_HASH_BYTES);
                let presence = Presence { began: began.unwrap_or(since), key_hash };
                let most_chars = world.resource::<Limits>().name_chars.saturating_mul(4);
                let name = plain_name(&name).chars().take(most_chars).collect();
                if world.get::<Members>(self.room).is_none_or(|members| members.len() < MAX_MIRRORED) {
                    seat::seat(world, self.room, self.link, Participant::new(id, name, since), presence);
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
                if let Some(writer) =
                    writer.or_else(|| self.echoed(world, chat.participant).filter(|_| !is_former))
                {
                    chat::hear(world, self.link, writer, chat);
                }
            }
            Control::Publish(publication) => match self.publish(world, publication) {
                Err(reason) if !speaks_for_others => close(world, self.link, CloseCode::Violation, reason),
                Err(reason) => tracing::warn!(reason, "skipped a stream"),
                Ok(()) => {}
            },
            Control::Unpublish { stream } => self.unpublish(world, stream),
            Control::Fetch { participant, since, original } if self.peer == Peer::Trunk => {
                fetch::grant(world, self.room, self.link, (participant, since, original));
            }
            Control::Inherit { downlink } if !speaks_for_others && world.contains_resource::<Clustered>() => {
                if let Some(since) = world.get::<Link>(self.link).map(Link::opened) {
                    world.entity_mut(self.link).insert_if_new(Inherited { downlink, since });
                }
            }
            Control::Release { stream } => fetch::stop(world, self.room, self.link, stream),
            Control::VideoLimits(limits) if self.peer == Peer::Host => {
                world.entity_mut(self.link).insert_if_new(limits);
            }
            Control::Layers { stream, layers } => {
                let layers = FittedLayers(layers.into_iter().take(MAX_SPATIAL).collect());
                if let Some(mut fitted) =
                    self.inbound(world, stream).and_then(|it| world.get_mut::<FittedLayers>(it))
                {
                    *fitted = layers;
                } else if let Some(mut standby) =
                    self.standby(world, stream).and_then(|it| world.get_mut::<Standby>(it))
                {
                    standby.layers = Some(layers);
                }
            }
            Control::Paused { stream, paused } => {
                if let Some(mut inbound) =
                    self.inbound(world, stream).and_then(|it| world.get_mut::<Inbound>(it))
                {
                    inbound.paused = paused;
                } else if let Some(mut standby) =
                    self.standby(world, stream).and_then(|it| world.get_mut::<Standby>(it))
                {
                    standby.paused = paused;
                }
            }
            Control::Demand { stream, demand } => self.demand(world, stream, demand),
            _ => {}
        }
    }

    /// A participant on the far side of this link. No message can name anyone else.
    pub fn participant(self, world: &World, id: ParticipantId) -> Option<Entity> {
        let mut behind = world.get::<Behind>(self.link)?.iter();
        behind.find(|entity| world.get::<Participant>(*entity).is_some_and(|it| it.id == id))
    }

    /// This client's own participant, whose chat its host sends back.
    fn echoed(self, world: &mut World, id: ParticipantId) -> Option<Entity> {
        let mut own = world.query_filtered::<(Entity, &Participant), With<Myself>>();
        own.iter(world).find(|(_, me)| self.peer == Peer::Host && me.id == id).map(|(entity, _)| entity)
    }

    pub fn inbound(self, world: &World, id: StreamId) -> Option<Entity> {
        world.get::<InboundStreams>(self.link)?.0.get(&id).copied()
    }

    /// The stream for which this link stands by as `id`.
    pub fn standby(self, world: &mut World, id: StreamId) -> Option<Entity> {
        let mut streams = world.query::<(Entity, &Standby)>();
        streams.iter(world).find(|(_, it)| (it.link, it.id) == (self.link, id)).map(|(stream, _)| stream)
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
        let takes = world.get::<Takers>(stream).and_then(|it| it.0.get(&self.link).copied());
        let is_offered = takes.unwrap_or_else(|| {
            origin.is_none_or(|origin| super::passes(origin, self.link, |it| world.get::<Peer>(it).copied()))
        });
        (is_offered && world.get::<Stream>(stream)?.kind != MediaKind::Audio).then_some(stream)
    }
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
