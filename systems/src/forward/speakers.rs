//! Chooses whose sound is forwarded, so that a room's audio does not cost the square of its size.

use bevy_ecs::prelude::*;
use tactus_components::{AudioLevel, Demand, Envelope, Inbound, Loudness, Speakers, Stream, Subscribers};

use crate::roster::{Reach, spawn};

/// Nobody follows more voices than this at once.
pub const MAX_SPEAKERS: usize = 3;

/// Decibels by which a voice must be louder to take another's place.
const MARGIN: f32 = 6.0;

/// Puts the softest talker clear of the loudest steady sound.
const TALKER_RANK: f32 = 128.0 + MARGIN;

/// Decibels that a level falls in a tick. It bridges the pauses between words.
const FALL: f32 = 0.4;

/// Tells speech from steady noise, by the levels in the packets' headers.
pub fn detect_speech(mut streams: Query<(&mut Loudness, &mut Envelope)>) {
    for (mut loudness, mut envelope) in &mut streams {
        let peak = loudness.peak.take().map(|AudioLevel(level)| f32::from(level));
        let is_speech = envelope.follow(peak);
        loudness.level = peak.unwrap_or(0.0).max(loudness.level - FALL);
        loudness.speech = peak.filter(|_| is_speech).unwrap_or(0.0).max(loudness.speech - FALL);
    }
}

/// Talkers rank by the level of their speech. Everyone else comes after, by level alone, so that
/// steady music still has the better of silence.
fn rank(loudness: &Loudness, envelope: &Envelope) -> f32 {
    if envelope.is_talker() { TALKER_RANK + loudness.speech } else { loudness.level }
}

/// Chooses the voices that each room forwards.
pub fn rank_speakers(
    streams: Query<(Entity, &Stream, (&Loudness, &Envelope), Option<&Inbound>)>,
    mut rooms: Query<&mut Speakers>,
    reach: Reach,
    mut commands: Commands,
) {
    let rank_of = |stream: Entity| streams.get(stream).map_or(0.0, |(_, _, it, _)| rank(it.0, it.1));
    let is_inbound = |stream: &Entity| streams.get(*stream).is_ok_and(|(.., inbound)| inbound.is_some());
    for mut speakers in &mut rooms {
        speakers.0.retain(|stream| streams.contains(*stream));
    }
    for (entity, stream, (loudness, envelope), inbound) in &streams {
        let Ok(mut speakers) = rooms.get_mut(stream.room) else { continue };
        let own = rank(loudness, envelope);
        if let Some(place) = speakers.0.iter().position(|it| *it == entity) {
            if own > rank_of(speakers.0[0]) + MARGIN {
                speakers.0[..=place].rotate_right(1);
            }
            continue;
        }
        // This node's own sound is always sent. The relay decides whether it goes further.
        if inbound.is_some() && speakers.0.iter().copied().filter(is_inbound).count() >= MAX_SPEAKERS {
            let lowest = speakers
                .0
                .iter()
                .copied()
                .filter(is_inbound)
                .min_by(|a, b| rank_of(*a).total_cmp(&rank_of(*b)));
            let Some(lowest) = lowest.filter(|it| own > rank_of(*it) + MARGIN) else { continue };
            speakers.0.retain(|it| *it != lowest);
            commands.entity(lowest).despawn_related::<Subscribers>();
        }
        speakers.0.push(entity);
        for link in reach.takers(entity, stream.room, inbound.map(|inbound| inbound.link)) {
            commands.queue(spawn::subscription(entity, link, Demand::default()));
        }
    }
}
