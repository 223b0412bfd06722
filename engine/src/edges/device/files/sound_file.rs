//! A sound file as a microphone.

use std::collections::VecDeque;
use std::path::Path;
use std::time::Duration;
use std::{iter, thread};

use crossbeam_channel::{Receiver, RecvTimeoutError, bounded};
use tactus_components::Time;

use super::SourceError;
use super::pace::Pace;
use super::sound_clip::SoundClip;
use crate::edges::device::AudioSource;

/// Blocks of a tenth of a second that are decoded ahead of time.
const BLOCKS_AHEAD: usize = 30;
/// Only a caller in virtual time, or a disk that has stalled for seconds, uses those up. The first
/// must get every sample, so it waits. For the second the wait happens once and silence follows.
const PATIENCE: Duration = Duration::from_millis(if cfg!(test) { 10_000 } else { 500 });

/// A WAV, FLAC, MP3 or Ogg Vorbis file, played in a loop.
pub struct SoundFile {
    blocks: Receiver<Result<Vec<f32>, SourceError>>,
    ready: VecDeque<f32>,
    pace: Pace,
    problem: Option<String>,
}

impl SoundFile {
    /// Opens the file and checks that it holds sound. The rest is decoded as it plays.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, SourceError> {
        let (path, (sender, blocks)) = (path.as_ref(), bounded(BLOCKS_AHEAD));
        let owned = path.to_owned();
        let decode = move || match SoundClip::open(&owned) {
            Ok(mut clip) => while sender.send(clip.next_block()).is_ok() {},
            Err(error) => drop(sender.send(Err(error))),
        };
        let started = thread::Builder::new().name("sound-file".into()).spawn(decode);
        started.map_err(|error| SourceError::new(path, error, "close other programs and try again"))?;
        let first =
            blocks.recv().map_err(|_| SourceError::new(path, "it is damaged", "use another file"))??;
        Ok(Self { blocks, ready: first.into(), pace: Pace::default(), problem: None })
    }

    fn fetch(&mut self) -> Result<Vec<f32>, String> {
        let patience = if self.problem.is_some() { Duration::ZERO } else { PATIENCE };
        match self.blocks.recv_timeout(patience) {
            Ok(block) => block.map_err(|error| error.to_string()),
            Err(RecvTimeoutError::Timeout) => Err("the sound file is being read too slowly".into()),
            Err(RecvTimeoutError::Disconnected) => Err("the sound file is damaged; use another".into()),
        }
    }
}

impl AudioSource for SoundFile {
    fn read(&mut self, now: Time, samples: &mut Vec<f32>) {
        let due = self.pace.due(now).count();
        while self.ready.len() < due {
            match self.fetch() {
                Ok(block) => {
                    self.ready.extend(block);
                    self.problem = None;
                }
                Err(problem) => {
                    self.ready.extend(iter::repeat_n(0.0, due - self.ready.len()));
                    self.problem = Some(problem);
                }
            }
        }
        samples.extend(self.ready.drain(..due));
    }

    fn problem(&self) -> Option<String> {
        self.problem.clone()
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use hound::{SampleFormat, WavSpec, WavWriter};
    use tempfile::NamedTempFile;

    use super::*;

    /// A 1 kHz tone at half of full scale.
    fn tone(sample_rate: u32, channels: u16, bits_per_sample: u16, millis: u32) -> NamedTempFile {
        let file = NamedTempFile::new().unwrap();
        let sample_format = if bits_per_sample == 32 { SampleFormat::Float } else { SampleFormat::Int };
        let mut writer =
            WavWriter::create(&file, WavSpec { channels, sample_rate, bits_per_sample, sample_format })
                .unwrap();
        for index in 0..sample_rate * millis / 1000 * u32::from(channels) {
            let level =
                0.5 * (TAU * 1000.0 * f64::from(index / u32::from(channels)) / f64::from(sample_rate)).sin();
            match sample_format {
                SampleFormat::Float => writer.write_sample(level as f32),
                SampleFormat::Int => {
                    writer.write_sample((level * f64::from(1 << (bits_per_sample - 1))).round() as i32)
                }
            }
            .unwrap();
        }
        writer.finalize().unwrap();
        file
    }

    #[test]
    fn any_format_loops_as_a_clean_tone_at_the_pace_of_the_clock() {
        let formats = [
            (48_000, 1, 16, 250),
            (8000, 1, 8, 250),
            (44_100, 2, 24, 250),
            (96_000, 6, 32, 250),
            (16_000, 1, 16, 1),
        ];
        for (rate, channels, bits, millis) in formats {
            let file = tone(rate, channels, bits, millis);
            let (mut sound, mut samples) = (SoundFile::open(&file).unwrap(), Vec::new());
            (0..=35).for_each(|tick| sound.read(Time::from_millis(7 + 20 * tick), &mut samples));
            assert_eq!(samples.len(), 33_600);

            // Once the filter has settled, nearly all of the power is in the tone.
            let settled = || {
                (0..)
                    .zip(&samples[4800..])
                    .map(|(index, sample)| (TAU * f64::from(index) / 48.0, f64::from(*sample)))
            };
            let mean = |term: fn(f64, f64) -> f64| {
                settled().map(|(angle, sample)| term(angle, sample)).sum::<f64>() / 28_800.0
            };
            let in_tone =
                2.0 * (mean(|angle, x| x * angle.sin()).powi(2) + mean(|angle, x| x * angle.cos()).powi(2));
            let noise = 10.0 * ((mean(|_, x| x * x) - in_tone).abs() / in_tone).log10();
            assert!((0.122..0.128).contains(&in_tone), "{rate} Hz: power {in_tone}");
            assert!(noise < if bits == 8 { -40.0 } else { -80.0 }, "{rate} Hz: noise at {noise} dB");
        }
    }

    #[test]
    fn an_unusable_file_gets_one_line_with_the_cause() {
        let text = NamedTempFile::new().unwrap();
        std::fs::write(&text, "words, not sound").unwrap();
        for (file, cause) in [
            (text, "not a known kind"),
            (tone(48_000, 1, 16, 0), "no sound"),
            (tone(100, 1, 16, 500), "sample rate"),
        ] {
            let message = SoundFile::open(&file).err().unwrap().to_string();
            assert!(message.contains(cause) && !message.contains('\n'), "{message}");
        }
    }
}
