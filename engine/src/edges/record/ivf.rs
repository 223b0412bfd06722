//! AV1 temporal units in an IVF file, stamped in milliseconds.

use std::io;

use tactus_components::Time;

use super::growing::GrowingFile;

pub(super) struct Ivf {
    pub file: GrowingFile,
    /// The size of the largest picture so far.
    size: (u32, u32),
    frames: u32,
    body_bytes: u64,
    /// Players want every stamp to be later than the one before.
    earliest_stamp: u64,
}

impl Ivf {
    pub fn new(file: GrowingFile) -> Self {
        Self { file, size: (0, 0), frames: 0, body_bytes: 0, earliest_stamp: 0 }
    }

    pub fn write(&mut self, shown: Time, size: (u32, u32), unit: &[u8]) -> io::Result<()> {
        let stamp = (shown.as_micros() / 1000).max(self.earliest_stamp);
        let frame = [&(unit.len() as u32).to_le_bytes()[..], &stamp.to_le_bytes(), unit].concat();
        let (size, frames) = (self.size.max(size), self.frames.saturating_add(1));
        self.file.extend(self.body_bytes, &frame, &header(size, frames))?;
        (self.size, self.frames, self.earliest_stamp) = (size, frames, stamp + 1);
        self.body_bytes += frame.len() as u64;
        Ok(())
    }
}

fn header((width, height): (u32, u32), frames: u32) -> Vec<u8> {
    let (version, length, ticks, seconds) = (0u16, 32u16, 1000u32, 1u32);
    [
        &b"DKIF"[..],
        &version.to_le_bytes(),
        &length.to_le_bytes(),
        b"AV01",
        &(width as u16).to_le_bytes(),
        &(height as u16).to_le_bytes(),
        &ticks.to_le_bytes(),
        &seconds.to_le_bytes(),
        &frames.to_le_bytes(),
        &[0; 4],
    ]
    .concat()
}
