//! Takes echo and noise out of a microphone's sound and evens its level, with sonora.

use std::mem;
use std::sync::{Arc, Mutex};

use rtrb::{Consumer, Producer, RingBuffer};
use sonora::config::{
    AdaptiveDigital, EchoCanceller, GainController2, HighPassFilter, MaxProcessingRate, NoiseSuppression,
    Pipeline,
};
use sonora::{AudioProcessing, Config, StreamConfig};

use super::resample::Resampler;
use crate::device::SAMPLE_RATE;
use crate::device::hardware::fault::Fault;
use crate::device::hardware::keeper::lock;

/// The 10 ms that sonora works in.
pub(super) type Frame = [f32; FRAME];
const FRAME: usize = SAMPLE_RATE as usize / 100;

/// The far end of a ring that a callback fills at its device's rate.
pub(super) struct Tap {
    ring: Consumer<f32>,
    resampler: Resampler,
    resampled: Vec<f32>,
}

impl Tap {
    /// The ring holds half a second, which only a stalled reader lets fill.
    pub fn new(rate: u32) -> Result<(Producer<f32>, Self), Fault> {
        let (producer, ring) = RingBuffer::new(rate as usize / 2);
        Ok((producer, Self { ring, resampler: Resampler::new(rate, SAMPLE_RATE)?, resampled: Vec::new() }))
    }

    pub fn next_frame(&mut self) -> Option<Frame> {
        if self.resampled.len() < FRAME {
            let chunk = self.ring.read_chunk(self.ring.slots()).ok()?;
            let (first, second) = chunk.as_slices();
            self.resampler.push(first, &mut self.resampled);
            self.resampler.push(second, &mut self.resampled);
            chunk.commit_all();
        }
        let frame = *self.resampled.first_chunk()?;
        self.resampled.drain(..FRAME);
        Some(frame)
    }
}

/// What the speaker has really played, gaps included, so that it keeps in step with its echo.
#[derive(Clone, Default)]
pub(super) struct Played(Arc<Mutex<Reference>>);

#[derive(Default)]
struct Reference {
    tap: Option<Tap>,
    is_new: bool,
}

impl Played {
    pub fn follow(&self, speaker: Tap) {
        *lock(&self.0) = Reference { tap: Some(speaker), is_new: true };
    }

    fn take_is_new(&self) -> bool {
        mem::take(&mut lock(&self.0).is_new)
    }

    fn next_frame(&self) -> Option<Frame> {
        lock(&self.0).tap.as_mut()?.next_frame()
    }
}

pub(super) struct Cleaner {
    processing: AudioProcessing,
    played: Played,
}

impl Cleaner {
    pub fn new(played: Played) -> Self {
        // Start with no gain: a microphone at a good level stays there, and a quiet one rises.
        let gain = AdaptiveDigital { initial_gain_db: 0.0, ..Default::default() };
        let config = Config {
            pipeline: Pipeline {
                maximum_internal_processing_rate: MaxProcessingRate::Rate48kHz,
                ..Default::default()
            },
            high_pass_filter: Some(HighPassFilter::default()),
            echo_canceller: Some(EchoCanceller::default()),
            noise_suppression: Some(NoiseSuppression::default()),
            gain_controller2: Some(GainController2 { adaptive_digital: Some(gain), ..Default::default() }),
            ..Default::default()
        };
        let mono = StreamConfig::new(SAMPLE_RATE, 1);
        let processing =
            AudioProcessing::builder().config(config).capture_config(mono).render_config(mono).build();
        // What was played before the microphone opened can't be in it.
        while played.next_frame().is_some() {}
        Self { processing, played }
    }

    pub fn clean(&mut self, heard: &Frame) -> Result<Frame, Fault> {
        // A canceller that trusts the last speaker's path lets the new one's echo through for seconds.
        if self.played.take_is_new() {
            let mono = StreamConfig::new(SAMPLE_RATE, 1);
            self.processing.initialize(mono, mono, mono, mono);
        }
        let mut output = [0.0; FRAME];
        while let Some(played) = self.played.next_frame() {
            self.processing.process_render_f32(&[&played], &mut [&mut output]).map_err(Fault::from_text)?;
        }
        self.processing.process_capture_f32(&[heard], &mut [&mut output]).map_err(Fault::from_text)?;
        Ok(output)
    }
}

#[cfg(test)]
mod tests;
