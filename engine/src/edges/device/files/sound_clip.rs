//! Decodes a sound file over and over into mono at the engine's rate.

use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};

use rubato::audioadapter_buffers::direct::InterleavedSlice;
use rubato::{
    Async, FixedAsync, Resampler, SincInterpolationParameters, SincInterpolationType, WindowFunction,
};
use symphonia::core::codecs::audio::AudioDecoder;
use symphonia::core::errors::Error;
use symphonia::core::formats::{FormatReader, TrackType};
use symphonia::core::io::MediaSourceStream;

use super::{SourceError, open_regular};
use crate::edges::device::SAMPLE_RATE;

const CONVERT: &str = "use WAV, FLAC, MP3 or Ogg Vorbis, or convert it with `ffmpeg -i INPUT OUTPUT.wav`";
const RATES: RangeInclusive<u32> = 4000..=384_000;
/// Samples in each block that comes out: a tenth of a second.
const BLOCK: usize = SAMPLE_RATE as usize / 10;
/// Damaged packets are skipped, but this many in a row end the pass.
const MAX_BAD_PACKETS: usize = 1000;

pub(super) struct SoundClip {
    path: PathBuf,
    pass: Pass,
    /// Mono samples at the file's rate.
    decoded: Vec<f32>,
    /// The whole file, for as long as it is no longer than a block. It is repeated from here.
    whole: Option<Vec<f32>>,
    resampler: Option<Async<f32>>,
}

impl SoundClip {
    pub fn open(path: &Path) -> Result<Self, SourceError> {
        let (pass, decoded) = Pass::start(path)?;
        let filter = SincInterpolationParameters {
            oversampling_factor: 256,
            interpolation: SincInterpolationType::Linear,
            ..SincInterpolationParameters::new(256, WindowFunction::BlackmanHarris2)
        };
        let ratio = f64::from(SAMPLE_RATE) / f64::from(pass.rate);
        let resampler = (pass.rate != SAMPLE_RATE)
            .then(|| Async::new_sinc(ratio, 1.0, &filter, BLOCK, 1, FixedAsync::Output));
        let resampler = resampler.transpose().map_err(|error| SourceError::new(path, error, CONVERT))?;
        Ok(Self { path: path.into(), pass, whole: Some(decoded.clone()), decoded, resampler })
    }

    pub fn next_block(&mut self) -> Result<Vec<f32>, SourceError> {
        let needed = self.resampler.as_ref().map_or(BLOCK, Resampler::input_frames_next);
        while self.decoded.len() < needed {
            self.decode_more()?;
        }
        let input: Vec<f32> = self.decoded.drain(..needed).collect();
        let Some(resampler) = &mut self.resampler else { return Ok(input) };
        resample(resampler, &input)
            .ok_or_else(|| SourceError::new(&self.path, "it cannot be resampled", CONVERT))
    }

    fn decode_more(&mut self) -> Result<(), SourceError> {
        match (self.pass.next_packet(), &mut self.whole) {
            (Some(samples), whole) => {
                self.decoded.extend(&samples);
                *whole =
                    whole.take().map(|start| [start, samples].concat()).filter(|start| start.len() <= BLOCK);
            }
            (None, Some(whole)) => self.decoded.extend(whole.repeat(BLOCK.div_ceil(whole.len()))),
            (None, None) => {
                let (pass, samples) = Pass::start(&self.path)?;
                self.pass = pass;
                self.decoded.extend(samples);
            }
        }
        Ok(())
    }
}

fn resample(resampler: &mut Async<f32>, input: &[f32]) -> Option<Vec<f32>> {
    let mut block = vec![0.0; BLOCK];
    let from = InterleavedSlice::new(input, 1, input.len()).ok()?;
    let mut to = InterleavedSlice::new_mut(&mut block[..], 1, BLOCK).ok()?;
    resampler.process_into_buffer(&from, &mut to, None).ok()?;
    block.iter_mut().for_each(|sample| *sample = sample.clamp(-1.0, 1.0));
    Some(block)
}

/// One reading of the file from its start.
struct Pass {
    reader: Box<dyn FormatReader>,
    decoder: Box<dyn AudioDecoder>,
    track: u32,
    rate: u32,
}

impl Pass {
    /// Also returns the first samples, of which there is at least one.
    fn start(path: &Path) -> Result<(Self, Vec<f32>), SourceError> {
        let refuse = |cause: &str| SourceError::new(path, cause, CONVERT);
        let stream = MediaSourceStream::new(Box::new(open_regular(path)?), Default::default());
        let reader = symphonia::default::get_probe()
            .probe(&Default::default(), stream, Default::default(), Default::default())
            .map_err(|_| refuse("it is damaged, or not a known kind of sound file"))?;
        let track = reader.default_track(TrackType::Audio).ok_or_else(|| refuse("it holds no sound"))?;
        let parameters = track.codec_params.as_ref().and_then(|parameters| parameters.audio());
        let decoder = parameters
            .and_then(|parameters| {
                symphonia::default::get_codecs().make_audio_decoder(parameters, &Default::default()).ok()
            })
            .ok_or_else(|| refuse("its codec is not supported"))?;
        let rate =
            parameters.and_then(|parameters| parameters.sample_rate).filter(|rate| RATES.contains(rate));
        let rate = rate.ok_or_else(|| refuse("its sample rate is not between 4 and 384 kHz"))?;
        let mut pass = Self { track: track.id, reader, decoder, rate };
        let samples = pass.next_packet().ok_or_else(|| refuse("it holds no sound"))?;
        Ok((pass, samples))
    }

    /// Some more samples, mixed down to mono. A file that is cut short simply ends there.
    fn next_packet(&mut self) -> Option<Vec<f32>> {
        for _ in 0..MAX_BAD_PACKETS {
            let packet = self.reader.next_packet().ok()??;
            if packet.track_id != self.track {
                continue;
            }
            match self.decoder.decode(&packet) {
                Ok(audio) if audio.frames() > 0 && audio.num_planes() > 0 => {
                    let mut samples = Vec::<f32>::new();
                    audio.copy_to_vec_interleaved(&mut samples);
                    return Some(samples.chunks_exact(audio.num_planes()).map(mix).collect());
                }
                Ok(_) | Err(Error::DecodeError(_) | Error::IoError(_)) => {}
                Err(_) => break,
            }
        }
        None
    }
}

fn mix(channels: &[f32]) -> f32 {
    let mean = channels.iter().sum::<f32>() / channels.len() as f32;
    if mean.is_finite() { mean.clamp(-1.0, 1.0) } else { 0.0 }
}
