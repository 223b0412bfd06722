//! What an audio packet carries from end to end. The layout is in `docs/audio.md`, and is frozen.

use bytes::{Buf, BufMut, Bytes};
use smallvec::SmallVec;

const VERSION: u8 = 1;
/// Before the first chunk.
pub const HEADER_BYTES: usize = 3;
/// Before each chunk's data.
pub const CHUNK_HEADER_BYTES: usize = 2;
/// The most chunks that a payload may hold, which bounds the work that one packet can cause.
const MAX_CHUNKS: usize = 8;
/// The kind of a chunk that takes no time and that this version skips.
const EXTENSION: u16 = 3;

/// What a chunk holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// A coded frame.
    Voice = 0,
    /// A coded frame so much quieter than the speech around it that stretching it goes unheard.
    Lull = 1,
    /// No sound is coded until further notice. The one byte is the level of the background noise,
    /// which is 0 from someone who is muted.
    Silence = 2,
}

/// One frame of a stream.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Chunk {
    /// What it holds.
    pub kind: Kind,
    /// From 1 to 4.
    pub blocks: u8,
    /// An Opus packet, or a level.
    pub data: Bytes,
}

/// The newest frame, after repeats of those before it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Payload {
    /// How many blocks long the sender's frames are, or are about to become: from 1 to 4.
    pub frame: u8,
    /// For how many blocks the sender goes on repeating a frame: from 0 to 7.
    pub cover: u8,
    /// The number of the first chunk's first block, on the sender's sample clock. It wraps.
    pub first: u16,
    /// Consecutive frames, at least one. The last is new and the others are repeats.
    pub chunks: SmallVec<[Chunk; 5]>,
}

impl Payload {
    /// How long all its chunks last.
    pub fn blocks(&self) -> u16 {
        self.chunks.iter().map(|chunk| u16::from(chunk.blocks)).sum()
    }

    /// In bytes.
    pub fn size(&self) -> usize {
        HEADER_BYTES + self.chunks.iter().map(|chunk| CHUNK_HEADER_BYTES + chunk.data.len()).sum::<usize>()
    }

    /// Its bytes.
    pub fn write(&self) -> Bytes {
        let mut bytes = Vec::with_capacity(self.size());
        bytes.put_u8(VERSION << 5 | (self.frame - 1) << 3 | self.cover);
        bytes.put_u16(self.first);
        for Chunk { kind, blocks, data } in &self.chunks {
            bytes.put_u16((*kind as u16) << 14 | u16::from(blocks - 1) << 12 | data.len() as u16);
            bytes.put_slice(data);
        }
        bytes.into()
    }

    /// `None` if the bytes are malformed, or of another version.
    pub fn parse(mut bytes: Bytes) -> Option<Self> {
        let lead = bytes.try_get_u8().ok().filter(|lead| lead >> 5 == VERSION)?;
        let first = bytes.try_get_u16().ok()?;
        let mut chunks = SmallVec::new();
        while !bytes.is_empty() {
            let header = bytes.try_get_u16().ok()?;
            let length = usize::from(header & 0xfff);
            let data = (length <= bytes.len()).then(|| bytes.split_to(length))?;
            let kind = match header >> 14 {
                0 => Kind::Voice,
                1 => Kind::Lull,
                EXTENSION => continue,
                _ => Kind::Silence,
            };
            if data.is_empty() || chunks.len() == MAX_CHUNKS {
                return None;
            }
            chunks.push(Chunk { kind, blocks: (header >> 12 & 3) as u8 + 1, data });
        }
        (!chunks.is_empty()).then_some(Self { frame: (lead >> 3 & 3) + 1, cover: lead & 7, first, chunks })
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_layout_is_frozen_and_extensions_are_skipped() {
        let chunks = [
            Chunk { kind: Kind::Lull, blocks: 1, data: Bytes::from_static(&[7, 8]) },
            Chunk { kind: Kind::Silence, blocks: 3, data: Bytes::from_static(&[60]) },
        ];
        let payload = Payload { frame: 3, cover: 6, first: 0x1234, chunks: chunks.into_iter().collect() };
        let bytes = [0x36, 0x12, 0x34, 0x40, 2, 7, 8, 0xa0, 1, 60];
        assert_eq!(payload.write(), bytes[..]);
        assert_eq!(Payload::parse([&bytes[..], &[0xc0, 1, 9]].concat().into()), Some(payload));
        assert_eq!(Payload::parse([&[0x56], &bytes[1..]].concat().into()), None, "another version");
    }

    fn chunk() -> impl Strategy<Value = Chunk> {
        let kind = prop_oneof![Just(Kind::Voice), Just(Kind::Lull), Just(Kind::Silence)];
        (kind, 1..=4u8, vec(any::<u8>(), 1..300)).prop_map(|(kind, blocks, data)| Chunk {
            kind,
            blocks,
            data: data.into(),
        })
    }

    proptest! {
        #[test]
        fn a_payload_reads_back(frame in 1..=4u8, cover in 0..8u8, first: u16, chunks in vec(chunk(), 1..=8)) {
            let payload = Payload { frame, cover, first, chunks: chunks.into() };
            let bytes = payload.write();
            prop_assert_eq!(bytes.len(), payload.size());
            prop_assert_eq!(Payload::parse(bytes.slice(..bytes.len() - 1)), None);
            prop_assert_eq!(Payload::parse(bytes), Some(payload));
        }

        #[test]
        fn any_bytes_parse_to_a_bounded_payload_or_none(rest in vec(prop_oneof![0..3u8, any::<u8>()], 0..60)) {
            if let Some(payload) = Payload::parse([&[0x20], &rest[..]].concat().into()) {
                prop_assert!((1..=32).contains(&payload.blocks()));
            }
        }
    }
}
