//! Hands what a client plays to its recorder, if it has one.

use bevy_ecs::prelude::*;
use tactus_components::{Clock, Participant, Played, PublishedBy, Stream};

use super::video_in::{Decoded, Decoding};
use crate::edges::record::Recorder;

#[derive(Resource)]
pub(crate) struct Recording(pub Recorder);

pub(crate) fn record_sound(
    clock: Res<Clock>,
    If(recording): If<Res<Recording>>,
    voices: Query<(&Played, &PublishedBy)>,
    participants: Query<&Participant>,
) {
    for (played, publisher) in &voices {
        if let Ok(who) = participants.get(publisher.0) {
            recording.0.sound(who.id, &who.name, clock.now(), &played.samples);
        }
    }
}

pub(crate) fn record_pictures(
    clock: Res<Clock>,
    If(recording): If<Res<Recording>>,
    streams: Query<(&Stream, &Decoding, &PublishedBy)>,
    participants: Query<&Participant>,
) {
    for (stream, decoding, publisher) in &streams {
        for Decoded { picture, unit, .. } in &decoding.decoded {
            if let (Ok(picture), Ok(who)) = (picture, participants.get(publisher.0)) {
                recording.0.picture(
                    who.id,
                    &who.name,
                    stream.kind,
                    clock.now(),
                    (picture.width, picture.height),
                    unit.clone(),
                );
            }
        }
    }
}
