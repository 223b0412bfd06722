//! Chooses each frame's quantizer, so that a layer keeps to its rate with little queue.
//!
//! libaom's own rate control learns of a change of scene only from the frames that it overshoots
//! with, which doubles the queue. This one looks at the picture first.

use tactus_systems::encode::{QUANTIZER_PER_E, SIZE_EXPONENT};

use super::activity::Activity;

/// Quantizers are AV1's indices. Finer than the first spends bits on nothing that can be seen.
const FINEST: f64 = 24.0;
const COARSEST: f64 = 255.0;

/// Nothing is predicted from a T1 frame for long, so it is this much coarser.
const T1_OFFSET: f64 = 24.0;

/// How much finer a picture may be than the last. A finer one also pays for all that the last lacked.
const CAMERA_STEP: f64 = 5.0;
const SCREEN_STEP: f64 = 40.0;
/// The same for a camera that has saved up all the bits it may, as after a keyframe or a rise in the rate.
const THRIFTY_STEP: f64 = 12.0;

/// Noise costs nothing down to some quantizer, and then very much. A frame of this many times both
/// its share and its foreseen size has found that cliff, if its motion foretold next to no change.
const CLIFF: f64 = 3.0;
const NO_CHANGE: f64 = 0.04;
/// The quantizer creeps by the second figure while it is this near a cliff, which is forgotten once passed.
const CLIFF_MARGIN: f64 = 10.0;
const CLIFF_STEP: f64 = 0.5;

/// A backlog is made up over this many pictures, and this many pictures' worth of bits may be saved up.
const HORIZON: f64 = 10.0;
const CREDIT: f64 = 1.5;

/// A frame's size grows with this power of its motion. Noise alone makes the second figure.
const MOTION_EXPONENT: f64 = 0.6;
const STILL: f64 = 0.5;

/// The weight of the newest frame in what is known of the content.
const LEARNING: f64 = 0.35;

/// A keyframe's bits, in seconds of the rate. A camera's must pass a full link in less than a
/// freeze, and a screen's is looked at for longer.
const CAMERA_KEYFRAME: f64 = 0.12;
const SCREEN_KEYFRAME: f64 = 0.5;

/// At this quantizer a keyframe takes these bits for each pixel and level of detail, and it takes
/// a factor of e fewer for each rise by the third figure.
const INTRA_QUANTIZER: f64 = 160.0;
const INTRA_BITS: f64 = 0.06;
const INTRA_PER_E: f64 = 84.0;

/// Up to here text is coded exactly, with a palette. Any coarser, it is smeared and hardly smaller.
const LEGIBLE: f64 = 160.0;

/// Motion this many times the recent, and more than the picture's detail, is another scene.
const CUT: f64 = 4.0;

/// A camera that is slower than it says repeats pictures. Those have under this part of the recent
/// motion, which fades by the second figure with each picture.
const REPEAT: f64 = 0.125;
const FADING: f64 = 0.7;

/// What is known of a frame before it is coded.
#[derive(Clone, Copy, Debug)]
pub(super) struct Task {
    /// The layer's own bits a second.
    pub rate: f64,
    pub frame_rate: f64,
    pub pixels: f64,
    pub activity: Activity,
    pub is_t1: bool,
    pub temporal_period: u8,
    /// It has no past to be predicted from.
    pub restarts: bool,
    pub is_screen: bool,
    pub is_top: bool,
}

impl Task {
    fn bits(&self) -> f64 {
        self.rate / self.frame_rate
    }

    fn period(&self) -> f64 {
        self.temporal_period.max(1).into()
    }

    /// The part of the logarithm of its size that is known beforehand.
    fn foreseen(&self) -> f64 {
        SIZE_EXPONENT * self.pixels.ln() + MOTION_EXPONENT * (self.activity.motion + STILL).ln()
    }

    fn intra_quantizer(&self) -> f64 {
        let bits = self.rate * if self.is_screen { SCREEN_KEYFRAME } else { CAMERA_KEYFRAME };
        let usual_bits = INTRA_BITS * self.pixels * self.activity.detail.max(0.1);
        let quantizer = INTRA_QUANTIZER + INTRA_PER_E * (usual_bits / bits).ln();
        if self.is_screen && self.is_top { quantizer.min(LEGIBLE) } else { quantizer }
    }
}

/// One spatial layer's.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct RateControl {
    /// The quantizer of T0.
    quantizer: f64,
    /// For T0 and T1: the rest of the logarithm of a frame's size at quantizer 0, and its last `foreseen`.
    content: [Option<(f64, f64)>; 2],
    /// Bits spent beyond the rate.
    backlog: f64,
    /// The quantizer at which a [`CLIFF`] was found.
    cliff: Option<f64>,
    recent_motion: f64,
    /// The repeats since the last new picture, and the usual number. New pictures get their bits.
    repeats: f64,
    usual_repeats: f64,
    /// The last frame's size says nothing of the next one's.
    is_atypical: bool,
}

impl RateControl {
    pub fn choose(&mut self, task: &Task) -> u8 {
        let Activity { detail, motion } = task.activity;
        let recent = self.recent_motion;
        self.recent_motion = if task.is_screen { motion } else { motion.max(recent * FADING) };
        // With temporal layers, repeats are learnt as what the T1 or T0 frames cost.
        let can_repeat = !task.is_screen && !task.restarts && task.temporal_period <= 1;
        if can_repeat && recent > STILL && motion < recent * REPEAT {
            (self.repeats, self.is_atypical) = (self.repeats + 1.0, true);
            return self.quantizer as u8;
        }
        self.usual_repeats += (std::mem::take(&mut self.repeats).min(CREDIT) - self.usual_repeats) * LEARNING;

        let is_cut = motion > CUT * (recent + STILL) && motion > detail / 2.0;
        let finest = self.finest(task);
        // A screen that is still is only sharpened, and that waits until the last picture has left.
        let is_still = task.is_screen && motion == 0.0;
        let steady = self.steady_quantizer(task).filter(|_| !is_still).unwrap_or(finest).max(finest);
        let quantizer = match (task.restarts, is_cut) {
            (true, _) => task.intra_quantizer(),
            (false, true) if task.is_screen => task.intra_quantizer(),
            (false, true) => task.intra_quantizer().max(steady),
            (false, false) => steady,
        };
        (self.quantizer, self.is_atypical) =
            (quantizer.clamp(FINEST, COARSEST), task.restarts || is_cut || is_still);
        (self.quantizer + if task.is_t1 { T1_OFFSET } else { 0.0 }) as u8
    }

    /// How far the quantizer may fall from one picture to the next.
    fn finest(&self, task: &Task) -> f64 {
        if task.is_screen {
            return self.quantizer - SCREEN_STEP;
        }
        let step = if self.backlog <= -CREDIT * task.bits() { THRIFTY_STEP } else { CAMERA_STEP };
        let edge = self.cliff.map_or(FINEST, |cliff| cliff + CLIFF_MARGIN);
        (self.quantizer - step).max(edge.min(self.quantizer - CLIFF_STEP))
    }

    /// The bits for one T0 frame, and for the T1 frames or repeats after it.
    fn share(&self, task: &Task) -> f64 {
        (task.period() + self.usual_repeats) * task.bits()
    }

    /// The quantizer at which one T0 frame and the T1 frames after it take their bits.
    fn steady_quantizer(&self, task: &Task) -> Option<f64> {
        let size = |is_t1: bool| {
            let (content, last) = self.content[usize::from(is_t1)].or(self.content[0])?;
            Some((content + if is_t1 == task.is_t1 { task.foreseen() } else { last }).exp())
        };
        let sizes = size(false)? + (task.period() - 1.0) * size(true)? * (-T1_OFFSET / QUANTIZER_PER_E).exp();
        let allowance = (1.0 - self.backlog / (task.bits() * HORIZON)).clamp(0.4, 1.5);
        Some(QUANTIZER_PER_E * (sizes / (self.share(task) * allowance)).ln())
    }

    pub fn record(&mut self, task: &Task, quantizer: u8, bytes: usize) {
        let bits = (bytes.max(1) * 8) as f64;
        // Pictures are left out to make up for more than this, so it is not owed twice.
        self.backlog =
            (self.backlog + bits - task.bits()).clamp(-CREDIT * task.bits(), HORIZON / 2.0 * task.bits());
        self.cliff.take_if(|cliff| self.quantizer < *cliff - CLIFF_MARGIN);
        if !self.is_atypical {
            let seen = bits.ln() + f64::from(quantizer) / QUANTIZER_PER_E - task.foreseen();
            let share = self.share(task);
            let content = &mut self.content[usize::from(task.is_t1)];
            let is_unexplained = |(known, last): (f64, f64)| {
                seen - known > CLIFF.ln() && (task.foreseen() - last).abs() < NO_CHANGE
            };
            if bits > CLIFF * share && content.is_some_and(is_unexplained) {
                self.cliff = Some(self.quantizer);
            }
            let known = content.map_or(seen, |(known, _)| known + (seen - known) * LEARNING);
            *content = Some((known, task.foreseen()));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The bits of each picture, against its share, of content that is `hardness` times as hard as usual.
    fn overshoots(rate: impl Fn(usize) -> f64, hardness: impl Fn(usize) -> f64) -> Vec<f64> {
        overshoots_with(rate, hardness, |_| 0.0)
    }

    /// The same, with the bits that `noise` adds at each quantizer.
    fn overshoots_with(
        rate: impl Fn(usize) -> f64,
        hardness: impl Fn(usize) -> f64,
        noise: impl Fn(f64) -> f64,
    ) -> Vec<f64> {
        let mut control = RateControl::default();
        let code = |number: usize| {
            let activity = Activity { detail: 4.0, motion: hardness(number).powi(2) };
            let (pixels, restarts, is_screen) = (921_600.0, number == 0, false);
            let task = Task {
                rate: rate(number),
                frame_rate: 30.0,
                pixels,
                activity,
                is_t1: false,
                temporal_period: 1,
                restarts,
                is_screen,
                is_top: true,
            };
            let quantizer = control.choose(&task);
            let bits =
                300_000.0 * hardness(number) * (-f64::from(quantizer) / 55.0).exp() + noise(quantizer.into());
            control.record(&task, quantizer, bits as usize / 8);
            bits / task.bits()
        };
        (0..200).map(code).collect()
    }

    #[test]
    fn a_fall_in_the_rate_and_a_burst_of_motion_are_met_within_a_picture() {
        let fall = overshoots(|number| if number < 100 { 2e6 } else { 5e5 }, |_| 1.0);
        let burst = overshoots(|_| 1e6, |number| if number < 100 { 1.0 } else { 2.0 });
        for sizes in [fall, burst] {
            assert!(sizes[60..].iter().all(|size| (0.7..1.4).contains(size)), "{:?}", &sizes[95..110]);
            assert!((98.0..102.0).contains(&sizes[100..].iter().sum::<f64>()));
        }
    }

    #[test]
    fn noise_that_is_suddenly_worth_coding_makes_no_huge_frames() {
        let sizes = overshoots_with(|_| 1e6, |_| 0.1, |quantizer| 3e4 * ((92.0 - quantizer) / 5.0).exp());
        assert!(sizes[60..].iter().all(|size| *size < 3.0), "{:?}", &sizes[60..]);
        assert!((88.0..103.0).contains(&sizes[100..].iter().sum::<f64>()), "{:?}", &sizes[100..]);
    }

    #[test]
    fn a_camera_that_repeats_pictures_spends_their_bits_on_the_new_ones() {
        for pattern in [&[2.0, 0.05][..], &[2.0, 2.0, 0.05], &[2.0, 0.05, 2.0, 0.05, 0.05]] {
            let sizes = overshoots(|_| 1e6, |number| pattern[number % pattern.len()]);
            assert!((96.0..103.0).contains(&sizes[100..].iter().sum::<f64>()), "{:?}", &sizes[100..120]);
            assert!(sizes[100..].iter().all(|size| *size < 3.0), "{:?}", &sizes[100..120]);
        }
    }
}
