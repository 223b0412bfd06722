//! When a picture is coded, and as what.

use std::time::Duration;

use tactus_components::{LayerId, MediaKind, Time, frame_rate, frame_rate_at, temporal_period};

/// Whatever viewers ask for, keyframes are at least this far apart.
pub const KEYFRAME_SPACING: Duration = Duration::from_secs(1);

/// A screen that has gone still is coded again at the full rate until it is sharp, but no more
/// often than this.
const SHARPENING_REPEATS: u8 = 60;

/// Then it is coded a few times more, which shows receivers any loss at the end of its last picture.
const SETTLING_REPEATS: u8 = 5;
const SETTLING_INTERVAL: Duration = Duration::from_millis(200);
const STILL_INTERVAL: Duration = Duration::from_secs(1);

/// How early a picture may be, in slots at the full rate. At a half, the slots would begin just as
/// the pictures of a source of twice the rate do, and jitter would choose between them.
const SLACK: f32 = 0.4;

/// How one picture is to be coded.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shot {
    /// How many spatial layers to code.
    pub active: u8,
    /// Its temporal layer.
    pub temporal: u8,
    /// Pictures from one T0 to the next.
    pub temporal_period: u8,
    /// `Some(0)` for a keyframe, and higher for a layer refresh.
    pub restart_from: Option<u8>,
    /// Pictures a second that are being coded.
    pub frame_rate: f32,
}

/// Decides which pictures are coded, and which of them are T0 or keyframes.
#[derive(Debug)]
pub struct Cadence {
    kind: MediaKind,
    /// See [`tactus_components::LayerPlan::is_flat`].
    pub is_flat: bool,
    /// The layers of the last picture: 0 before the first, and after a stop.
    active: u8,
    /// Pictures since the last T0.
    phase: u8,
    last: Option<Time>,
    /// No picture is coded before this.
    next_slot: Time,
    /// Repeats of the last picture before it was sharp, and since.
    repeats: (u8, u8),
    is_sharp: bool,
    last_keyframe: Option<Time>,
    /// A keyframe was asked for too soon after the last.
    owes_keyframe: bool,
    /// Smoothed seconds between pictures, since a camera may be slower than its layers allow.
    interval: f32,
}

impl Cadence {
    /// For a stream that has coded nothing yet.
    pub fn new(kind: MediaKind) -> Self {
        Self {
            kind,
            is_flat: false,
            active: 0,
            phase: 0,
            last: None,
            next_slot: Time::ZERO,
            repeats: (0, 0),
            is_sharp: true,
            last_keyframe: None,
            owes_keyframe: false,
            interval: 1.0 / frame_rate(kind),
        }
    }

    /// Notes that nothing is being coded, so that the next picture is a keyframe.
    pub fn stop(&mut self) {
        (self.active, self.last) = (0, None);
    }

    /// Notes that a picture is left out to save its bits. Were that taken for a slower camera, the
    /// next picture would get those bits, and more would have to be left out.
    pub fn skip(&mut self, top: LayerId, now: Time) {
        if self.kind == MediaKind::Camera && now >= self.next_slot && self.last != Some(now) {
            self.take_slot(top, now);
        }
    }

    fn take_slot(&mut self, top: LayerId, now: Time) {
        let slot = Duration::from_secs_f32(1.0 / frame_rate_at(self.kind, top.temporal));
        let slack = Duration::from_secs_f32(SLACK / frame_rate(self.kind));
        self.next_slot = (self.next_slot + slot).max(now + slot - slack);
        if let Some(last) = self.last.replace(now).filter(|_| self.kind == MediaKind::Camera) {
            // One hiccup is no slower camera.
            self.interval +=
                ((now - last).as_secs_f32().min(3.0 * self.interval).min(1.0) - self.interval) * 0.1;
        }
    }

    /// When the last keyframe was ordered.
    pub const fn last_keyframe(&self) -> Option<Time> {
        self.last_keyframe
    }

    /// Notes a keyframe that the encoder made of its own accord.
    pub fn note_keyframe(&mut self, now: Time) {
        self.last_keyframe = Some(now);
    }

    /// Notes whether the last picture was coded finely enough that repeating it would add nothing.
    pub fn note_sharpness(&mut self, is_sharp: bool) {
        self.is_sharp = is_sharp || self.repeats.0 >= SHARPENING_REPEATS;
    }

    /// Whether a picture that is coded now would be a keyframe.
    pub fn is_keyframe_due(&self, restart_from: Option<u8>, now: Time) -> bool {
        (self.active == 0 || self.owes_keyframe || restart_from == Some(0))
            && self.last_keyframe.is_none_or(|at| now - at >= KEYFRAME_SPACING)
    }

    /// Whether the source's latest picture is to be coded now, up to layer `top`.
    pub fn next(&mut self, top: LayerId, is_new: bool, restart_from: Option<u8>, now: Time) -> Option<Shot> {
        let active = top.spatial + 1;
        let is_keyframe = self.is_keyframe_due(restart_from, now);
        self.owes_keyframe |= restart_from == Some(0);
        if self.active == 0 && !is_keyframe {
            return None;
        }
        let added = (active > self.active).then_some(self.active);
        let refresh = restart_from.into_iter().chain(added).filter(|from| (1..active).contains(from)).min();
        let restart_from = if is_keyframe { Some(0) } else { refresh };
        let is_repeat = self.kind == MediaKind::Screen && (restart_from.is_some() || self.is_repeat_due(now));
        if now < self.next_slot || !(is_new || is_repeat) {
            return None;
        }
        self.take_slot(top, now);
        let temporal_period = if top.temporal == 0 || self.is_flat { 1 } else { temporal_period(self.kind) };
        self.phase = if restart_from.is_some() || !is_new { 0 } else { (self.phase + 1) % temporal_period };
        self.repeats = match self.repeats {
            _ if is_new || restart_from.is_some() => (0, 0),
            (blurred, sharp) if self.is_sharp => (blurred, sharp.saturating_add(1)),
            (blurred, sharp) => (blurred + 1, sharp),
        };
        if is_keyframe {
            (self.last_keyframe, self.owes_keyframe) = (Some(now), false);
        }
        self.active = active;
        let frame_rate = (1.0 / self.interval).min(frame_rate_at(self.kind, top.temporal));
        Some(Shot { active, temporal: self.phase.min(1), temporal_period, restart_from, frame_rate })
    }

    fn is_repeat_due(&self, now: Time) -> bool {
        let interval = match self.repeats {
            _ if !self.is_sharp => Duration::from_secs_f32(1.0 / frame_rate(self.kind)),
            (_, ..SETTLING_REPEATS) => SETTLING_INTERVAL,
            _ => STILL_INTERVAL,
        };
        self.last.is_none_or(|last| now - last >= interval)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shots(kind: MediaKind, top: LayerId, source_fps: u64, is_moving: bool) -> Vec<Shot> {
        let mut cadence = Cadence::new(kind);
        let times = (0..10 * source_fps).map(|n| Time::from_micros(n * 1_000_000 / source_fps));
        times.filter_map(|now| cadence.next(top, is_moving, None, now)).collect()
    }

    #[test]
    fn fast_sources_are_thinned_and_slow_ones_keep_their_rate() {
        for (source, coded) in [(24, 240), (25, 250), (30, 300), (50, 300), (60, 300)] {
            let shots = shots(MediaKind::Camera, LayerId::TOP, source, true);
            assert!(shots.len().abs_diff(coded) <= 1, "{source} fps gave {}", shots.len());
            assert!((shots.last().unwrap().frame_rate - coded as f32 / 10.0).abs() < 1.0);
        }
    }

    #[test]
    fn with_t1_unwatched_every_other_picture_is_coded_as_t0() {
        let shots = shots(MediaKind::Camera, LayerId::BASE, 30, true);
        assert!((150..=151).contains(&shots.len()));
        assert!(shots.iter().all(|shot| shot.temporal == 0));
    }

    #[test]
    fn a_still_screen_settles_to_a_picture_a_second() {
        assert_eq!(shots(MediaKind::Screen, LayerId::new(1, 1), 50, false).len(), 1 + 5 + 8);
    }

    #[test]
    fn a_layer_comes_back_with_a_refresh_and_a_stream_with_a_keyframe() {
        let mut cadence = Cadence::new(MediaKind::Camera);
        let restart = |cadence: &mut Cadence, spatial, n: u64| {
            cadence
                .next(LayerId::new(spatial, 1), true, None, Time::from_millis(n * 40))
                .unwrap()
                .restart_from
        };
        assert_eq!(
            [(2, 0), (0, 1), (2, 2)].map(|(spatial, n)| restart(&mut cadence, spatial, n)),
            [Some(0), None, Some(1)]
        );
        cadence.stop();
        assert_eq!(restart(&mut cadence, 2, 25), Some(0));
    }

    #[test]
    fn a_keyframe_that_is_asked_for_too_soon_comes_a_second_after_the_last() {
        let mut cadence = Cadence::new(MediaKind::Camera);
        let is_keyframe = |n: &u64| {
            let shot = cadence.next(LayerId::TOP, true, (*n == 5).then_some(0), Time::from_millis(n * 40));
            shot.is_some_and(|shot| shot.restart_from == Some(0))
        };
        assert_eq!((0..80).filter(is_keyframe).collect::<Vec<_>>(), [0, 25]);
    }
}
