//! A client's own video: from its sources, through an encoder's thread, into frames.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use bevy_app::App;
use bevy_ecs::prelude::*;
use tactus_components::{
    AdoptedPlan, Alarms, Awake, Choice, Clock, CodecError, CodedPicture, Counters, DeclareAll, DropReason,
    EncodeRequest, EncoderStatus, Frames, Guard, Job, Ladder, MediaKind, PictureRequests, SessionClock,
    Templates, Time, Variants,
};
use tactus_systems::encode::{SourcePicture, VideoSender};
use tactus_systems::layers::fitted;

use crate::edges::codec::set::{ENCODERS, EncoderMakers, EncoderSetup, VideoCodecs};
use crate::edges::codec::worker::Worker;
use crate::edges::device::VideoSource;
use crate::edges::platform::NodeWaker;
use crate::edges::session::{Connection, Membership, Notices, Redraw};

/// An encoder that has panicked is made anew no more often than this.
const RETRY: Duration = Duration::from_secs(1);

/// An encoder that takes this long over a picture is not waited for.
const HUNG: Duration = Duration::from_secs(10);

/// A camera or a screen. It outlives the streams that are published from it.
#[derive(Component)]
pub(crate) struct Capture {
    pub kind: MediaKind,
    pub source: Box<dyn VideoSource>,
    pub latest: Option<SourcePicture>,
    pub stream: Option<Entity>,
}

impl Capture {
    pub fn new(kind: MediaKind, source: Box<dyn VideoSource>) -> Self {
        Self { kind, source, latest: None, stream: None }
    }
}

/// On a local video stream.
#[derive(Component)]
pub(crate) struct Encoding {
    pub sender: VideoSender,
    encoder: Option<Encoder>,
}

struct Encoder {
    choice: Choice,
    worker: Worker<EncodeRequest, Result<Option<CodedPicture>, CodecError>>,
    /// Another is to take its place, so it gets no more pictures.
    is_retired: bool,
    started: Time,
    /// When it was last given a picture.
    given: Time,
}

impl Encoder {
    fn has_hung(&self, now: Time) -> bool {
        self.worker.busy() > 0 && now - self.given > HUNG
    }

    /// Whether another may take its place now.
    fn is_done(&self, now: Time) -> bool {
        if self.is_retired {
            self.worker.is_dead() || self.worker.busy() == 0 || self.has_hung(now)
        } else {
            self.worker.is_dead() && now - self.started >= RETRY
        }
    }
}

impl Encoding {
    pub fn new(kind: MediaKind, origin: u32) -> Self {
        Self { sender: VideoSender::new(kind, origin), encoder: None }
    }
}

pub(crate) fn prepare(app: &mut App) {
    app.init_resource::<VideoCodecs>()
        .init_resource::<EncoderMakers>()
        .init_resource::<DeclareAll>()
        .register_required_components::<Ladder, fitted::Tiers>();
}

/// Gives each stream the chosen encoder, once the one before has finished its picture or has died.
pub(crate) fn start_encoders(
    clock: Res<Clock>,
    variants: Res<Variants>,
    makers: Res<EncoderMakers>,
    codecs: Res<VideoCodecs>,
    waker: Res<NodeWaker>,
    mut guard: Guard,
    mut streams: Query<(&mut Encoding, &Ladder, &mut EncoderStatus)>,
) {
    let now = clock.now();
    for (mut encoding, ladder, mut status) in &mut streams {
        // A variant that was added as systems has no encoder. The stream keeps its own, or gets the default.
        let fallback = ENCODERS.first().copied().filter(|_| encoding.encoder.is_none());
        let maker =
            variants.active(Job::Encode).into_iter().chain(fallback).find_map(|name| makers.0.get(name));
        if let Some((make, choice)) = maker.zip(variants.chosen(Job::Encode)) {
            if let Some(old) = &mut encoding.encoder {
                old.is_retired = old.choice != choice;
                if old.worker.is_dead() && !old.is_retired {
                    guard.report(Job::Encode, "no picture, and panicked");
                } else if old.has_hung(now) && !old.is_retired {
                    guard.report(Job::Encode, "no picture for 10 s");
                }
            }
            if encoding.encoder.as_ref().is_none_or(|old| old.is_done(now)) {
                let setup = EncoderSetup { codecs: &codecs, variants: &variants };
                let made = catch_unwind(AssertUnwindSafe(|| {
                    let encoder = make(&setup);
                    (encoder.as_ref().is_ok_and(|encoder| encoder.is_layered()), encoder)
                }));
                let (is_layered, mut encoder) = made.unwrap_or_else(|_| {
                    guard.report(Job::Encode, "no picture, and panicked");
                    (false, Err(CodecError::new("the encoder could not be made")))
                });
                let worker = Worker::start("encoder", codecs.waker(&waker), move |request: EncodeRequest| {
                    encoder.as_mut().map_err(|error| error.clone())?.encode(&request)
                });
                encoding.encoder =
                    Some(Encoder { choice, worker, is_retired: false, started: now, given: now });
                encoding.sender.change_encoder(ladder.kind, is_layered, now);
            }
        }
        *status = encoding.sender.status();
    }
}

pub(crate) fn rewind_sources(
    If(membership): If<Res<Membership>>,
    mut was_waiting: Local<bool>,
    mut captures: Query<&mut Capture>,
) {
    let is_waiting = membership.connection == Connection::Connecting;
    if std::mem::replace(&mut *was_waiting, is_waiting) && !is_waiting {
        captures.iter_mut().for_each(|mut capture| capture.source.rewind());
    }
}

pub(crate) fn capture(
    clock: Res<Clock>,
    waker: Res<NodeWaker>,
    mut alarms: ResMut<Alarms>,
    mut redraw: ResMut<Redraw>,
    mut captures: Query<&mut Capture>,
) {
    for mut capture in &mut captures {
        if let Some(captured) = capture.source.poll(clock.now(), &waker.0) {
            let taken = clock.now() - captured.age;
            capture.latest = Some(SourcePicture { picture: captured.picture, taken, is_new: true });
            redraw.0 = true;
        }
        if let Some(due) = capture.source.next_due() {
            alarms.wake_at(due);
        }
    }
}

pub(crate) fn encode(
    clock: Res<Clock>,
    session: Res<SessionClock>,
    mut awake: ResMut<Awake>,
    mut alarms: ResMut<Alarms>,
    mut counters: ResMut<Counters>,
    mut notices: ResMut<Notices>,
    mut guard: Guard,
    mut captures: Query<&mut Capture>,
    mut streams: Query<(&mut Encoding, &Ladder, &AdoptedPlan, &Templates, &mut PictureRequests, &mut Frames)>,
) {
    let now = clock.now();
    for mut capture in &mut captures {
        let (Some(stream), Some(source)) = (capture.stream, &mut capture.latest) else { continue };
        let Ok((mut encoding, ladder, adopted, templates, mut asked, mut frames)) = streams.get_mut(stream)
        else {
            continue;
        };
        let Encoding { sender, encoder: Some(encoder) } = &mut *encoding else { continue };
        let mut collect = |sender: &mut VideoSender, encoder: &mut Encoder| match encoder.worker.take() {
            None => {}
            Some((Ok(coded), took)) => match sender.accept(coded, took, templates, &mut frames, now) {
                Ok(None) => {}
                Ok(Some(is_keyframe)) => {
                    counters.keyframes_sent += u64::from(is_keyframe);
                    awake.streams.push(stream);
                }
                Err(fault) => guard.report(Job::Encode, fault),
            },
            Some((Err(error), _)) => {
                sender.fail();
                counters.drop(DropReason::CodecBusy);
                notices.post(format!("Your video can't be coded: {error}"), now);
            }
        };
        collect(sender, encoder);
        if now < adopted.not_before {
            alarms.wake_at(adopted.not_before);
            continue;
        }
        sender.follow(source, &adopted.plan);
        if !encoder.is_retired
            && encoder.worker.busy() == 0
            && let Some(request) = sender.request(source, ladder, &adopted.plan, &mut asked, &session, now)
            && encoder.worker.give(request)
        {
            encoder.given = now;
            collect(sender, encoder);
        }
    }
}
