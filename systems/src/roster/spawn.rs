//! The entities that make up a stream and a subscription.

use bevy_ecs::prelude::*;
use tactus_components::{
    CounterOrigin, Demand, FittedLayers, Inbound, Layer, LayerId, LayerOf, Loudness, MediaKind, MemberOf,
    Over, PictureRequests, Publication, PublishedBy, Seq, Share, Stream, StreamIds, SubscribedTo,
    Subscription, Target,
};

use crate::allocate::{Climb, LayerCosts, Told};
use crate::forward::{Envelope, Feed, Selection};
use crate::protect::Decoder;
use crate::repair::{Gaps, Reassembly, ResendCache, SentPackets};

/// Makes the empty entity `stream` a stream of `publisher`, coded here or arriving over `link`.
/// It is despawned if the publisher has gone meanwhile.
pub fn stream(
    stream: Entity,
    publisher: Entity,
    link: Option<Entity>,
    publication: Publication,
) -> impl Command {
    move |world: &mut World| {
        let room = world.get::<MemberOf>(publisher).map(|member_of| member_of.0);
        let id = room.and_then(|room| world.get_mut::<StreamIds>(room)?.assign(stream));
        let (Some(room), Some(id)) = (room, id) else {
            world.despawn(stream);
            return;
        };
        let Publication { kind, max_rate, key_info, extension, layers, templates, first_seq, .. } =
            publication;
        for id in LayerId::all() {
            if let Some(&spec) = layers.get(usize::from(id.spatial)) {
                world.spawn((Layer { id, spec, meter: Default::default(), coded: None }, LayerOf(stream)));
            }
        }
        let mut entity = world.entity_mut(stream);
        if kind == MediaKind::Audio {
            entity.insert((Loudness::default(), Envelope::default()));
        } else {
            entity.insert((
                templates,
                PictureRequests::default(),
                ResendCache::default(),
                LayerCosts::new(kind, &layers, max_rate),
                FittedLayers::default(),
            ));
        }
        if let Some(link) = link {
            entity.insert(Inbound { link, id: publication.stream, paused: false });
            if kind != MediaKind::Audio {
                entity.insert((Gaps::new(Seq(first_seq)), Reassembly::default(), Decoder::default()));
            }
        }
        // Last, because its arrival is what announces the stream.
        entity.insert((Stream { id, room, kind, max_rate, key_info, extension }, PublishedBy(publisher)));
    }
}

/// Subscribes `link` to `stream`, unless either has gone meanwhile.
pub fn subscription(stream: Entity, link: Entity, wanted: Demand) -> impl Command {
    move |world: &mut World| {
        let (Some(&Stream { id, kind, .. }), Ok(_)) = (world.get::<Stream>(stream), world.get_entity(link))
        else {
            return;
        };
        let next_seq = Seq(world.resource::<CounterOrigin>().0);
        let common = (Subscription { stream_id: id, wanted, next_seq }, SubscribedTo(stream), Over(link));
        if kind == MediaKind::Audio {
            world.spawn((common, Feed::default()));
        } else {
            world.spawn((
                common,
                Target::default(),
                Climb::default(),
                Told::default(),
                Share::default(),
                Selection::default(),
                SentPackets::default(),
            ));
        }
    }
}
