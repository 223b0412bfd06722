//! Envelopes, in which encrypted frames pass through a browser's packetizers. The layout is in
//! `docs/browser-protocol.md`.

use bytes::{Buf, BufMut, Bytes};
use tactus_components::{FrameNumber, StreamId, Timestamp};

use crate::edges::codec::obu;

const LAYER_HEADER: usize = 11;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct SealedSound {
    pub stream: StreamId,
    pub captured: Timestamp,
    pub sframe: Bytes,
}

impl SealedSound {
    pub fn read(mut bytes: Bytes) -> Option<Self> {
        let (stream, captured) = (StreamId(bytes.try_get_u16().ok()?), Timestamp(bytes.try_get_u32().ok()?));
        Some(Self { stream, captured, sframe: bytes })
    }

    pub fn write(&self) -> Vec<u8> {
        [&self.stream.0.to_be_bytes()[..], &self.captured.0.to_be_bytes(), &self.sframe].concat()
    }
}

/// What stands before one layer's SFrame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct LayerLabel {
    pub stream: StreamId,
    pub temporal: u8,
    pub captured: Timestamp,
    pub frame: FrameNumber,
    /// It is the base layer of a keyframe.
    pub is_key: bool,
}

impl LayerLabel {
    /// The label, and the SFrame after it.
    pub fn read(obu: obu::Obu) -> Option<(Self, Bytes)> {
        let mut bytes = obu.payload;
        let label = Self {
            stream: StreamId(bytes.try_get_u16().ok()?),
            temporal: bytes.try_get_u8().ok()?,
            captured: Timestamp(bytes.try_get_u32().ok()?),
            frame: FrameNumber(bytes.try_get_u32().ok()?),
            is_key: obu.kind == obu::SEQUENCE_HEADER,
        };
        Some((label, bytes))
    }

    /// Writes all but the SFrame, which has `size` bytes.
    pub fn write(&self, size: usize, out: &mut impl BufMut) {
        obu::write_header(
            if self.is_key { obu::SEQUENCE_HEADER } else { obu::FRAME },
            LAYER_HEADER + size,
            out,
        );
        out.put_u16(self.stream.0);
        out.put_u8(self.temporal);
        out.put_u32(self.captured.0);
        out.put_u32(self.frame.0);
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn envelopes_read_back(stream: u16, temporal: u8, time: u32, frame: u32, is_key: bool, sframe in vec(any::<u8>(), 0..300)) {
            let (stream, captured, sframe) = (StreamId(stream), Timestamp(time), Bytes::from(sframe));
            let sound = SealedSound { stream, captured, sframe: sframe.clone() };
            prop_assert_eq!(SealedSound::read(sound.write().into()), Some(sound));

            let (label, mut bytes) = (LayerLabel { stream, temporal, captured, frame: FrameNumber(frame), is_key }, Vec::new());
            label.write(sframe.len(), &mut bytes);
            bytes.extend(&sframe);
            let read = obu::split(bytes.into()).and_then(|mut obus| LayerLabel::read(obus.pop()?));
            prop_assert_eq!(read, Some((label, sframe)));
        }
    }
}
