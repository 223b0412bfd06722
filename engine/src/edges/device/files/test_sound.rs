//! Generated speech: a buzz shaped into vowels, syllables and phrases.

use std::f32::consts::{PI, TAU};

use tactus_components::Time;

use super::pace::Pace;
use crate::edges::device::{AudioSource, SAMPLE_RATE};

const RATE: f32 = SAMPLE_RATE as f32;
/// A fifth of a second.
const SYLLABLE: u64 = SAMPLE_RATE as u64 / 5;
/// A turn lasts this many syllables, of which the last few are a pause.
const TURN: u64 = 15;
const PHRASE: u64 = 12;
const TALKERS: u32 = 3;
/// The first two formants of five vowels, in hertz.
const VOWELS: [[f32; 2]; 5] =
    [[750.0, 1200.0], [500.0, 1850.0], [320.0, 2250.0], [520.0, 900.0], [340.0, 850.0]];

/// Generated sound like speech, for trying a call without a microphone.
pub struct TestSound {
    seed: u32,
    pace: Pace,
    /// How far through a cycle of the voice's pitch it is, from 0 to 1.
    phase: f32,
    formants: [Resonator; 2],
}

impl TestSound {
    /// Each seed has its own voice. Any three seeds in a row take turns of three seconds.
    pub fn new(seed: u32) -> Self {
        Self { seed, pace: Pace::default(), phase: 0.0, formants: Default::default() }
    }

    fn sample(&mut self, number: u64) -> f32 {
        let syllable = number / SYLLABLE;
        if syllable / TURN % u64::from(TALKERS) != u64::from(self.seed % TALKERS) || syllable % TURN >= PHRASE
        {
            return 0.0;
        }
        let mut random = fastrand::Rng::with_seed(syllable ^ u64::from(self.seed) << 32);
        if number.is_multiple_of(SYLLABLE) {
            self.formants = VOWELS[usize::from(random.u8(..5))].map(Resonator::new);
        }
        let progress = (number % SYLLABLE) as f32 / SYLLABLE as f32;
        let fall = 1.0 - 0.015 * ((syllable % TURN) as f32 + progress);
        let pitch = (120.0 + 27.0 * (self.seed % 5) as f32) * fall * (1.0 + 0.06 * (progress * PI).sin());
        self.phase = (self.phase + pitch / RATE).fract();
        let buzz = 2.0 * self.phase - 1.0;
        let vowel: f32 = self.formants.iter_mut().map(|formant| formant.filter(buzz)).sum();
        0.8 * vowel * (progress * PI).sin()
    }
}

impl AudioSource for TestSound {
    fn read(&mut self, now: Time, samples: &mut Vec<f32>) {
        samples.extend(self.pace.due(now).map(|number| self.sample(number)));
    }
}

/// A two-pole filter with a gain of one at its peak.
#[derive(Default)]
struct Resonator {
    gain: f32,
    feedback: f32,
    past: [f32; 2],
}

impl Resonator {
    /// The poles' radius, for a band about 150 Hz wide.
    const RADIUS: f32 = 0.99;

    fn new(hertz: f32) -> Self {
        let (sine, cosine) = (TAU * hertz / RATE).sin_cos();
        Self {
            gain: 2.0 * (1.0 - Self::RADIUS) * sine,
            feedback: 2.0 * Self::RADIUS * cosine,
            past: [0.0; 2],
        }
    }

    fn filter(&mut self, input: f32) -> f32 {
        let output =
            self.gain * input + self.feedback * self.past[0] - Self::RADIUS * Self::RADIUS * self.past[1];
        self.past = [output, self.past[0]];
        output
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn talkers_take_turns_at_a_speaking_level() {
        for seed in 0..6 {
            let (mut sound, mut samples) = (TestSound::new(seed), Vec::new());
            (0..=450).for_each(|tick| sound.read(Time::from_millis(20 * tick), &mut samples));
            assert_eq!(samples.len(), 9 * 48_000);
            for (turn, samples) in (0..).zip(samples.chunks(3 * 48_000)) {
                let peak = samples.iter().fold(0.0, |peak, sample| sample.abs().max(peak));
                assert!(
                    if turn == seed % 3 { (0.15..0.9).contains(&peak) } else { peak == 0.0 },
                    "{seed}: {peak}"
                );
            }
        }
    }
}
