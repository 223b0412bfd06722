//! The video that a client shows: from frames, through a decoder, to pictures.

use std::sync::Arc;
use std::time::Duration;

use bevy_app::App;
use bevy_ecs::prelude::*;
use bytes::Bytes;
use tactus_components::{
    Alarms, Bitrate, Clock, Counters, DropReason, Estimate, Frames, Inbound, LayerId, Limits, LipSync,
    MediaKind, Participant, Picture, PublishedBy, ReceiveLimit, SessionClock, Stream, Templates, Tile,
    Timestamp, Traffic,
};
use tactus_systems::play::{Next, PictureBuffer, Unit, report_needs, size_tiles};
use tactus_systems::repair::Gaps;

use crate::core::schedule::{AddSteps, Step};
use crate::edges::codec::set::VideoCodecs;
use crate::edges::codec::video::CodecError;
use crate::edges::codec::worker::Worker;
use crate::edges::platform::NodeWaker;
pub(crate) use tactus_components::Tiles;

/// A decoder with more pictures than this waiting is not keeping up.
const DECODER_BACKLOG: usize = 6;

/// How often the limit that decoding sets is looked at, and the least that it is set to.
const LIMIT_PERIOD: Duration = Duration::from_millis(500);
const MIN_LIMIT: Bitrate = Bitrate::kbps(400);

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

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<Tiles>()
        .register_required_components::<Participant, LipSync>()
        .on_tick(Step::Roster, (receive_new_streams, size_tiles))
        .on_wake(Step::PlayVideo, play_video)
        .on_tick(Step::PlayVideo, (report_needs, limit_to_decoding));
}

fn receive_new_streams(
    streams: Query<(Entity, &Stream), (With<Inbound>, Without<Frames>)>,
    mut commands: Commands,
) {
    for (entity, stream) in &streams {
        commands.entity(entity).insert(Frames::default());
        if stream.kind != MediaKind::Audio {
            commands.entity(entity).insert((
                PictureBuffer::default(),
                Decoding::default(),
                Tile { height: 0, pinned: false },
            ));
        }
    }
}

fn play_video(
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
    )>,
    lips: Query<&LipSync>,
) {
    for (stream, publisher, templates, gaps, mut frames, mut buffer, mut decoding) in &mut streams {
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

/// Lowers the REMB while a decoder is behind, and lifts it again when none is.
fn limit_to_decoding(
    clock: Res<Clock>,
    streams: Query<&Decoding>,
    mut links: Query<(Entity, &Traffic, &mut ReceiveLimit)>,
) {
    for (_, traffic, mut limit) in links.iter_mut().filter(|(link, ..)| clock.is_turn_of(*link, LIMIT_PERIOD))
    {
        let is_behind =
            streams.iter().filter_map(|it| it.worker.as_ref()).any(|worker| worker.busy() > DECODER_BACKLOG);
        let received = traffic.received.meter.rate(clock.now());
        limit.0 =
            if is_behind { (received * 0.75).max(MIN_LIMIT) } else { (limit.0 * 1.05).min(Estimate::MAX) };
    }
}
