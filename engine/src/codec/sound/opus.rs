//! Opus, through libopus.
//!
//! Its states may move between threads but not be shared. Each sits in a mutex that is never
//! locked, only borrowed mutably, which is what lets a component hold it.

use std::sync::{Mutex, PoisonError};

use opus::{Application, Channels};
use tactus_components::Bitrate;
use tactus_systems::audio::{Decoder, Encoder};

use crate::device::SAMPLE_RATE;

pub(super) struct OpusEncoder(Mutex<opus::Encoder>);

impl OpusEncoder {
    pub(super) fn new() -> opus::Result<Self> {
        opus::Encoder::new(SAMPLE_RATE, Channels::Mono, Application::Voip).map(Mutex::new).map(Self)
    }
}

impl Encoder for OpusEncoder {
    fn encode(&mut self, samples: &[f32], _: u8, bitrate: Bitrate, coded: &mut [u8]) -> Option<usize> {
        let encoder = self.0.get_mut().unwrap_or_else(PoisonError::into_inner);
        encoder.set_bitrate(opus::Bitrate::Bits(bitrate.as_bps() as i32)).ok()?;
        encoder.encode_float(samples, coded).ok()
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
        let decoder = self.0.get_mut().unwrap_or_else(PoisonError::into_inner);
        decoder.decode_float(coded, samples, false).is_ok_and(|decoded| decoded == samples.len())
    }

    fn conceal(&mut self, samples: &mut [f32]) {
        // libopus takes an empty frame for a lost one.
        if !self.decode(&[], samples) {
            samples.fill(0.0);
        }
    }
}
