//! What a client has shown and played: for its statistics and its window.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Clock, LayerId, LipSync, MediaKind, Myself, Participant, ParticipantId, Picture, Played, PublishedBy,
    SessionClock, Stream, Streams, Tile, Tiles, Time, Timestamp,
};
use tactus_systems::play::{Showing, Smoothness};

use super::video_in::{Decoded, Decoding};
use crate::edges::session::Redraw;

/// Someone who is back within this long has reconnected, and their counts go on.
const REMEMBERED: Duration = Duration::from_secs(600);
const MAX_REMEMBERED: usize = 4096;

/// A participant's streams follow them within this long after a reconnect.
const REPUBLISH: Duration = Duration::from_secs(2);

/// A stream counts as at its full frame rate for this long after a T1 picture.
const T1_SPAN: Duration = Duration::from_millis(300);

/// The view is made anew this often even when no picture has changed.
const REDRAW_TICKS: u64 = 5;

/// What has been seen and heard of everyone. It outlives their entities, which go with the link.
#[derive(Resource, Default)]
pub(crate) struct PlayoutStats(pub BTreeMap<ParticipantId, Seen>);

#[derive(Default)]
pub(crate) struct Seen {
    pub first: Time,
    /// They have a new one after each reconnect, theirs or this client's.
    entity: Option<Entity>,
    /// Since when they have been here without a break, and when they last were.
    present: (Time, Time),
    pub camera: Shown,
    pub screen: Shown,
    pub concealed: Duration,
    /// Their current audio stream, and how much of `concealed` is from it.
    voice: Option<(Entity, Duration)>,
}

#[derive(Default)]
pub(crate) struct Shown {
    pub latest: Option<(Arc<Picture>, LayerId)>,
    /// When `latest` was captured.
    pub captured: Timestamp,
    /// When a T1 picture was last shown.
    last_t1: Option<Time>,
    pub smoothness: Smoothness,
    pub decode_errors: u64,
}

pub(crate) fn note_presence(
    clock: Res<Clock>,
    mut stats: ResMut<PlayoutStats>,
    mut tiles: ResMut<Tiles>,
    mut redraw: ResMut<Redraw>,
    participants: Query<(Entity, &Participant, Option<&Streams>), Without<Myself>>,
    streams: Query<(&Stream, &Tile)>,
) {
    let now = clock.now();
    redraw.0 |= clock.ticks().is_multiple_of(REDRAW_TICKS);
    for (entity, participant, published) in &participants {
        let seen = stats.0.entry(participant.id).or_insert_with(|| Seen { first: now, ..Seen::default() });
        let is_back = seen.entity.replace(entity) != Some(entity);
        seen.present = (if is_back { now } else { seen.present.0 }, now);
        for (kind, shown) in [(MediaKind::Camera, &mut seen.camera), (MediaKind::Screen, &mut seen.screen)] {
            let mut videos = streams.iter_many(published.into_iter().flat_map(Streams::iter)).flatten();
            let is_expected = videos.any(|(stream, tile)| stream.kind == kind && tile.height > 0);
            if !is_expected && now - seen.present.0 > REPUBLISH {
                shown.latest = None;
                shown.smoothness.rest(now);
            }
        }
    }
    let remembered = if stats.0.len() > MAX_REMEMBERED { REPUBLISH } else { REMEMBERED };
    stats.0.retain(|id, seen| {
        let away = now - seen.present.1;
        if away > REPUBLISH {
            (seen.camera.latest, seen.screen.latest) = (None, None);
        }
        if away > remembered {
            tiles.asked.retain(|(who, _), _| who != id);
        }
        away <= remembered
    });
}

pub(crate) fn count_sound(
    mut stats: ResMut<PlayoutStats>,
    voices: Query<(Entity, &Played, &PublishedBy)>,
    participants: Query<&Participant>,
) {
    for (stream, played, publisher) in &voices {
        if let Some(seen) = participants.get(publisher.0).ok().and_then(|who| stats.0.get_mut(&who.id)) {
            let counted = seen
                .voice
                .filter(|(voice, _)| *voice == stream)
                .map_or(Duration::ZERO, |(_, counted)| counted);
            seen.concealed += played.concealed.saturating_sub(counted);
            seen.voice = Some((stream, played.concealed));
        }
    }
}

pub(crate) fn count_pictures(
    clock: Res<Clock>,
    session: Res<SessionClock>,
    mut stats: ResMut<PlayoutStats>,
    mut redraw: ResMut<Redraw>,
    streams: Query<(&Stream, &Decoding, &PublishedBy)>,
    participants: Query<(&Participant, &LipSync)>,
) {
    for (stream, decoding, publisher) in
        streams.iter().filter(|(_, decoding, _)| !decoding.decoded.is_empty())
    {
        let Ok((who, lips)) = participants.get(publisher.0) else { continue };
        let Some(seen) = stats.0.get_mut(&who.id) else { continue };
        let shown = if stream.kind == MediaKind::Screen { &mut seen.screen } else { &mut seen.camera };
        for Decoded { picture, layer, captured, is_stale, .. } in &decoding.decoded {
            let Ok(picture) = picture else {
                shown.decode_errors += 1;
                continue;
            };
            if *is_stale {
                continue;
            }
            let latency = session.stamp(clock.now()).since(*captured);
            let after_sound = lips.audio_delay.map(|heard| latency.saturating_sub(heard));
            shown.smoothness.record(Showing {
                at: clock.now(),
                latency: Duration::from_millis(latency.max(0) as u64),
                after_sound,
            });
            // A screen sends nothing while it is still, and that is no freeze.
            if stream.kind == MediaKind::Screen {
                shown.smoothness.rest(clock.now());
            }
            shown.captured = *captured;
            shown.last_t1 = if layer.temporal > 0 { Some(clock.now()) } else { shown.last_t1 };
            let has_t1 = shown.last_t1.is_some_and(|at| clock.now() - at < T1_SPAN);
            (shown.latest, redraw.0) =
                (Some((Arc::clone(picture), LayerId::new(layer.spatial, u8::from(has_t1)))), true);
        }
    }
}
