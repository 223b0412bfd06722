//! Hands what a client plays to its recorder, if it has one.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Clock, LipSync, Participant, PictureRequests, Played, Playout, PublishedBy, SessionClock, Stream, Tile,
};

use super::video_in::{Decoded, Decoding};
use crate::edges::record::{Recorder, Shown};

/// A speaker that claims a longer delay is not believed.
const MAX_LATENCY: Duration = Duration::from_secs(2);

#[derive(Resource)]
pub(crate) struct Recording(pub Recorder);

/// Sound is stamped with when it is heard, as pictures are with when they are shown.
pub(crate) fn record_sound(
    clock: Res<Clock>,
    playout: Res<Playout>,
    If(recording): If<Res<Recording>>,
    voices: Query<(&Played, &PublishedBy)>,
    participants: Query<&Participant>,
) {
    for (played, publisher) in voices.iter().filter(|(played, _)| !played.samples.is_empty()) {
        if let Ok(who) = participants.get(publisher.0) {
            recording.0.sound(who, clock.now() + playout.latency.min(MAX_LATENCY), &played.samples);
        }
    }
}

pub(crate) fn record_pictures(
    clock: Res<Clock>,
    session: Res<SessionClock>,
    If(mut recording): If<ResMut<Recording>>,
    streams: Query<(&Stream, &Decoding, &PublishedBy)>,
    participants: Query<(&Participant, &LipSync)>,
) {
    let at = clock.now();
    for (stream, decoding, publisher) in &streams {
        for Decoded { picture, unit, captured, .. } in &decoding.decoded {
            let (Ok(picture), Ok((who, lips))) = (picture, participants.get(publisher.0)) else { continue };
            let latency = session.stamp(at).since(*captured);
            let after_sound = lips.audio_delay.map_or(0, |heard| latency.saturating_sub(heard));
            let apart = Duration::from_millis(after_sound.unsigned_abs().into());
            let in_sync = if after_sound > 0 { at - apart } else { at + apart };
            let shown = Shown { at, in_sync, size: (picture.width, picture.height), unit: unit.clone() };
            recording.0.picture(who, stream.kind, shown);
        }
    }
}

/// Tells the recorder which videos are still on, and asks for the keyframes that its files need.
pub(crate) fn tend_recording(
    clock: Res<Clock>,
    If(mut recording): If<ResMut<Recording>>,
    mut streams: Query<(&Stream, &Tile, &PublishedBy, &mut PictureRequests), With<Decoding>>,
    participants: Query<&Participant>,
) {
    let wanted: Vec<_> = recording.0.keyframe_requests().collect();
    let mut on = Vec::new();
    for (stream, _, publisher, mut requests) in streams.iter_mut().filter(|(_, tile, ..)| tile.height > 0) {
        if let Ok(who) = participants.get(publisher.0) {
            requests.lacking[0] |= wanted.contains(&(who.id, stream.kind));
            on.push((who.id, stream.kind));
        }
    }
    recording.0.tick(clock.now(), |video| on.contains(&video));
}
