//! Takes echo and noise out of a microphone's sound and evens its level, with sonora.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use rtrb::{Consumer, Producer, RingBuffer};
use sonora::config::{
    AdaptiveDigital, EchoCanceller, GainController2, HighPassFilter, MaxProcessingRate, NoiseSuppression,
};
use sonora::{AudioProcessing, Config, StreamConfig};

use super::resample::Resampler;
use crate::edges::device::SAMPLE_RATE;
use crate::edges::device::hardware::fault::Fault;
use crate::edges::device::hardware::keeper::lock;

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
pub(super) struct Played {
    tap: Arc<Mutex<Option<Tap>>>,
    has_moved: Arc<AtomicBool>,
}

impl Played {
    pub fn follow(&self, mut speaker: Tap) {
        // It played only silence while it was on trial.
        while speaker.next_frame().is_some() {}
        *lock(&self.tap) = Some(speaker);
        self.note_jump();
    }

    /// Says that the echo's delay has changed, as it does when either device skips. Takes no lock.
    pub fn note_jump(&self) {
        self.has_moved.store(true, Relaxed);
    }

    fn take_has_moved(&self) -> bool {
        self.has_moved.swap(false, Relaxed)
    }

    fn next_frame(&self) -> Option<Frame> {
        lock(&self.tap).as_mut()?.next_frame()
    }
}

pub(super) struct Cleaner {
    echo_and_noise: AudioProcessing,
    /// Apart from the rest, so that the level holds when the canceller starts afresh.
    gain: AudioProcessing,
    played: Played,
}

impl Cleaner {
    pub fn new(played: Played) -> Self {
        let echo_and_noise = processing(Config {
            high_pass_filter: Some(HighPassFilter::default()),
            echo_canceller: Some(EchoCanceller::default()),
            noise_suppression: Some(NoiseSuppression::default()),
            ..Default::default()
        });
        // Start with no gain: a microphone at a good level stays there, and a quiet one rises.
        let adaptive_digital = Some(AdaptiveDigital { initial_gain_db: 0.0, ..Default::default() });
        let gain_controller2 = Some(GainController2 { adaptive_digital, ..Default::default() });
        let gain = processing(Config { gain_controller2, ..Default::default() });
        // What was played before the microphone opened can't be in it.
        while played.next_frame().is_some() {}
        Self { echo_and_noise, gain, played }
    }

    pub fn clean(&mut self, heard: &Frame) -> Result<Frame, Fault> {
        // A canceller that trusts a path which has moved lets the echo through for a second or
        // two. A new one holds it down while it learns.
        if self.played.take_has_moved() {
            self.echo_and_noise.initialize(mono(), mono(), mono(), mono());
        }
        let (mut cleaned, mut output) = ([0.0; FRAME], [0.0; FRAME]);
        while let Some(played) = self.played.next_frame() {
            self.echo_and_noise
                .process_render_f32(&[&played], &mut [&mut output])
                .map_err(Fault::from_text)?;
        }
        self.echo_and_noise.process_capture_f32(&[heard], &mut [&mut cleaned]).map_err(Fault::from_text)?;
        self.gain.process_capture_f32(&[&cleaned], &mut [&mut output]).map_err(Fault::from_text)?;
        Ok(output)
    }
}

fn processing(mut config: Config) -> AudioProcessing {
    config.pipeline.maximum_internal_processing_rate = MaxProcessingRate::Rate48kHz;
    AudioProcessing::builder().config(config).capture_config(mono()).render_config(mono()).build()
}

fn mono() -> StreamConfig {
    StreamConfig::new(SAMPLE_RATE, 1)
}

#[cfg(test)]
mod tests;
