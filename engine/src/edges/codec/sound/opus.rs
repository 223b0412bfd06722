//! Opus, through libopus.
//!
//! Its states may move between threads but not be shared. Each sits in a mutex that is never
//! locked, only borrowed mutably, which is what lets a component hold it.

use std::sync::{Mutex, PoisonError};

use opus::{Application, Bandwidth, Channels, Signal};
use tactus_components::Bitrate;
use tactus_systems::audio::{Decoder, Encoder};

use crate::edges::device::SAMPLE_RATE;

/// Below this, the bits that Opus would spend above 8 kHz are missed beneath it: at 16 kbit/s,
/// keeping to wideband raises PESQ from 3.8 to 4.3.
const FULL_BAND_FROM: Bitrate = Bitrate::kbps(22);

/// Below this, Opus keeps to 4 kHz.
const WIDEBAND_FROM: Bitrate = Bitrate::kbps(9);

pub(super) struct OpusEncoder {
    state: Mutex<opus::Encoder>,
    /// Whether the bitrate called for narrowband when the state was fresh, and whether it does now.
    began_narrow: Option<bool>,
    narrow: bool,
}

impl OpusEncoder {
    pub(super) fn new() -> opus::Result<Self> {
        let mut encoder = opus::Encoder::new(SAMPLE_RATE, Channels::Mono, Application::Voip)?;
        // Left to itself, Opus takes a held note for music. Its music mode drops out for a frame
        // when the bitrate is halved.
        encoder.set_signal(Signal::Voice)?;
        Ok(Self { state: Mutex::new(encoder), began_narrow: None, narrow: false })
    }
}

impl Encoder for OpusEncoder {
    fn encode(&mut self, samples: &[f32], _: u8, bitrate: Bitrate, coded: &mut [u8]) -> Option<usize> {
        self.narrow = bitrate < WIDEBAND_FROM;
        self.began_narrow.get_or_insert(self.narrow);
        let encoder = borrow(&mut self.state);
        let band = if bitrate < FULL_BAND_FROM { Bandwidth::Wideband } else { Bandwidth::Fullband };
        encoder.set_max_bandwidth(band).ok()?;
        encoder.set_bitrate(opus::Bitrate::Bits(bitrate.as_bps() as i32)).ok()?;
        encoder.encode_float(samples, coded).ok()
    }

    /// Opus takes many seconds of speech to slide into or out of narrowband, and is hard to follow
    /// at 6 kbit/s until it has. A fresh state starts in the right band.
    fn lull(&mut self) {
        if self.began_narrow == Some(!self.narrow) {
            self.reset();
        }
    }

    fn reset(&mut self) {
        if borrow(&mut self.state).reset_state().is_ok() {
            self.began_narrow = None;
        }
    }
}

pub(super) struct OpusDecoder(Mutex<opus::Decoder>);

impl OpusDecoder {
    pub(super) fn new() -> opus::Result<Self> {
        opus::Decoder::new(SAMPLE_RATE, Channels::Mono).map(Mutex::new).map(Self)
    }
}

impl Decoder for OpusDecoder {
    fn decode(&mut self, coded: &[u8], samples: &mut [f32]) -> bool {
        borrow(&mut self.0).decode_float(coded, samples, false).is_ok_and(|decoded| decoded == samples.len())
    }

    fn conceal(&mut self, samples: &mut [f32]) {
        // libopus takes an empty frame for a lost one.
        if !self.decode(&[], samples) {
            samples.fill(0.0);
        }
    }
}

fn borrow<T>(state: &mut Mutex<T>) -> &mut T {
    state.get_mut().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_band_follows_the_bitrate_from_the_next_lull() {
        let hum: Vec<f32> = (0..960).map(|index| 0.3 * (index as f32 * 0.0327).sin()).collect();
        let (mut encoder, mut coded) = (OpusEncoder::new().unwrap(), [0; 400]);
        let bands = [24, 6, 16, 6, 64].map(|kbps| {
            for _ in 0..2 {
                encoder.encode(&hum, 1, Bitrate::kbps(kbps), &mut coded).unwrap();
                encoder.lull();
            }
            opus::packet::get_bandwidth(&coded).unwrap()
        });
        use Bandwidth::{Fullband, Narrowband, Wideband};
        assert_eq!(bands, [Fullband, Narrowband, Wideband, Narrowband, Fullband]);
    }
}
