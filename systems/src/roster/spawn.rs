//! The entities that make up a stream and a subscription.

use bevy_ecs::prelude::*;
use tactus_components::{
    Codec, CounterOrigin, Demand, Envelope, FecDecoder, Feed, FittedLayers, Gaps, Inbound, Layer,
    LayerChoice, LayerId, LayerOf, Loudness, MediaKind, MemberOf, Over, Peer, PictureRequests, Provenance,
    Publication, PublishedBy, Reassembly, ResendCache, Selection, SentPackets, Seq, Share, Stream, StreamIds,
    SubscribedTo, Subscription, Target, Told,
};

use crate::allocate::layer_costs;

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
        let provenance = publication
            .original
            .map(|original| Provenance { original, first_hand: Some(publication.stream) });
        let Publication { kind, codec, max_rate, key_info, extension, layers, templates, first_seq, .. } =
            publication;
        for id in LayerId::all() {
            if let Some(&spec) = layers.get(usize::from(id.spatial)) {
                world.spawn((
                    Layer { id, spec, meter: Default::default(), coded: None, bypassed_by: 0 },
                    LayerOf(stream),
                ));
            }
        }
        let mut entity = world.entity_mut(stream);
        entity.insert(Codec::new(kind, codec.as_deref()));
        if kind == MediaKind::Audio {
            entity.insert((Loudness::default(), Envelope::default()));
        } else {
            entity.insert((
                templates,
                PictureRequests::default(),
                ResendCache::default(),
                layer_costs(kind, &layers, max_rate),
                FittedLayers::default(),
            ));
        }
        if let Some(link) = link {
            entity.insert(Inbound { link, id: publication.stream, paused: false });
            if kind != MediaKind::Audio {
                entity.insert((Gaps::new(Seq(first_seq)), Reassembly::default(), FecDecoder::default()));
            }
        }
        if let Some(provenance) = provenance {
            entity.insert(provenance);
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
        let common = (Subscription::new(id, wanted, next_seq), SubscribedTo(stream), Over(link));
        if kind == MediaKind::Audio {
            world.spawn((common, Feed::default()));
        } else {
            let is_relay = !matches!(world.get::<Peer>(link), Some(Peer::Client { .. }));
            world.spawn((
                common,
                Target::default(),
                LayerChoice::default(),
                Told::default(),
                Share::default(),
                Selection::new(is_relay),
                SentPackets::default(),
            ));
        }
    }
}
