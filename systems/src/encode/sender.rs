//! One stream's way through its encoder: a request for each picture that is due, and frames from
//! what comes back.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tactus_components::{
    AudioLevel, CodedPicture, EncodeRequest, EncoderStatus, Frame, Frames, Ladder, LayerId, LayerPlan,
    MediaKind, Picture, PictureRequests, SessionClock, Templates, Time, Timestamp,
};

use super::{Coded, Labeller, Order, Shooting};

/// A picture that has waited longer than this is stamped as new, or it would seem to have been late.
const STALE: Duration = Duration::from_secs(1);

/// The most pictures that an encoder may hold back or drop in a row.
const MAX_HELD: usize = 90;

/// The latest picture of a camera or a screen.
#[derive(Debug)]
pub struct SourcePicture {
    /// What was taken.
    pub picture: Arc<Picture>,
    /// When.
    pub taken: Time,
    /// It has not been coded yet.
    pub is_new: bool,
}

/// A stream's state on both sides of its encoder.
#[derive(Debug)]
pub struct VideoSender {
    /// The highest layer that is being coded, and its height.
    pub top: Option<(LayerId, u32)>,
    shooting: Shooting,
    labeller: Labeller,
    /// The present encoder has made a keyframe.
    has_begun: bool,
    /// When the pictures were taken that the encoder has been given and has not answered.
    held: VecDeque<Timestamp>,
}

impl VideoSender {
    /// `origin` is where frame numbers start.
    pub fn new(kind: MediaKind, origin: u32) -> Self {
        let shooting = Shooting::new(kind, true, Time::ZERO);
        Self { top: None, shooting, labeller: Labeller::new(origin), has_begun: false, held: VecDeque::new() }
    }

    /// Starts afresh with another encoder. Frame numbers go on.
    pub fn change_encoder(&mut self, kind: MediaKind, is_layered: bool, now: Time) {
        (self.shooting, self.has_begun) = (Shooting::new(kind, is_layered, now), false);
        self.held.clear();
    }

    /// What the `layers` job is told.
    pub fn status(&self) -> EncoderStatus {
        self.shooting.status()
    }

    /// Keeps up with the source and the plan, whether or not the encoder is free.
    pub fn follow(&mut self, source: &SourcePicture, plan: &LayerPlan) {
        self.top = self.top.filter(|_| plan.top.is_some());
        self.shooting.note_capture(source.taken);
    }

    /// What to give an encoder that is free, if a picture is due.
    pub fn request(
        &mut self,
        source: &mut SourcePicture,
        ladder: &Ladder,
        plan: &LayerPlan,
        asked: &mut PictureRequests,
        session: &SessionClock,
        now: Time,
    ) -> Option<EncodeRequest> {
        // A camera's picture that came too early is passed over, and does not wait for the next slot.
        let at = if ladder.kind == MediaKind::Camera { source.taken } else { now };
        let Order { shot, layers, effort } =
            self.shooting.next(plan, source.is_new, asked.restart_from, at)?;
        asked.note_restart(shot.restart_from, now);
        self.top = plan.top.map(|top| (top, layers[usize::from(top.spatial)].height));
        let is_fresh = std::mem::take(&mut source.is_new) && now - source.taken < STALE;
        let captured = session.stamp(if is_fresh { source.taken } else { now });
        if self.held.len() == MAX_HELD {
            self.held.pop_front();
        }
        self.held.push_back(captured);

        let mut request = EncodeRequest::new(Arc::clone(&source.picture), captured, layers);
        (request.active, request.temporal, request.restart_from) =
            (shot.active, shot.temporal, shot.restart_from);
        (request.frame_rate, request.temporal_period) = (shot.frame_rate, shot.temporal_period);
        (request.is_screen, request.effort) = (ladder.kind == MediaKind::Screen, effort);
        request.largest = (ladder.top().width, ladder.top().height);
        Some(request)
    }

    /// Notes that the encoder failed, so that the next picture is a keyframe.
    pub fn fail(&mut self) {
        self.shooting.stop();
    }

    /// Describes the frames of what the encoder gave, and says whether they are a keyframe. A
    /// picture that makes no sense is dropped, and the error says what was wrong with it.
    pub fn accept(
        &mut self,
        coded: Option<CodedPicture>,
        took: Duration,
        templates: &Templates,
        frames: &mut Frames,
        now: Time,
    ) -> Result<Option<bool>, &'static str> {
        let Some(coded) = coded else {
            self.shooting.record(&[], None, took, now);
            return if self.held.len() == MAX_HELD { Err("no picture for 90 requests") } else { Ok(None) };
        };
        if let Some(fault) = self.fault_in(&coded, templates) {
            self.fail();
            self.has_begun = false;
            return Err(fault);
        }
        let answered = self.held.iter().position(|it| *it == coded.captured).map_or(0, |place| place + 1);
        self.held.drain(..answered);
        let detail = if coded.detail.is_finite() { coded.detail.clamp(0.0, 255.0) } else { 0.0 };
        let made = |(index, frame): (usize, &Bytes)| Coded {
            bytes: frame.len(),
            quantizer: coded.quantizers.get(index).copied(),
            detail,
        };
        let made: Vec<_> = coded.frames.iter().enumerate().map(made).collect();
        self.shooting.record(&made, coded.restart_from, took, now);
        self.has_begun = true;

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

    fn fault_in(&self, coded: &CodedPicture, templates: &Templates) -> Option<&'static str> {
        let is_declared = |layer: LayerId| {
            usize::from(layer.spatial) + 1 == coded.frames.len() && layer.temporal == coded.temporal
        };
        if coded.frames.is_empty() || coded.frames.iter().any(Bytes::is_empty) {
            Some("an empty frame")
        } else if !templates.0.iter().any(|template| is_declared(template.layer)) {
            Some("a layer that does not exist")
        } else if coded.restart_from.is_some() && coded.temporal > 0 {
            Some("a keyframe or refresh that is not T0")
        } else if !self.held.contains(&coded.captured) {
            Some("a capture time that no request had")
        } else if !self.has_begun && coded.restart_from != Some(0) {
            Some("a first picture that is no keyframe")
        } else {
            None
        }
    }
}
