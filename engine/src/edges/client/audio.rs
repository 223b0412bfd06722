//! A client's sound: from its microphone into frames, and from frames to its loudspeaker.

use std::time::Duration;

use bevy_app::App;
use bevy_ecs::prelude::*;
use tactus_components::{
    AudioLevel, Clock, CounterOrigin, Frames, Inbound, MediaKind, Myself, Participant, Played, Playout,
    Recorded, Stream,
};
use tactus_systems::audio::model::Talker;
use tactus_systems::audio::{BLOCK, Intake, Mixer, Player, Sender};

pub(crate) use crate::edges::codec::sound::SoundCodec;
use crate::edges::device::{AudioSink, AudioSource};
use crate::edges::session::{Connection, Membership};

/// The most that a loudspeaker is given on one tick, which bounds the tick's work.
const MAX_BLOCKS: usize = 8;

#[derive(Resource, Default)]
pub(crate) struct Microphone {
    pub source: Option<Box<dyn AudioSource>>,
    pub muted: bool,
    /// The source's level, muted or not.
    pub level: AudioLevel,
}

#[derive(Resource, Default)]
pub(crate) struct Speaker(pub Option<Box<dyn AudioSink>>);

/// What turns the microphone into blocks: `intake` for real sound and `talker` for the model.
#[derive(Resource, Default)]
pub(crate) struct Recorder {
    samples: Vec<f32>,
    intake: Intake,
    talker: Talker,
}

#[derive(Resource, Default)]
pub(crate) struct Mix(Mixer);

pub(crate) fn prepare(app: &mut App) {
    app.init_resource::<Microphone>()
        .init_resource::<Speaker>()
        .init_resource::<SoundCodec>()
        .init_resource::<CounterOrigin>()
        .init_resource::<Recorder>()
        .init_resource::<Recorded>()
        .init_resource::<Playout>()
        .init_resource::<Mix>();
}

pub(crate) fn attach_codecs(
    codec: Res<SoundCodec>,
    origin: Res<CounterOrigin>,
    streams: Query<(Entity, &Stream, Has<Inbound>), (With<Frames>, Without<Sender>, Without<Player>)>,
    mut commands: Commands,
) {
    for (entity, _, inbound) in streams.iter().filter(|(_, stream, _)| stream.kind == MediaKind::Audio) {
        if inbound && let Some(output) = codec.output() {
            commands.entity(entity).insert(Player::new(output));
        } else if !inbound && let Some(encoders) = codec.encoders() {
            commands.entity(entity).insert(Sender::new(encoders, origin.0 as u16));
        }
    }
}

pub(crate) fn record(
    clock: Res<Clock>,
    codec: Res<SoundCodec>,
    membership: Option<Res<Membership>>,
    me: Query<&Participant, With<Myself>>,
    mut microphone: ResMut<Microphone>,
    mut recorder: ResMut<Recorder>,
    mut recorded: ResMut<Recorded>,
) {
    let Microphone { source, muted, level } = &mut *microphone;
    let Recorder { samples, intake, talker } = &mut *recorder;
    // A file is not begun before there is a call, or its first words would go nowhere.
    let is_waiting = membership.is_some_and(|it| it.connection == Connection::Connecting);
    let Some(source) = source.as_mut().filter(|_| !is_waiting) else {
        *level = AudioLevel::SILENT;
        return;
    };
    samples.clear();
    source.read(clock.now(), samples);
    *level = if *codec == SoundCodec::Model {
        talker.record(clock.now(), me.single().map_or(0, |me| me.id.0), *muted, &mut recorded.0);
        talker.level()
    } else {
        intake.record(clock.now(), samples, *muted, &mut recorded.0);
        intake.level()
    };
}

pub(crate) fn ask_speaker(mut speaker: ResMut<Speaker>, mut playout: ResMut<Playout>) {
    *playout = match &mut speaker.0 {
        Some(sink) => Playout { blocks: sink.blocks_wanted().min(MAX_BLOCKS), latency: sink.latency() },
        None => Playout { blocks: 1, latency: Duration::ZERO },
    };
}

pub(crate) fn feed_speaker(
    playout: Res<Playout>,
    voices: Query<&Played>,
    mut mix: ResMut<Mix>,
    mut speaker: ResMut<Speaker>,
) {
    let Some(sink) = &mut speaker.0 else { return };
    for block in 0..playout.blocks {
        sink.write(mix.0.mix(voices.iter().filter_map(|voice| voice.samples.chunks(BLOCK).nth(block))));
    }
}
