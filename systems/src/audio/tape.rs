//! Decoded sound on its way out, and the splices that stretch it without changing its pitch.

use std::ops::RangeInclusive;

use tactus_components::AudioLevel;

use super::{BLOCK, Decoder, Output};

/// Samples over which the two sides of a join are blended: 5 ms.
const BLEND: usize = 240;
/// The lengths that a splice in speech may have. One of them fits any pitch from 67 Hz up.
const PERIODS: RangeInclusive<usize> = 240..=720;
/// Samples that are compared to find the best of those, and the stride of the coarse search.
const MATCHED: usize = 480;
const STRIDE: usize = 4;
/// A peer can't ask for background noise above -50 dBFS.
const LOUDEST_NOISE: AudioLevel = AudioLevel(127 - 50);

/// Decoded sound that waits to be played.
pub struct Tape {
    decoder: Box<dyn Decoder>,
    standby: Box<dyn Decoder>,
    /// How the sound would have gone on, had the decoders not just changed places.
    tail: Vec<f32>,
    /// The last block that was taken, then all that is ready.
    samples: Vec<f32>,
    /// The tape ends in sound from the decoder.
    sounding: bool,
    noise_seed: u32,
    noise: f32,
}

impl Tape {
    /// `standby` decodes the copy of the sound that is not being played.
    pub fn new(decoder: Box<dyn Decoder>, standby: Box<dyn Decoder>) -> Self {
        Self {
            decoder,
            standby,
            tail: Vec::new(),
            samples: vec![0.0; BLOCK],
            sounding: false,
            noise_seed: 1,
            noise: 0.0,
        }
    }

    /// Adds `blocks` blocks that `fill` writes with the decoder.
    fn extend<T>(&mut self, blocks: usize, fill: impl FnOnce(&mut dyn Decoder, &mut [f32]) -> T) -> T {
        let start = self.samples.len();
        self.samples.resize(start + blocks * BLOCK, 0.0);
        let added = &mut self.samples[start..];
        let result = fill(&mut *self.decoder, added);
        for ((sample, old), gain) in added.iter_mut().zip(self.tail.drain(..)).zip(rise(BLEND)) {
            *sample = *sample * gain + old * (1.0 - gain);
        }
        for sample in added.iter_mut() {
            *sample = if sample.is_finite() { sample.clamp(-1.0, 1.0) } else { 0.0 };
        }
        if !std::mem::replace(&mut self.sounding, true) {
            added.iter_mut().zip(rise(BLEND)).for_each(|(sample, gain)| *sample *= gain);
        }
        result
    }

    /// Goes on from `from` in place of the first sample that is ready.
    fn jump(&mut self, from: usize) {
        let mut rest = self.samples[from..].to_vec();
        for ((sample, old), gain) in rest.iter_mut().zip(&self.samples[BLOCK..]).zip(rise(BLEND)) {
            *sample = *sample * gain + old * (1.0 - gain);
        }
        self.samples.truncate(BLOCK);
        self.samples.append(&mut rest);
    }

    /// Jumps to the place, of those that `place` gives for each period, that is most like here.
    fn jump_by_period(&mut self, place: impl Fn(usize) -> usize) {
        let likeness = |period: usize| {
            let pairs = self.samples[BLOCK..][..MATCHED].iter().zip(&self.samples[place(period)..]);
            let (product, energy) = pairs
                .step_by(STRIDE)
                .fold((0.0, 1e-9), |(product, energy), (a, b)| (product + a * b, energy + b * b));
            (product / f32::sqrt(energy), period)
        };
        let best = |periods: &mut dyn Iterator<Item = usize>| {
            periods.map(likeness).max_by(|a, b| a.0.total_cmp(&b.0)).map_or(*PERIODS.start(), |it| it.1)
        };
        let coarse = best(&mut PERIODS.step_by(STRIDE));
        let period = best(&mut (coarse + 1 - STRIDE..coarse + STRIDE));
        self.jump(place(period));
    }
}

impl Output for Tape {
    fn ready(&self) -> usize {
        self.samples.len() - BLOCK
    }

    fn decode(&mut self, coded: &[u8], blocks: u8) -> bool {
        self.extend(blocks.into(), |decoder, samples| {
            let decoded = decoder.decode(coded, samples);
            if !decoded {
                decoder.conceal(samples);
            }
            decoded
        })
    }

    fn prime(&mut self, coded: &[u8], blocks: u8) {
        self.standby.decode(coded, &mut vec![0.0; usize::from(blocks) * BLOCK]);
    }

    fn hand_over(&mut self) {
        if self.sounding {
            self.tail.resize(BLOCK, 0.0);
            self.decoder.conceal(&mut self.tail);
        }
        std::mem::swap(&mut self.decoder, &mut self.standby);
    }

    fn conceal(&mut self, last: bool) {
        self.extend(1, |decoder, samples| decoder.conceal(samples));
        if last {
            self.samples.iter_mut().rev().zip(rise(BLOCK)).for_each(|(sample, gain)| *sample *= gain);
            self.sounding = false;
        }
    }

    fn hush(&mut self, noise: AudioLevel) {
        // Talk may stop with no quiet frame before it, when those were lost.
        let start = self.samples.len();
        if self.sounding {
            self.conceal(true);
        } else {
            self.samples.resize(start + BLOCK, 0.0);
        }
        if noise == AudioLevel::SILENT {
            return;
        }
        let amplitude = 10f32.powf((f32::from(noise.min(LOUDEST_NOISE).0) - 127.0) / 20.0);
        for sample in &mut self.samples[start..] {
            // White noise through a low-pass filter sounds like a room. Its power is just under 1.
            self.noise_seed = self.noise_seed.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
            self.noise = 0.95 * self.noise + 0.5 * (self.noise_seed as i32 as f32 / i32::MAX as f32);
            *sample += amplitude * self.noise;
        }
    }

    fn splice(&mut self, samples: i64) {
        self.jump((BLOCK as i64 - samples) as usize);
    }

    fn lengthen(&mut self) {
        self.jump_by_period(|period| BLOCK - period);
    }

    fn shorten(&mut self) {
        self.jump_by_period(|period| BLOCK + period);
    }

    fn take(&mut self, played: &mut Vec<f32>) {
        self.samples.drain(..BLOCK);
        played.extend_from_slice(&self.samples[..BLOCK]);
    }
}

/// Gains from 0 to nearly 1.
fn rise(samples: usize) -> impl Iterator<Item = f32> {
    (0..samples).map(move |index| index as f32 / samples as f32)
}
