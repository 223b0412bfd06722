//! Sound in 48 kHz mono 16-bit WAV files.

use std::io;

use super::growing::{Create, GrowingFile};
use crate::edges::device::SAMPLE_RATE;

/// A WAV holds 4 GiB, which is 12.4 hours. Sound goes on in a new file after this many samples.
const SPAN: u64 = 12 * 3600 * SAMPLE_RATE as u64;
/// The header's bytes that its first length field counts.
const COUNTED_HEADER: u32 = 36;

#[derive(Default)]
pub(super) struct Wav {
    /// The newest file, and which [`SPAN`] it covers.
    part: Option<(u64, GrowingFile)>,
}

impl Wav {
    /// Adds a block that begins at sample `start`, which is not before the end of the last.
    pub fn write(&mut self, start: u64, block: &[f32], create: Create) -> io::Result<()> {
        let (part, start) = (start / SPAN, start % SPAN);
        let (_, file) = match &mut self.part {
            Some(current) if current.0 == part => current,
            other if part == 0 => other.insert((part, create("wav")?)),
            other => other.insert((part, create(&format!("part{}.wav", part + 1))?)),
        };
        let bytes: Vec<u8> =
            block.iter().flat_map(|sample| ((sample * 32768.0).round() as i16).to_le_bytes()).collect();
        file.extend(2 * start, &bytes, &header(2 * start as u32 + bytes.len() as u32))
    }

    pub fn close(&mut self) {
        self.part.iter_mut().for_each(|(_, file)| file.close());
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
