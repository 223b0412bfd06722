//! Changes the rate of a running stream of mono sound.

use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{Async, FixedAsync, Resampler as _, SincInterpolationParameters, WindowFunction};

use crate::edges::device::hardware::fault::Fault;

/// Flat across speech, for about a millisecond of delay.
const FILTER_LENGTH: usize = 128;
/// Input is taken in pieces of 2.5 ms, of which a 20 ms block is a whole number.
const PIECES_PER_SECOND: u32 = 400;

pub(super) struct Resampler {
    /// `None` between equal rates.
    filter: Option<Async<f32>>,
    waiting: Vec<f32>,
}

impl Resampler {
    pub fn new(from: u32, to: u32) -> Result<Self, Fault> {
        let build = || {
            let shape = SincInterpolationParameters::new(FILTER_LENGTH, WindowFunction::BlackmanHarris2);
            let (ratio, piece) = (f64::from(to) / f64::from(from), from.div_ceil(PIECES_PER_SECOND) as usize);
            Async::new_sinc(ratio, 1.0, &shape, piece, 1, FixedAsync::Input).map_err(Fault::from_text)
        };
        Ok(Self { filter: (from != to).then(build).transpose()?, waiting: Vec::new() })
    }

    /// Appends to `output`. Less than one piece of the input is held over for the next call.
    pub fn push(&mut self, input: &[f32], output: &mut Vec<f32>) {
        let Some(filter) = &mut self.filter else { return output.extend_from_slice(input) };
        self.waiting.extend_from_slice(input);
        let pieces = self.waiting.chunks_exact(filter.input_frames_next());
        let used = self.waiting.len() - pieces.remainder().len();
        for piece in pieces {
            let start = output.len();
            output.resize(start + filter.output_frames_max(), 0.0);
            let written = convert(filter, piece, &mut output[start..]).unwrap_or(0);
            output.truncate(start + written);
        }
        self.waiting.drain(..used);
    }
}

fn convert(filter: &mut Async<f32>, piece: &[f32], room: &mut [f32]) -> Option<usize> {
    let input = InterleavedSlice::new(piece, 1, piece.len()).ok()?;
    let mut output = InterleavedSlice::new_mut(room, 1, filter.output_frames_max()).ok()?;
    filter.process_into_buffer(&input, &mut output, None).ok().map(|(_, written)| written)
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use super::*;

    fn resample_tone(hertz: f64, from: u32, to: u32) -> Vec<f32> {
        let tone: Vec<_> =
            (0..from).map(|n| (TAU * hertz * f64::from(n) / f64::from(from)).sin() as f32).collect();
        let (mut resampler, mut output) = (Resampler::new(from, to).unwrap(), Vec::new());
        tone.chunks(333).for_each(|chunk| resampler.push(chunk, &mut output));
        output
    }

    #[test]
    fn a_tone_keeps_its_pitch_level_and_length_at_any_rate() {
        for (from, to) in
            [(8000, 48_000), (44_100, 48_000), (192_000, 48_000), (48_000, 44_100), (48_000, 48_000)]
        {
            let output = resample_tone(1000.0, from, to);
            assert!((0.99..=1.0).contains(&(output.len() as f64 / f64::from(to))), "{from} to {to}");
            // Only a clean sine of this pitch obeys this recurrence.
            let factor = 2.0 * (TAU * 1000.0 / f64::from(to)).cos() as f32;
            let settled = &output[2000..];
            assert!(settled.windows(3).all(|s| (s[0] + s[2] - factor * s[1]).abs() < 1e-4), "{from} to {to}");
            assert!((0.99..1.01).contains(&settled.iter().copied().fold(0.0, f32::max)), "{from} to {to}");
        }
    }

    #[test]
    fn a_tone_above_the_new_rate_does_not_fold_back() {
        assert!(resample_tone(30_000.0, 96_000, 48_000)[2000..].iter().all(|sample| sample.abs() < 1e-3));
    }
}
