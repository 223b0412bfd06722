//! The headers of AV1's open bitstream units (OBUs), which is as deep as the edge looks.

use bytes::{Buf, BufMut, Bytes};

pub(super) const SEQUENCE_HEADER: u8 = 1;
pub(super) const FRAME: u8 = 6;

/// A whole OBU with which each temporal unit begins. RTP leaves it out.
pub(super) const TEMPORAL_DELIMITER: [u8; 2] = [2 << 3 | HAS_SIZE, 0];

/// A picture has a few for each layer, or one for each tile. Each costs time for every viewer.
const MAX_OBUS: usize = 256;

const HAS_EXTENSION: u8 = 4;
const HAS_SIZE: u8 = 2;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Obu {
    pub kind: u8,
    pub spatial: u8,
    pub temporal: u8,
    pub whole: Bytes,
    pub payload: Bytes,
}

impl Obu {
    /// RTP leaves out temporal delimiters, tile lists and padding. No other OBU is empty.
    pub fn travels_in_rtp(&self) -> bool {
        !matches!(self.kind, 2 | 8 | 15) && !self.payload.is_empty()
    }

    pub fn without_size(&self) -> Vec<u8> {
        let extension = &self.whole[1..if self.whole[0] & HAS_EXTENSION == 0 { 1 } else { 2 }];
        [&[self.whole[0] & !HAS_SIZE], extension, &self.payload].concat()
    }
}

/// `None` unless `bytes` are whole OBUs with size fields, and not too many.
pub(super) fn split(mut bytes: Bytes) -> Option<Vec<Obu>> {
    let mut obus = Vec::new();
    while !bytes.is_empty() {
        let mut rest = Some(&bytes[..]).filter(|_| obus.len() < MAX_OBUS)?;
        let header = rest.try_get_u8().ok().filter(|header| header & HAS_SIZE != 0)?;
        let extension = if header & HAS_EXTENSION == 0 { 0 } else { rest.try_get_u8().ok()? };
        let size = read_leb128(&mut rest).filter(|size| *size <= rest.len())?;
        let start = bytes.len() - rest.len();
        let whole = bytes.split_to(start + size);
        let (kind, temporal, spatial) = (header >> 3 & 15, extension >> 5, extension >> 3 & 3);
        obus.push(Obu { kind, spatial, temporal, payload: whole.slice(start..), whole });
    }
    Some(obus)
}

pub(super) fn read_leb128(bytes: &mut &[u8]) -> Option<usize> {
    let mut value = 0_u64;
    for shift in (0..56).step_by(7) {
        let byte = bytes.try_get_u8().ok()?;
        value |= u64::from(byte & 127) << shift;
        if byte < 128 {
            return value.try_into().ok();
        }
    }
    None
}

pub(super) fn write_header(kind: u8, size: usize, out: &mut impl BufMut) {
    out.put_u8(kind << 3 | HAS_SIZE);
    write_leb128(size, out);
}

pub(super) fn write_leb128(mut size: usize, out: &mut impl BufMut) {
    while size >= 128 {
        out.put_u8(size as u8 | 128);
        size >>= 7;
    }
    out.put_u8(size as u8);
}

struct Bits<'a>(&'a [u8], usize);

impl Bits<'_> {
    fn read(&mut self, count: u32) -> Option<u32> {
        (0..count).try_fold(0, |value, _| {
            let bit = self.0.get(self.1 / 8)? >> (7 - self.1 % 8) & 1;
            self.1 += 1;
            Some(value << 1 | u32::from(bit))
        })
    }

    fn flag(&mut self) -> Option<bool> {
        Some(self.read(1)? == 1)
    }

    /// Skips `count` bits if the next flag is set.
    fn skip_if_flagged(&mut self, count: u32) -> Option<()> {
        self.1 += if self.flag()? { count as usize } else { 0 };
        Some(())
    }
}

/// The largest width and height that a sequence header allows, by section 5.5 of the AV1 specification.
pub(super) fn largest_size(sequence_header: &[u8]) -> Option<(u32, u32)> {
    let mut bits = Bits(sequence_header, 4);
    if bits.flag()? {
        bits.read(5)?;
    } else {
        let mut delay_bits = None;
        if bits.flag()? {
            bits.1 += 64;
            if bits.flag()? {
                let zeros = (0..32).find(|_| bits.flag() != Some(false))?;
                bits.read(zeros)?;
            }
            if bits.flag()? {
                delay_bits = Some(bits.read(5)? + 1);
                bits.1 += 42;
            }
        }
        let has_display_delays = bits.flag()?;
        for _operating_point in 0..=bits.read(5)? {
            bits.read(12)?;
            bits.1 += usize::from(bits.read(5)? > 7);
            if let Some(delay_bits) = delay_bits {
                bits.skip_if_flagged(2 * delay_bits + 1)?;
            }
            if has_display_delays {
                bits.skip_if_flagged(4)?;
            }
        }
    }
    let (width_bits, height_bits) = (bits.read(4)? + 1, bits.read(4)? + 1);
    Some((bits.read(width_bits)? + 1, bits.read(height_bits)? + 1))
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_sequence_header_gives_its_size() {
        let header = [0x00, 0x00, 0x00, 0x2d, 0x4c, 0xff, 0xb3, 0xc6, 0xaf, 0x98, 0x04];
        assert_eq!(largest_size(&header), Some((1280, 720)));
        assert_eq!(largest_size(&header[..6]), None);
    }

    #[test]
    fn a_frame_of_countless_obus_is_refused() {
        let count = |obus| split(TEMPORAL_DELIMITER.repeat(obus).into()).map(|all| all.len());
        assert_eq!([256, 257].map(count), [Some(256), None]);
    }

    proptest! {
        #[test]
        fn obus_read_back(obus in vec((0..16u8, vec(any::<u8>(), 0..400)), 0..5)) {
            let mut bytes = Vec::new();
            for (kind, payload) in &obus {
                write_header(*kind, payload.len(), &mut bytes);
                bytes.extend(payload);
            }
            let read = split(bytes.into()).map(|all| all.into_iter().map(|it| (it.kind, it.payload.to_vec())).collect());
            prop_assert_eq!(read, Some(obus));
        }

        #[test]
        fn any_bytes_are_split_whole_or_refused(bytes in vec(prop_oneof![0..8u8, any::<u8>()], 0..80)) {
            prop_assert!(largest_size(&bytes).is_none_or(|(width, height)| width.max(height) <= 1 << 16));
            if let Some(obus) = split(bytes.clone().into()) {
                prop_assert_eq!(obus.iter().flat_map(|it| it.whole.to_vec()).collect::<Vec<_>>(), bytes);
            }
        }
    }
}
