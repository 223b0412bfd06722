//! AV1 temporal units in an IVF file, stamped in milliseconds.

use std::io;

use tactus_components::Time;

use super::growing::GrowingFile;
use super::millis;

pub(super) struct Ivf {
    pub file: GrowingFile,
    /// The size of the largest picture so far.
    size: (u32, u32),
    first_stamp: Option<u64>,
    body_bytes: u64,
    /// Players want every stamp to be later than the one before.
    earliest_stamp: u64,
}

impl Ivf {
    pub fn new(file: GrowingFile) -> Self {
        Self { file, size: (0, 0), first_stamp: None, body_bytes: 0, earliest_stamp: 0 }
    }

    pub fn write(&mut self, shown: Time, size: (u32, u32), unit: &[u8]) -> io::Result<()> {
        let stamp = millis(shown).max(self.earliest_stamp);
        let frame = [&(unit.len() as u32).to_le_bytes()[..], &stamp.to_le_bytes(), unit].concat();
        let (size, first_stamp) = (self.size.max(size), self.first_stamp.unwrap_or(stamp));
        self.file.extend(self.body_bytes, &frame, &header(size, stamp + 1 - first_stamp))?;
        (self.size, self.first_stamp, self.earliest_stamp) = (size, Some(first_stamp), stamp + 1);
        self.body_bytes += frame.len() as u64;
        Ok(())
    }
}

/// libaom writes a count of frames where `span` goes, and ignores it. FFmpeg and dav1d read a length in ticks.
fn header((width, height): (u32, u32), span: u64) -> Vec<u8> {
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
        &u32::try_from(span).unwrap_or(u32::MAX).to_le_bytes(),
        &[0; 4],
    ]
    .concat()
}
