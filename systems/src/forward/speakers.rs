//! Chooses whose sound is forwarded, so that a room's audio does not cost the square of its size.

use bevy_ecs::prelude::*;
use tactus_components::{Demand, Inbound, Loudness, Speakers, Stream, Subscribers};

use crate::roster::{Reach, spawn};

/// Nobody follows more voices than this at once.
pub const MAX_SPEAKERS: usize = 3;

/// Decibels that a level falls in a tick. It bridges the pauses between words.
const FALL: f32 = 0.4;

/// Decibels by which a voice must be louder to take another's place.
const MARGIN: f32 = 6.0;

pub fn rank_speakers(
    mut streams: Query<(Entity, &Stream, &mut Loudness, Option<&Inbound>)>,
    mut rooms: Query<&mut Speakers>,
    reach: Reach,
    mut commands: Commands,
) {
    for (_, _, mut loudness, _) in &mut streams {
        loudness.level = f32::from(std::mem::take(&mut loudness.peak)).max(loudness.level - FALL);
    }
    let level = |stream: Entity| streams.get(stream).map_or(0.0, |(_, _, loudness, _)| loudness.level);
    let is_inbound = |stream: &Entity| streams.get(*stream).is_ok_and(|(.., inbound)| inbound.is_some());
    for mut speakers in &mut rooms {
        speakers.0.retain(|stream| streams.contains(*stream));
    }
    for (entity, stream, loudness, inbound) in &streams {
        let Ok(mut speakers) = rooms.get_mut(stream.room) else { continue };
        if let Some(place) = speakers.0.iter().position(|it| *it == entity) {
            if loudness.level > level(speakers.0[0]) + MARGIN {
                speakers.0[..=place].rotate_right(1);
            }
            continue;
        }
        // This node's own sound is always sent. The relay decides whether it goes further.
        if inbound.is_some() && speakers.0.iter().copied().filter(is_inbound).count() >= MAX_SPEAKERS {
            let quietest =
                speakers.0.iter().copied().filter(is_inbound).min_by(|a, b| level(*a).total_cmp(&level(*b)));
            let Some(quietest) = quietest.filter(|it| loudness.level > level(*it) + MARGIN) else { continue };
            speakers.0.retain(|it| *it != quietest);
            commands.entity(quietest).despawn_related::<Subscribers>();
        }
        speakers.0.push(entity);
        for link in reach.links(stream.room, inbound.map(|inbound| inbound.link)) {
            commands.queue(spawn::subscription(entity, link, Demand::default()));
        }
    }
}
