//! The start of an AV1 sequence header, by section 5.5 of the specification.
#![cfg_attr(not(feature = "codecs"), allow(dead_code, reason = "only recordings need more than the size"))]

use std::ops::Range;

use bytes::{BufMut, Bytes};

use super::obu;

#[derive(Clone, Debug)]
pub(crate) struct SequenceHeader {
    pub payload: Bytes,
    pub largest_size: (u32, u32),
    /// Of the first operating point, which is the one that players choose.
    pub top_layer: u8,
    pub level: u8,
    pub tier: u8,
    /// The bits that count the further operating points, and the bits that list them. `None` where
    /// the frames' headers depend on them too.
    further_points: Option<[Range<usize>; 2]>,
}

impl SequenceHeader {
    pub fn read(payload: Bytes) -> Option<Self> {
        let mut bits = Bits(&payload, 4);
        let ((top_layer, level, tier), further_points) = if bits.flag()? {
            ((0, bits.read(5)? as u8, 0), None)
        } else {
            let delay_bits = bits.timing()?;
            let has_display_delays = bits.flag()?;
            let (count_bits, count) = (bits.1..bits.1 + 5, bits.read(5)?);
            let first = bits.operating_point(delay_bits, has_display_delays)?;
            let start = bits.1;
            for _ in 0..count {
                bits.operating_point(delay_bits, has_display_delays)?;
            }
            (first, delay_bits.is_none().then_some([count_bits, start..bits.1]))
        };
        let (width_bits, height_bits) = (bits.read(4)? + 1, bits.read(4)? + 1);
        let largest_size = (bits.read(width_bits)? + 1, bits.read(height_bits)? + 1);
        Some(Self { payload, largest_size, top_layer, level, tier, further_points })
    }

    /// Without any operating point but the first, unless frames could then not be read.
    pub fn with_one_operating_point(&self) -> Option<Self> {
        let [count, further] = self.further_points.as_ref()?;
        let mut payload = vec![0; self.payload.len()];
        for (to, from) in (0..8 * self.payload.len()).filter(|bit| !further.contains(bit)).enumerate() {
            let is_set = !count.contains(&from) && Bits(&self.payload, from).flag()?;
            payload[to / 8] |= u8::from(is_set) << (7 - to % 8);
        }
        // A header ends with a set bit, and then only the zeros that fill its byte.
        payload.truncate(payload.iter().rposition(|byte| *byte != 0)? + 1);
        Self::read(payload.into())
    }

    /// As a whole OBU.
    pub fn write(&self, out: &mut impl BufMut) {
        obu::write_header(obu::SEQUENCE_HEADER, self.payload.len(), out);
        out.put_slice(&self.payload);
    }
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

    /// Passes the timing. Returns how many bits a buffer's delay takes, if there is a decoder model.
    fn timing(&mut self) -> Option<Option<u32>> {
        let mut delay_bits = None;
        if self.flag()? {
            self.1 += 64;
            if self.flag()? {
                let zeros = (0..32).find(|_| self.flag() != Some(false))?;
                self.read(zeros)?;
            }
            if self.flag()? {
                delay_bits = Some(self.read(5)? + 1);
                self.1 += 42;
            }
        }
        Some(delay_bits)
    }

    /// Its highest spatial layer, its level and its tier.
    fn operating_point(&mut self, delay_bits: Option<u32>, has_display_delays: bool) -> Option<(u8, u8, u8)> {
        let (spatial_layers, level) = (self.read(12)? >> 8, self.read(5)?);
        let tier = self.read((level > 7).into())?;
        if let Some(delay_bits) = delay_bits {
            self.skip_if_flagged(2 * delay_bits + 1)?;
        }
        if has_display_delays {
            self.skip_if_flagged(4)?;
        }
        Some((spatial_layers.checked_ilog2().unwrap_or(0) as u8, level as u8, tier as u8))
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_sequence_header_gives_its_size() {
        let header = Bytes::from_static(&[0x00, 0x00, 0x00, 0x2d, 0x4c, 0xff, 0xb3, 0xc6, 0xaf, 0x98, 0x04]);
        assert_eq!(SequenceHeader::read(header.clone()).unwrap().largest_size, (1280, 720));
        assert_eq!(
            SequenceHeader::read(header.clone()).unwrap().with_one_operating_point().unwrap().payload,
            header
        );
        assert!(SequenceHeader::read(header.slice(..6)).is_none());
    }

    proptest! {
        #[test]
        fn any_header_that_is_read_says_the_same_with_one_operating_point(
            bytes in vec(prop_oneof![0..8u8, any::<u8>()], 0..80)
        ) {
            let Some(header) = SequenceHeader::read(bytes.into()) else { return Ok(()) };
            prop_assert!(header.largest_size.0.max(header.largest_size.1) <= 1 << 16);
            if let Some(sole) = header.with_one_operating_point() {
                let facts = |it: &SequenceHeader| (it.largest_size, it.top_layer, it.level, it.tier);
                prop_assert_eq!(facts(&sole), facts(&header));
                prop_assert!(sole.further_points.is_some_and(|[_, further]| further.is_empty()));
            }
        }
    }
}
