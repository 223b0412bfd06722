//! A client's own video: from its sources, through an encoder, into frames.

use std::sync::Arc;
use std::time::Duration;

use bevy_app::App;
use bevy_ecs::prelude::*;
use tactus_components::{
    Alarms, AudioLevel, Awake, Clock, Counters, DeclareAll, DropReason, EncoderStatus, Frame, Frames, Ladder,
    LayerId, LayerPlan, MediaKind, Picture, PictureRequests, SessionClock, Templates, Time,
};
use tactus_systems::encode::{Labeller, Order, Shooting};
use tactus_systems::layers::{self, Adopted, fitted, fixed};

use crate::core::schedule::{AddSteps, Step};
use crate::core::variants::AddVariant;
use crate::edges::codec::set::{ENCODERS, VideoCodecs};
use crate::edges::codec::video::{CodecError, CodedPicture, EncodeRequest};
use crate::edges::codec::worker::Worker;
use crate::edges::device::VideoSource;
use crate::edges::platform::NodeWaker;
use crate::edges::session::{Notices, Redraw};
use tactus_components::Job;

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
#[require(Adopted, fitted::Tiers)]
pub(crate) struct Encoding {
    /// The highest layer that is being coded, and its height.
    pub top: Option<(LayerId, u32)>,
    encoder: Option<Encoder>,
    labeller: Labeller,
}

struct Encoder {
    name: &'static str,
    worker: Worker<EncodeRequest, Result<Option<CodedPicture>, CodecError>>,
    shooting: Shooting,
    /// Another is to take its place, so it gets no more pictures.
    is_retired: bool,
}

impl Encoding {
    pub fn new(origin: u32) -> Self {
        Self { top: None, encoder: None, labeller: Labeller::new(origin) }
    }
}

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<VideoCodecs>()
        .init_resource::<DeclareAll>()
        .add_variant(Job::Layers, "fitted", fitted::fit_to_viewers)
        .add_variant(Job::Layers, "fixed", fixed::follow_ladder)
        .on_tick(Step::EncodeVideo, layers::adopt_plans)
        .on_wake(Step::EncodeVideo, (capture, encode));
    for &name in ENCODERS {
        let install =
            move |clock: Res<Clock>,
                  codecs: Res<VideoCodecs>,
                  waker: Res<NodeWaker>,
                  mut streams: Query<(&mut Encoding, &Ladder, &mut EncoderStatus)>| {
                for (mut encoding, ladder, mut status) in &mut streams {
                    if encoding.encoder.as_mut().is_none_or(|old| old.gives_way_to(name)) {
                        encoding.encoder =
                            Some(Encoder::start(name, ladder.kind, &codecs, &waker, clock.now()));
                    }
                    *status = encoding.encoder.as_ref().map_or(*status, |encoder| encoder.shooting.status());
                }
            };
        app.add_variant(Job::Encode, name, install);
    }
}

impl Encoder {
    fn start(
        name: &'static str,
        kind: MediaKind,
        codecs: &VideoCodecs,
        waker: &NodeWaker,
        now: Time,
    ) -> Self {
        let mut encoder = (codecs.encoder)(name);
        let worker = Worker::start("encoder", codecs.waker(waker), move |request: EncodeRequest| {
            encoder.as_mut().map_err(|error| error.clone())?.encode(&request)
        });
        Self { name, worker, shooting: Shooting::new(kind, name != "rav1e", now), is_retired: false }
    }

    /// Whether encoder `name` can take its place, because it has died or has finished its picture.
    fn gives_way_to(&mut self, name: &str) -> bool {
        self.is_retired = self.name != name;
        self.worker.is_dead() || (self.is_retired && self.worker.busy() == 0)
    }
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
    mut alarms: ResMut<Alarms>,
    mut counters: ResMut<Counters>,
    mut notices: ResMut<Notices>,
    mut captures: Query<&mut Capture>,
    mut streams: Query<(&mut Encoding, &Ladder, &Adopted, &Templates, &mut PictureRequests, &mut Frames)>,
) {
    let now = clock.now();
    for mut capture in &mut captures {
        let Some(stream) = capture.stream else { continue };
        let Ok((mut encoding, ladder, adopted, templates, mut requests, mut frames)) =
            streams.get_mut(stream)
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
        if now < adopted.not_before {
            alarms.wake_at(adopted.not_before);
        } else if encoding.start_picture(&mut capture, ladder, &adopted.plan, &mut requests, &session, now) {
            collect(&mut encoding);
        }
    }
}

impl Encoding {
    /// Gives the encoder the source's latest picture, if it is free and one is due.
    fn start_picture(
        &mut self,
        capture: &mut Capture,
        ladder: &Ladder,
        plan: &LayerPlan,
        requests: &mut PictureRequests,
        session: &SessionClock,
        now: Time,
    ) -> bool {
        let (Some(encoder), Some((picture, taken))) = (&mut self.encoder, &capture.latest) else {
            return false;
        };
        self.top = self.top.filter(|_| plan.top.is_some());
        encoder.shooting.note_capture(*taken);
        if encoder.is_retired || encoder.worker.busy() > 0 {
            return false;
        }
        // A camera's picture that came too early is passed over, and does not wait for the next slot.
        let at = if capture.kind == MediaKind::Camera { *taken } else { now };
        let Some(Order { shot, layers, effort }) =
            encoder.shooting.next(plan, capture.is_new, requests.restart_from, at)
        else {
            return false;
        };
        requests.note_restart(shot.restart_from, now);
        self.top = plan.top.map(|top| (top, layers[usize::from(top.spatial)].height));
        let captured =
            session.stamp(if std::mem::take(&mut capture.is_new) && now - *taken < Duration::from_secs(1) {
                *taken
            } else {
                now
            });
        encoder.worker.give(EncodeRequest {
            picture: Arc::clone(picture),
            captured,
            layers,
            active: shot.active,
            temporal: shot.temporal,
            restart_from: shot.restart_from,
            frame_rate: shot.frame_rate,
            temporal_period: shot.temporal_period,
            is_screen: capture.kind == MediaKind::Screen,
            largest: (ladder.top().width, ladder.top().height),
            effort,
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
        let coded = result.inspect_err(|_| encoder.shooting.stop())?;
        let made: Vec<_> = coded.iter().flat_map(CodedPicture::layers).collect();
        encoder.shooting.record(&made, coded.as_ref().and_then(|it| it.restart_from), took, now);
        let Some(coded) = coded else { return Ok(None) };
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
