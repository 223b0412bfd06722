//! End-to-end encryption of frames, between the codecs and the packets.

use std::collections::BTreeMap;

use bevy_app::App;
use bevy_ecs::prelude::*;
use tactus_components::{
    Awake, Counters, DropReason, Frames, Inbound, Loudness, MediaKind, Participant, ParticipantId,
    PublishedBy, Stream, Unreadable,
};

use crate::edges::access::{Opener, Sealer};
use crate::edges::session::Membership;

/// How many keys of streams that have ended are remembered.
const MAX_RETIRED: usize = 4096;

/// On a local stream in an encrypted call.
#[derive(Component)]
pub(crate) struct Sealing(pub Sealer);

type KeyName = (ParticipantId, MediaKind, String);

/// On an inbound stream whose secret has been checked: its opener, in an encrypted call.
#[derive(Component)]
pub(crate) struct Opening(Option<(KeyName, Opener)>);

/// An opener knows which frames it has seen. It is kept after its stream, so that a relay can't
/// replay them by announcing the stream again.
#[derive(Resource, Default)]
pub(crate) struct Retired(BTreeMap<KeyName, Opener>);

pub(crate) fn prepare(app: &mut App) {
    app.init_resource::<Retired>().add_observer(retire_opener);
}

pub(crate) fn seal_frames(mut awake: ResMut<Awake>, mut streams: Query<(&mut Sealing, &mut Frames)>) {
    awake.streams.sort_unstable();
    awake.streams.dedup();
    for &stream in &awake.streams {
        if let Ok((mut sealing, mut frames)) = streams.get_mut(stream) {
            frames.0.retain_mut(|frame| sealing.0.seal(frame).map(|sealed| frame.data = sealed).is_some());
        }
    }
}

pub(crate) fn derive_keys(
    membership: Res<Membership>,
    mut retired: ResMut<Retired>,
    streams: Query<(Entity, &Stream, &PublishedBy), (With<Inbound>, Without<Opening>)>,
    in_use: Query<&Opening>,
    participants: Query<&Participant>,
    mut commands: Commands,
) {
    let mut derived: Vec<KeyName> = Vec::new();
    for (entity, stream, publisher) in &streams {
        let Ok(&Participant { id, .. }) = participants.get(publisher.0) else { continue };
        let opener =
            membership.secret.as_ref().zip(stream.key_info.as_ref()).and_then(|(secret, key_info)| {
                // Padding spells the same key another way.
                let name = (id, stream.kind, key_info.trim_end_matches('=').to_owned());
                // A second stream under one key could only be a copy of the first.
                if derived.contains(&name)
                    || in_use.iter().any(|it| it.0.as_ref().is_some_and(|(used, _)| *used == name))
                {
                    return None;
                }
                derived.push(name.clone());
                let fresh = || Opener::new(secret, &membership.room_name, id, stream.kind, key_info).ok();
                Some((name.clone(), retired.0.remove(&name).or_else(fresh)?))
            });
        if opener.is_none() && (membership.secret.is_some() || stream.key_info.is_some()) {
            commands.entity(entity).insert(Unreadable);
        }
        commands.entity(entity).insert(Opening(opener));
    }
}

fn retire_opener(
    removed: On<Remove<Opening>>,
    mut streams: Query<&mut Opening>,
    mut retired: ResMut<Retired>,
) {
    if let Some((name, opener)) =
        streams.get_mut(removed.entity).ok().and_then(|mut opening| opening.0.take())
    {
        if retired.0.len() == MAX_RETIRED {
            retired.0.pop_first();
        }
        retired.0.insert(name, opener);
    }
}

/// Video is played as it comes, and sound on the tick. Each is decrypted just before.
pub(crate) fn open_video(
    mut counters: ResMut<Counters>,
    mut streams: Query<(&mut Opening, &mut Frames, Has<Unreadable>), Without<Loudness>>,
) {
    streams.iter_mut().for_each(|stream| open(stream, &mut counters));
}

pub(crate) fn open_audio(
    mut counters: ResMut<Counters>,
    mut streams: Query<(&mut Opening, &mut Frames, Has<Unreadable>), With<Loudness>>,
) {
    streams.iter_mut().for_each(|stream| open(stream, &mut counters));
}

fn open(
    (mut opening, mut frames, is_unreadable): (Mut<Opening>, Mut<Frames>, bool),
    counters: &mut Counters,
) {
    let arrived = frames.0.len();
    match &mut opening.0 {
        Some((_, opener)) => {
            frames.0.retain_mut(|frame| opener.open(frame).map(|plain| frame.data = plain).is_some())
        }
        None if is_unreadable => frames.0.clear(),
        None => {}
    }
    counters.drop_many(DropReason::Unauthentic, arrived - frames.0.len());
}
