//! A client's own video: from its sources, through an encoder, into frames.

use std::sync::Arc;
use std::time::Duration;

use bevy_app::App;
use bevy_ecs::prelude::*;
use smallvec::SmallVec;
use tactus_components::{
    Alarms, Audience, AudioLevel, Awake, Clock, Counters, DropReason, Estimate, Frame, Frames, LayerId,
    LayerSpec, MAX_SPATIAL, MediaKind, Picture, PictureRequests, SessionClock, Templates, Time,
};
use tactus_systems::encode::{Cadence, CpuBudget, Labeller, frame_rate_at, layer_rates};

use crate::client::{Notices, Redraw};
use crate::codec::set::{ENCODERS, VideoCodecs};
use crate::codec::video::{CodecError, CodedPicture, EncodeRequest};
use crate::codec::worker::Worker;
use crate::device::VideoSource;
use crate::node::NodeWaker;
use crate::schedule::{AddSteps, Step};
use crate::variants::{AddVariant, Job};

/// A camera or a screen. It outlives the streams that are published from it.
#[derive(Component)]
pub(crate) struct Capture {
    pub kind: MediaKind,
    pub source: Box<dyn VideoSource>,
    /// With when it was taken.
    pub latest: Option<(Arc<Picture>, Time)>,
    /// `latest` has not been coded yet.
    is_new: bool,
    pub stream: Option<Entity>,
}

impl Capture {
    pub fn new(kind: MediaKind, source: Box<dyn VideoSource>) -> Self {
        Self { kind, source, latest: None, is_new: false, stream: None }
    }
}

/// On a local video stream.
#[derive(Component)]
pub(crate) struct Encoding {
    pub source_size: (u32, u32),
    pub layers: SmallVec<[LayerSpec; MAX_SPATIAL]>,
    /// The highest layer that is being coded.
    pub top: Option<LayerId>,
    encoder: Option<Encoder>,
    cadence: Cadence,
    labeller: Labeller,
}

struct Encoder {
    name: &'static str,
    worker: Worker<EncodeRequest, Result<Option<CodedPicture>, CodecError>>,
    cpu: CpuBudget,
    /// The layers of the picture that it is working on, and the time there is for it.
    task: (u8, Duration),
    /// Another is to take its place, so it gets no more pictures.
    is_retired: bool,
}

impl Encoding {
    pub fn new(
        kind: MediaKind,
        source_size: (u32, u32),
        layers: SmallVec<[LayerSpec; MAX_SPATIAL]>,
        origin: u32,
    ) -> Self {
        Self {
            source_size,
            layers,
            top: None,
            encoder: None,
            cadence: Cadence::new(kind),
            labeller: Labeller::new(origin),
        }
    }
}

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<VideoCodecs>().on_wake(Step::EncodeVideo, (capture, encode));
    for &name in ENCODERS {
        let install = move |clock: Res<Clock>,
                            codecs: Res<VideoCodecs>,
                            waker: Res<NodeWaker>,
                            mut streams: Query<&mut Encoding>| {
            for mut encoding in &mut streams {
                install_encoder(&mut encoding, name, &codecs, &waker, clock.now());
            }
        };
        app.add_variant(Job::Encode, name, install);
    }
}

/// Puts encoder `name` in place of another, once that has finished its picture or died.
fn install_encoder(
    encoding: &mut Encoding,
    name: &'static str,
    codecs: &VideoCodecs,
    waker: &NodeWaker,
    now: Time,
) {
    if let Some(old) = encoding.encoder.as_mut().filter(|old| !old.worker.is_dead()) {
        old.is_retired = old.name != name;
        if !old.is_retired || old.worker.busy() > 0 {
            return;
        }
    }
    let mut encoder = (codecs.encoder)(name);
    let worker = Worker::start("encoder", codecs.waker(waker), move |request: EncodeRequest| {
        encoder.as_mut().map_err(|error| error.clone())?.encode(&request)
    });
    // Few machines can run rav1e at full size, so it works its way up.
    let layers = if name == "rav1e" { 1 } else { MAX_SPATIAL as u8 };
    encoding.encoder = Some(Encoder {
        name,
        worker,
        cpu: CpuBudget::new(layers, now),
        task: (0, Duration::ZERO),
        is_retired: false,
    });
    encoding.cadence.stop();
}

fn capture(
    clock: Res<Clock>,
    waker: Res<NodeWaker>,
    mut alarms: ResMut<Alarms>,
    mut redraw: ResMut<Redraw>,
    mut captures: Query<&mut Capture>,
) {
    for mut capture in &mut captures {
        if let Some(captured) = capture.source.poll(clock.now(), &waker.0) {
            (capture.latest, capture.is_new, redraw.0) =
                (Some((captured.picture, clock.now() - captured.age)), true, true);
        }
        if let Some(due) = capture.source.next_due() {
            alarms.wake_at(due);
        }
    }
}

fn encode(
    clock: Res<Clock>,
    session: Res<SessionClock>,
    mut awake: ResMut<Awake>,
    mut counters: ResMut<Counters>,
    mut notices: ResMut<Notices>,
    mut captures: Query<&mut Capture>,
    mut streams: Query<(&mut Encoding, &Audience, &Templates, &mut PictureRequests, &mut Frames)>,
) {
    let now = clock.now();
    for mut capture in &mut captures {
        let Some(stream) = capture.stream else { continue };
        let Ok((mut encoding, audience, templates, mut requests, mut frames)) = streams.get_mut(stream)
        else {
            continue;
        };
        let mut collect = |encoding: &mut Encoding| match encoding.take_frames(templates, now, &mut frames) {
            Ok(None) => {}
            Ok(Some(is_keyframe)) => {
                counters.keyframes_sent += u64::from(is_keyframe);
                awake.streams.push(stream);
            }
            Err(error) => {
                counters.drop(DropReason::CodecBusy);
                notices.post(format!("Your video can't be coded: {error}"), now);
            }
        };
        collect(&mut encoding);
        if encoding.start_picture(&mut capture, audience, &mut requests, &session, now) {
            collect(&mut encoding);
        }
    }
}

impl Encoding {
    /// Gives the encoder the source's latest picture, if it is free and one is due.
    fn start_picture(
        &mut self,
        capture: &mut Capture,
        audience: &Audience,
        requests: &mut PictureRequests,
        session: &SessionClock,
        now: Time,
    ) -> bool {
        let (Some(encoder), Some((picture, taken))) = (&mut self.encoder, &capture.latest) else {
            return false;
        };
        let most = LayerId::new(encoder.cpu.layers().min(self.layers.len() as u8) - 1, LayerId::TOP.temporal);
        self.top = audience.demand.layer.map(|wanted| wanted.within(most));
        let Some(top) = self.top else {
            self.cadence.stop();
            return false;
        };
        if encoder.is_retired || encoder.worker.busy() > 0 {
            return false;
        }
        // A camera's picture that came too early is passed over, and does not wait for the next slot.
        let at = if capture.kind == MediaKind::Camera { *taken } else { now };
        let Some(shot) = self.cadence.next(top, capture.is_new, requests.restart_from, at) else {
            return false;
        };
        requests.note_restart(shot.restart_from, now);
        encoder.task =
            (shot.active, Duration::from_secs_f32(1.0 / frame_rate_at(capture.kind, top.temporal)));
        let captured =
            session.stamp(if std::mem::take(&mut capture.is_new) && now - *taken < Duration::from_secs(1) {
                *taken
            } else {
                now
            });
        encoder.worker.give(EncodeRequest {
            picture: Arc::clone(picture),
            captured,
            layers: layer_rates(
                &self.layers,
                capture.kind,
                top,
                audience.demand.budget.unwrap_or(Estimate::MAX),
            ),
            active: shot.active,
            temporal: shot.temporal,
            restart_from: shot.restart_from,
            frame_rate: shot.frame_rate,
            temporal_period: shot.temporal_period,
            is_screen: capture.kind == MediaKind::Screen,
        })
    }

    /// Describes the frames of a finished picture, if there is one, and says whether it is a keyframe.
    fn take_frames(
        &mut self,
        templates: &Templates,
        now: Time,
        frames: &mut Frames,
    ) -> Result<Option<bool>, CodecError> {
        let Some(encoder) = &mut self.encoder else { return Ok(None) };
        let Some((result, took)) = encoder.worker.take() else { return Ok(None) };
        encoder.cpu.record(encoder.task.0, took, encoder.task.1, now);
        let Some(coded) = result.inspect_err(|_| self.cadence.stop())? else { return Ok(None) };
        let layers = coded.frames.len() as u8;
        let descriptors = self.labeller.label(templates, layers, coded.temporal, coded.restart_from);
        frames.0.extend(descriptors.into_iter().zip(coded.frames).map(|(descriptor, data)| Frame {
            captured: coded.captured,
            level: AudioLevel::SILENT,
            descriptor: Some(descriptor),
            top: layers - 1,
            ready: now,
            data,
        }));
        Ok(Some(coded.restart_from == Some(0)))
    }
}
