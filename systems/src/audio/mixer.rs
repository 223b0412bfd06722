//! Adds voices together without clipping.

use super::BLOCK;

/// How much of full gain comes back in a block once the peaks have passed.
const RELEASE: f32 = 0.02;

/// Adds voices together without clipping.
#[derive(Debug)]
pub struct Mixer {
    gain: f32,
    mixed: Vec<f32>,
}

impl Default for Mixer {
    fn default() -> Self {
        Self { gain: 1.0, mixed: Vec::new() }
    }
}

impl Mixer {
    /// One block of all `voices`, turned down smoothly while their sum would pass full scale.
    pub fn mix<'a>(&mut self, voices: impl Iterator<Item = &'a [f32]>) -> &[f32] {
        self.mixed.clear();
        self.mixed.resize(BLOCK, 0.0);
        for voice in voices {
            self.mixed.iter_mut().zip(voice).for_each(|(sum, sample)| *sum += sample);
        }
        let peak = self.mixed.iter().fold(1.0, |peak, sample| sample.abs().max(peak));
        let (from, to) = (self.gain, (self.gain + RELEASE).min(1.0 / peak));
        let first_too_loud = self.mixed.iter().position(|sample| sample.abs() * from > 1.0);
        let ramp = first_too_loud.unwrap_or(BLOCK) as f32 + 1.0;
        for (index, sample) in self.mixed.iter_mut().enumerate() {
            let gain = from + (to - from) * ((index + 1) as f32 / ramp).min(1.0);
            *sample = (*sample * gain).clamp(-1.0, 1.0);
        }
        self.gain = to;
        &self.mixed
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn loud_voices_are_turned_down_not_clipped_and_a_lone_one_is_untouched() {
        let tone: Vec<f32> =
            (0..BLOCK).map(|index| 0.8 * (index as f32 * std::f32::consts::TAU / 240.0).sin()).collect();
        let mut mixer = Mixer::default();
        for _ in 0..3 {
            let mixed = mixer.mix([&tone[..]; 3].into_iter());
            let at_full_scale = mixed.iter().filter(|sample| sample.abs() > 0.9999).count();
            assert!((1..=8).contains(&at_full_scale), "only the 8 crests may touch it: {at_full_scale}");
        }
        for _ in 0..40 {
            mixer.mix([&tone[..]].into_iter());
        }
        assert_eq!(mixer.mix([&tone[..]].into_iter()), tone);
    }
}
