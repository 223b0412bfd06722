//! The headers of AV1's open bitstream units (OBUs), of which a picture is made.

use bytes::{Buf, BufMut, Bytes};

pub(crate) const SEQUENCE_HEADER: u8 = 1;
pub(crate) const FRAME: u8 = 6;

/// A whole OBU with which each temporal unit begins. RTP leaves it out.
pub(crate) const TEMPORAL_DELIMITER: [u8; 2] = [2 << 3 | HAS_SIZE, 0];

/// A picture has a few for each layer, or one for each tile. Each costs time for every viewer.
const MAX_OBUS: usize = 256;

const HAS_EXTENSION: u8 = 4;
const HAS_SIZE: u8 = 2;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Obu {
    pub kind: u8,
    pub spatial: u8,
    pub temporal: u8,
    pub whole: Bytes,
    pub payload: Bytes,
}

impl Obu {
    /// RTP leaves out temporal delimiters, tile lists and padding. No other OBU is empty.
    #[cfg(feature = "browsers")]
    pub fn travels_in_rtp(&self) -> bool {
        !matches!(self.kind, 2 | 8 | 15) && !self.payload.is_empty()
    }

    #[cfg(feature = "browsers")]
    pub fn without_size(&self) -> Vec<u8> {
        let extension = &self.whole[1..if self.whole[0] & HAS_EXTENSION == 0 { 1 } else { 2 }];
        [&[self.whole[0] & !HAS_SIZE], extension, &self.payload].concat()
    }

    /// Writes it as part of another spatial layer. One that names no layer belongs to all, and stays so.
    #[cfg(feature = "codecs")]
    pub fn write_in_layer(&self, spatial: u8, out: &mut impl BufMut) {
        match &self.whole[..] {
            [header, extension, rest @ ..] if header & HAS_EXTENSION != 0 => {
                out.put_slice(&[*header, extension & !(3 << 3) | spatial << 3]);
                out.put_slice(rest);
            }
            whole => out.put_slice(whole),
        }
    }
}

/// `None` unless `bytes` are whole OBUs with size fields, and not too many.
pub(crate) fn split(mut bytes: Bytes) -> Option<Vec<Obu>> {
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

pub(crate) fn read_leb128(bytes: &mut &[u8]) -> Option<usize> {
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

pub(crate) fn write_header(kind: u8, size: usize, out: &mut impl BufMut) {
    out.put_u8(kind << 3 | HAS_SIZE);
    write_leb128(size, out);
}

pub(crate) fn write_leb128(mut size: usize, out: &mut impl BufMut) {
    while size >= 128 {
        out.put_u8(size as u8 | 128);
        size >>= 7;
    }
    out.put_u8(size as u8);
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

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
            if let Some(obus) = split(bytes.clone().into()) {
                prop_assert_eq!(obus.iter().flat_map(|it| it.whole.to_vec()).collect::<Vec<_>>(), bytes);
            }
        }
    }
}
