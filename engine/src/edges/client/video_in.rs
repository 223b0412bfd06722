//! The video that a client shows: from frames, through a decoder, to pictures.

use std::sync::Arc;

use bevy_app::App;
use bevy_ecs::prelude::*;
use bytes::Bytes;
use tactus_components::{
    Alarms, Clock, Codec, Counters, DropReason, Frames, Gaps, Inbound, LayerId, Limits, LipSync, MediaKind,
    Next, Participant, Picture, PictureBuffer, PlayoutLoad, PublishedBy, SessionClock, Stream, Templates,
    Tile, Tiles, Timestamp, Unit,
};

use crate::edges::codec::set::VideoCodecs;
use crate::edges::codec::video::CodecError;
use crate::edges::codec::worker::Worker;
use crate::edges::platform::NodeWaker;

/// A picture that has come out of the decoder, with the bytes behind it.
pub(crate) struct Decoded {
    pub picture: Result<Arc<Picture>, CodecError>,
    pub unit: Bytes,
    pub layer: LayerId,
    pub captured: Timestamp,
    /// See [`Unit::is_stale`].
    pub is_stale: bool,
}

/// On a video stream that this client plays.
#[derive(Component, Default)]
pub(crate) struct Decoding {
    /// Started with the first picture, so that a hidden tile has no thread.
    worker: Option<Worker<Unit, Decoded>>,
    /// What came out in this run of the schedule.
    pub decoded: Vec<Decoded>,
}

pub(crate) fn prepare(app: &mut App) {
    app.init_resource::<Tiles>().register_required_components::<Participant, LipSync>();
}

/// A stream in a codec that this client lacks gets no tile, so it is never asked for.
pub(crate) fn receive_new_streams(
    streams: Query<(Entity, &Stream, Option<&Codec>), (With<Inbound>, Without<Frames>)>,
    mut commands: Commands,
) {
    for (entity, stream, codec) in &streams {
        if codec.is_some_and(|codec| !codec.is_built_in(stream.kind)) {
            continue;
        }
        commands.entity(entity).insert(Frames::default());
        if stream.kind != MediaKind::Audio {
            commands.entity(entity).insert((
                PictureBuffer::default(),
                Decoding::default(),
                PlayoutLoad::default(),
                Tile { height: 0, pinned: false },
            ));
        }
    }
}

pub(crate) fn play_video(
    clock: Res<Clock>,
    session: Res<SessionClock>,
    limits: Res<Limits>,
    codecs: Res<VideoCodecs>,
    waker: Res<NodeWaker>,
    mut alarms: ResMut<Alarms>,
    mut counters: ResMut<Counters>,
    mut streams: Query<(
        &Stream,
        &PublishedBy,
        &Templates,
        &Gaps,
        &mut Frames,
        &mut PictureBuffer,
        &mut Decoding,
        &mut PlayoutLoad,
    )>,
    lips: Query<&LipSync>,
) {
    for (stream, publisher, templates, gaps, mut frames, mut buffer, mut decoding, mut load) in &mut streams {
        for frame in frames.0.drain(..) {
            if !buffer.insert(frame, templates, &session) {
                counters.drop(DropReason::TooLate);
            }
        }
        let Decoding { worker, decoded } = &mut *decoding;
        let audio_delay = lips
            .get(publisher.0)
            .ok()
            .filter(|_| stream.kind == MediaKind::Camera)
            .and_then(|it| it.audio_delay);
        loop {
            match buffer.next(clock.now(), &session, audio_delay, gaps.patience) {
                Next::Play(unit) => {
                    load.played += 1;
                    load.late += u32::from(unit.is_stale);
                    if !worker.get_or_insert_with(|| start_decoder(&codecs, &waker, &limits)).give(unit) {
                        counters.drop(DropReason::CodecBusy);
                        buffer.reset_decoder();
                    }
                }
                Next::WaitUntil(due) => break alarms.wake_at(due),
                Next::Idle => break,
            }
        }
        decoded.clear();
        while let Some((result, _)) = worker.as_mut().and_then(Worker::take) {
            if result.picture.is_err() {
                buffer.reset_decoder();
            }
            decoded.push(result);
        }
        if worker.take_if(|worker| worker.is_dead()).is_some() {
            buffer.reset_decoder();
        }
    }
}

fn start_decoder(codecs: &VideoCodecs, waker: &NodeWaker, limits: &Limits) -> Worker<Unit, Decoded> {
    let mut decoder = (codecs.decoder)(limits.picture_pixels);
    Worker::start("decoder", codecs.waker(waker), move |Unit { layers, layer, captured, is_stale }: Unit| {
        let unit = Bytes::from(layers.concat());
        let picture =
            decoder.as_mut().map_err(|error| error.clone()).and_then(|decoder| decoder.decode(&unit));
        Decoded { picture: picture.map(Arc::new), unit, layer, captured, is_stale }
    })
}

/// Tells the REMB how playing is keeping up.
pub(crate) fn measure_playout(mut streams: Query<(&PictureBuffer, &Decoding, &mut PlayoutLoad)>) {
    for (buffer, decoding, mut load) in &mut streams {
        load.decoder_backlog = decoding.worker.as_ref().map_or(0, Worker::busy);
        load.buffer_fill = buffer.fill();
    }
}
