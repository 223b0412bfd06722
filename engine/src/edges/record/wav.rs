//! Sound in a 48 kHz mono 16-bit WAV, kept in step with the client's clock.

use std::io;
use std::time::Duration;

use super::growing::GrowingFile;
use crate::edges::device::SAMPLE_RATE;

const SAMPLES_PER_MILLI: u64 = SAMPLE_RATE as u64 / 1000;
/// A speaker's clock drifts from ours. Past this the file is put right, in a pause.
const DRIFT: u64 = 40 * SAMPLES_PER_MILLI;
/// A block that comes this late follows a real gap, which is filled even in the middle of a word.
const GAP: u64 = 200 * SAMPLES_PER_MILLI;
/// A block whose samples are all below this, -50 dBFS, is a pause.
const QUIET: f32 = 0.003;
/// The header's bytes that its first length field counts.
const COUNTED_HEADER: u32 = 36;

pub(super) struct Wav {
    pub file: GrowingFile,
    samples: u64,
}

impl Wav {
    pub fn new(file: GrowingFile) -> Self {
        Self { file, samples: 0 }
    }

    /// Adds a block that was played `offset` after the start of the file.
    pub fn write(&mut self, offset: Duration, block: &[f32]) -> io::Result<()> {
        let due = offset.as_micros() as u64 * SAMPLES_PER_MILLI / 1000;
        let is_pause = block.iter().all(|sample| sample.abs() < QUIET);
        if is_pause && self.samples > due + DRIFT {
            return Ok(());
        }
        let slack = if is_pause { DRIFT } else { GAP };
        let start = if self.samples == 0 || due > self.samples + slack { due } else { self.samples };
        let end = start + block.len() as u64;
        let data_bytes = u32::try_from(2 * end).ok().filter(|bytes| *bytes <= u32::MAX - COUNTED_HEADER);
        let header = header(data_bytes.ok_or(io::ErrorKind::FileTooLarge)?);
        let bytes: Vec<u8> =
            block.iter().flat_map(|sample| ((sample * 32768.0).round() as i16).to_le_bytes()).collect();
        self.file.extend(2 * start, &bytes, &header)?;
        self.samples = end;
        Ok(())
    }
}

fn header(data_bytes: u32) -> Vec<u8> {
    let (format_bytes, pcm, channels, sample_bytes) = (16u32, 1u16, 1u16, 2u16);
    [
        &b"RIFF"[..],
        &(COUNTED_HEADER + data_bytes).to_le_bytes(),
        b"WAVEfmt ",
        &format_bytes.to_le_bytes(),
        &pcm.to_le_bytes(),
        &channels.to_le_bytes(),
        &SAMPLE_RATE.to_le_bytes(),
        &(SAMPLE_RATE * u32::from(sample_bytes)).to_le_bytes(),
        &sample_bytes.to_le_bytes(),
        &(8 * sample_bytes).to_le_bytes(),
        b"data",
        &data_bytes.to_le_bytes(),
    ]
    .concat()
}
