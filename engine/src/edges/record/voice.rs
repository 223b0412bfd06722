//! Codes what was played of a person as Opus, for their WebM.

use bytes::Bytes;
use opus::{Application, Bitrate, Channels, Encoder};
use tactus_systems::audio::BLOCK;

use crate::edges::device::SAMPLE_RATE;

/// What Opus makes of 20 ms of zeros, in the mode that is used here.
pub(super) const SILENCE: &[u8] = &[0xf8, 0xff, 0xfe];
/// The samples by which that mode delays the sound.
pub(super) const LOOKAHEAD: u16 = 120;

/// Enough that coding a call's sound once more can't be heard.
const BITRATE: Bitrate = Bitrate::Bits(64_000);
const MAX_PACKET: usize = 1275;

#[derive(Default)]
pub(super) struct Voice {
    /// There is none during silence, so that those who only listen cost no time and no memory.
    encoder: Option<Encoder>,
    /// The number of the 20 ms frame that `waiting` begins.
    frame: u64,
    waiting: Vec<f32>,
}

impl Voice {
    /// Takes samples that begin at sample `start`, and emits each frame that they complete, by number.
    pub fn code(
        &mut self,
        start: u64,
        samples: &[f32],
        mut emit: impl FnMut(u64, Bytes),
    ) -> opus::Result<()> {
        let (frame, offset) = (start / BLOCK as u64, (start % BLOCK as u64) as usize);
        if frame > self.frame {
            if !self.waiting.is_empty() {
                self.waiting.resize(BLOCK, 0.0);
                emit(self.frame, self.take_frame()?);
            }
            // The file has silence for the frames between.
            if frame > self.frame {
                (self.frame, self.encoder) = (frame, None);
            }
        }
        self.waiting.resize(offset, 0.0);
        self.waiting.extend(samples);
        while self.waiting.len() >= BLOCK {
            emit(self.frame, self.take_frame()?);
        }
        Ok(())
    }

    fn take_frame(&mut self) -> opus::Result<Bytes> {
        let samples: Vec<f32> = self.waiting.drain(..BLOCK).collect();
        self.frame += 1;
        let mut encoder = match self.encoder.take() {
            Some(encoder) => encoder,
            None if samples.iter().all(|sample| *sample == 0.0) => return Ok(SILENCE.into()),
            None => new_encoder()?,
        };
        let packet = encoder.encode_vec_float(&samples, MAX_PACKET)?;
        self.encoder = (packet != SILENCE).then_some(encoder);
        Ok(packet.into())
    }
}

/// One that has just coded silence, since a frame's loudness is coded as a step from the last one's.
fn new_encoder() -> opus::Result<Encoder> {
    let mut encoder = Encoder::new(SAMPLE_RATE, Channels::Mono, Application::LowDelay)?;
    encoder.set_bitrate(BITRATE)?;
    encoder.encode_vec_float(&[0.0; BLOCK], MAX_PACKET)?;
    Ok(encoder)
}
