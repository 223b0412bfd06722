//! Measures each client's link once a second.

use bevy_ecs::prelude::*;
use tactus_components::{
    Audience, Clock, Conditions, Inbound, InboundStreams, Lean, MediaKind, Path, Serves, Speakers, Stream,
    Subscription, Subscriptions, Target, Traffic,
};

/// Measures each link's `Conditions`.
pub fn sample_links(
    clock: Res<Clock>,
    mut links: Query<(
        Entity,
        &mut Conditions,
        &mut Lean,
        &Path,
        &Traffic,
        &Serves,
        &InboundStreams,
        Option<&Subscriptions>,
    )>,
    rooms: Query<&Speakers>,
    streams: Query<(&Stream, Option<&Inbound>)>,
    audiences: Query<&Audience>,
    video: Query<&Subscription, With<Target>>,
) {
    for (link, mut conditions, mut lean, path, traffic, room, inbound, subscriptions) in &mut links {
        let Some(mut second) = conditions.measure(path, traffic, clock.now()) else { continue };

        let mut sent = streams.iter_many(inbound.0.values()).flatten();
        second.up.audio_streams = sent.any(|(stream, _)| stream.kind == MediaKind::Audio).into();
        let mut watchers = audiences.iter_many(inbound.0.values()).flatten();
        second.up.has_video = watchers.any(|it| it.wanted || it.demand.layer.is_some());

        let speakers = rooms.get(room.0).into_iter().flat_map(|speakers| &speakers.0);
        let heard =
            streams.iter_many(speakers).flatten().filter(|(_, from)| from.is_none_or(|it| it.link != link));
        second.down.audio_streams = heard.count() as u8;
        let mut watched = video.iter_many(subscriptions.into_iter().flat_map(|all| all.iter())).flatten();
        second.down.has_video = watched.any(|subscription| subscription.wanted.layer.is_some());

        conditions.push(second);
        *lean = Lean::default();
    }
}
