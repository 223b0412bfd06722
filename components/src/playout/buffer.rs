//! The video jitter buffer, which holds whole frames until their picture is due.

use std::collections::VecDeque;
use std::time::Duration;

use bevy_ecs::prelude::*;
use bytes::Bytes;
use smallvec::SmallVec;

use super::delay::PlayoutDelay;
use crate::{
    Descriptor, Frame, FrameNumber, History, LayerId, MAX_SPATIAL, SessionClock, Templates, Time, Timestamp,
};

/// How long a due picture waits for an upper layer that later pictures need, once the next picture
/// is here. Then it is shown without, just before the gap would count as a freeze.
const GRACE: Duration = Duration::from_millis(130);

/// Pictures that come due together are shown this far apart, so that each is seen.
const MIN_SPACING: Duration = Duration::from_millis(12);

/// A picture that is this late is decoded and not shown, if the next is here and due as well. So
/// video does not run fast-forward, out of step with its sound, after a stall. The few pictures
/// behind a repair are less late, and are all shown.
const STALE: Duration = Duration::from_millis(100);

/// Pictures that come this late are the backlog of a stall. They are not shown for as long as they
/// gain on the present at `CATCH_UP` seconds a second, give or take `UNEVENNESS`, until they are
/// within `CAUGHT_UP` of it.
const BACKLOG: Duration = Duration::from_millis(200);
const CAUGHT_UP: Duration = Duration::from_millis(35);
const CATCH_UP: f64 = 0.7;
const UNEVENNESS: Duration = Duration::from_millis(60);

/// No timestamp can hold a picture back for longer.
const MAX_WAIT: Duration = Duration::from_millis(1500);

/// Video that has stopped for this long holds its sound back no longer.
const STOPPED: Duration = Duration::from_millis(1500);

/// Video that starts again after a pause this long is not held back for the backlog before it.
const PAUSE_MILLIS: i32 = 300;

const MAX_PENDING: usize = History::PICTURES;
const MAX_PENDING_BYTES: usize = 16 * 1024 * 1024;

#[derive(Debug)]
struct Pending {
    /// The base frame's.
    descriptor: Descriptor,
    temporal: u8,
    captured: Timestamp,
    began: Time,
    /// How many layers are on their way.
    offered: u8,
    layers: SmallVec<[Bytes; MAX_SPATIAL]>,
}

/// A picture to decode and show now.
#[derive(Debug)]
pub struct Unit {
    /// One frame for each spatial layer.
    pub layers: SmallVec<[Bytes; MAX_SPATIAL]>,
    /// The highest of them.
    pub layer: LayerId,
    /// When it was taken.
    pub captured: Timestamp,
    /// Only the pictures after it are to be shown.
    pub is_stale: bool,
}

/// What a jitter buffer has for the decoder.
#[derive(Debug)]
pub enum Next {
    /// A picture is due.
    Play(Unit),
    /// The next is due then.
    WaitUntil(Time),
    /// Nothing can happen before more arrives.
    Idle,
}

/// On a video stream that a client plays: its jitter buffer.
#[derive(Component, Debug, Default)]
pub struct PictureBuffer {
    /// In order of their number.
    pending: VecDeque<Pending>,
    decoded: History,
    last: Option<FrameNumber>,
    /// When the last frame to come was captured.
    newest: Option<Timestamp>,
    not_before: Time,
    delay: PlayoutDelay,
    /// When a backlog began to be played, and how late its first picture was.
    backlog: Option<(Time, Duration)>,
    /// The lowest layer whose chain is broken for the decoder, and the picture that showed it.
    lacking: Option<(u8, FrameNumber)>,
}

impl PictureBuffer {
    /// How full the jitter buffer is, from 0 to 1, in pictures or in bytes.
    pub fn fill(&self) -> f32 {
        let bytes: usize = self.pending.iter().flat_map(|picture| &picture.layers).map(Bytes::len).sum();
        (self.pending.len() as f32 / MAX_PENDING as f32).max(bytes as f32 / MAX_PENDING_BYTES as f32).min(1.0)
    }

    /// Takes a frame whose lower layers came before it. Returns false if it is too late to be used.
    pub fn insert(&mut self, frame: Frame, templates: &Templates, session: &SessionClock) -> bool {
        let Frame { descriptor: Some(descriptor), captured, top, ready, data, .. } = frame else {
            return false;
        };
        let number = descriptor.frame;
        let since_last = self.newest.replace(captured).map_or(0, |newest| captured.since(newest));
        if descriptor.restarts(0) && since_last > PAUSE_MILLIS {
            self.delay = PlayoutDelay::default();
        }
        if number.spatial() == top {
            self.delay.record(session.stamp(ready).since(captured));
        }
        let held: usize = self.pending.iter().flat_map(|picture| &picture.layers).map(Bytes::len).sum();
        if self.last.is_some_and(|last| number.base().since(last) <= 0) || held > MAX_PENDING_BYTES {
            return false;
        }
        match self.pending.binary_search_by_key(&0, |picture| picture.descriptor.frame.since(number.base())) {
            Ok(place) if self.pending[place].layers.len() == usize::from(number.spatial()) => {
                self.pending[place].layers.push(data)
            }
            Err(place) if number.spatial() == 0 && self.pending.len() < MAX_PENDING => {
                let temporal = templates.layer(&descriptor).map_or(0, |layer| layer.temporal);
                let layers = SmallVec::from_iter([data]);
                self.pending.insert(
                    place,
                    Pending { descriptor, temporal, captured, began: ready, offered: top + 1, layers },
                );
            }
            _ => return false,
        }
        true
    }

    /// The delay that this stream needs to play smoothly, in milliseconds from capture.
    pub fn needs(&self) -> Option<i32> {
        self.delay.needs()
    }

    /// The lowest layer that must restart before the decoder can have it, and since which picture.
    pub const fn lacking(&self) -> Option<(u8, FrameNumber)> {
        self.lacking
    }

    /// Notes that the decoder failed, so that nothing more can be decoded before a keyframe.
    pub fn reset_decoder(&mut self) {
        self.decoded = History::default();
        self.lacking = self.last.map(|last| (0, last));
    }

    /// What to do now. `patience` is how long repairs can take at most.
    pub fn next(
        &mut self,
        now: Time,
        session: &SessionClock,
        audio_delay: Option<i32>,
        patience: Duration,
    ) -> Next {
        if self.pending.is_empty() && now - self.not_before > STOPPED {
            self.delay = PlayoutDelay::default();
        }
        let delay = self.delay.with_audio(audio_delay);
        let due = |picture: &Pending| {
            let early = delay.map_or(0, |delay| {
                delay.saturating_sub(session.stamp(picture.began).since(picture.captured))
            });
            let span = Duration::from_millis(early.unsigned_abs().into());
            if early < 0 { picture.began - span } else { picture.began + span.min(MAX_WAIT) }
        };
        while let Some(picture) = self.pending.front() {
            let expected = self.decoded.decodable_layers(&picture.descriptor, picture.offered);
            let present = expected.min(picture.layers.len() as u8);
            let play_at = match self.pending.get(1) {
                _ if present == expected => due(picture),
                None => return Next::Idle,
                Some(following) if picture.temporal > 0 => due(following),
                Some(following) => due(picture).max(following.began) + GRACE.min(patience),
            };
            let is_ready =
                |next: &Pending| next.layers.len() >= usize::from(next.offered) && due(next) <= now;
            let late = now - due(picture);
            let backlog =
                self.backlog.or((late > BACKLOG).then_some((now, late))).filter(|_| late > CAUGHT_UP);
            let is_catching_up = backlog
                .is_some_and(|(since, first)| late + (now - since).mul_f64(CATCH_UP) < first + UNEVENNESS);
            let is_stale = is_catching_up || (late > STALE && self.pending.get(1).is_some_and(is_ready));
            let play_at = if is_stale { play_at } else { play_at.max(self.not_before) };
            if now < play_at {
                return Next::WaitUntil(play_at);
            }
            // Skipping a picture that nothing depends on shows less than a change of size would.
            let is_skipped = present < expected && picture.temporal > 0;
            if let Some(unit) = self.take_front(if is_skipped { 0 } else { present }) {
                self.backlog = backlog;
                self.not_before = if is_stale { self.not_before } else { now + MIN_SPACING };
                return Next::Play(Unit { is_stale, ..unit });
            }
        }
        Next::Idle
    }

    fn take_front(&mut self, count: u8) -> Option<Unit> {
        let Pending { descriptor, temporal, captured, offered, mut layers, .. } = self.pending.pop_front()?;
        self.last = Some(descriptor.frame);
        self.decoded.record(descriptor.frame, count);
        if temporal == 0 {
            self.lacking = (count < offered).then_some((count, descriptor.frame));
        }
        let layer = LayerId::new(count.checked_sub(1)?, temporal);
        layers.truncate(usize::from(count));
        Some(Unit { layers, layer, captured, is_stale: false })
    }
}
