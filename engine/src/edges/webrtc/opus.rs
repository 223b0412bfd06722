//! Between plain Opus packets and the payloads in which native clients carry them.

use bytes::Bytes;
use tactus_systems::audio::payload::{Chunk, Kind, Payload};

/// RTP's units in a block of 20 ms.
pub(super) const BLOCK: u64 = 960;

/// How many whole blocks an Opus packet lasts, by section 3 of RFC 6716, if a payload can hold that.
fn blocks(packet: &[u8]) -> Option<u8> {
    let toc = *packet.first()?;
    let configuration = usize::from(toc >> 3);
    let half_millis = match configuration {
        ..12 => [20, 40, 80, 120][configuration % 4],
        12..16 => [20, 40][configuration % 2],
        _ => [5, 10, 20, 40][configuration % 4],
    };
    let frames = match toc & 3 {
        0 => 1,
        1 | 2 => 2,
        _ => u32::from(packet.get(1)? & 63),
    };
    let length: u32 = half_millis * frames;
    (length.is_multiple_of(40) && (40..=160).contains(&length)).then_some((length / 40) as u8)
}

pub(super) fn wrap(packet: Bytes, rtp_time: u64) -> Option<Bytes> {
    let blocks = blocks(&packet).filter(|_| packet.len() < 1 << 12)?;
    let chunks = [Chunk { kind: Kind::Voice, blocks, data: packet }].into_iter().collect();
    Some(Payload { frame: blocks, cover: 0, first: (rtp_time / BLOCK) as u16, chunks }.write())
}

/// A payload's Opus packets, oldest first, each with how many blocks before the newest it begins.
pub(super) fn unwrap(payload: Bytes) -> Vec<(u64, Bytes)> {
    let Some(payload) = Payload::parse(payload) else { return Vec::new() };
    let newest = payload.chunks.last().map_or(0, |chunk| chunk.blocks);
    let mut before = u64::from(payload.blocks()) - u64::from(newest);
    let timed = payload.chunks.into_iter().filter_map(|chunk| {
        let begins = before;
        before = before.saturating_sub(chunk.blocks.into());
        (chunk.kind != Kind::Silence).then_some((begins, chunk.data))
    });
    timed.collect()
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn only_whole_blocks_fit_a_payload() {
        let (celt_20, celt_10, silk_60, two_of_10, four_of_20) = ([0xf8], [0xf0], [0x18], [0xf1], [0xfb, 4]);
        let read = [&celt_20[..], &celt_10, &silk_60, &two_of_10, &four_of_20, &[0xfb, 6], &[]].map(blocks);
        assert_eq!(read, [Some(1), None, Some(3), Some(1), Some(4), None, None]);
    }

    proptest! {
        #[test]
        fn a_packet_comes_out_as_it_went_in(packet in vec(any::<u8>(), 0..200), time: u64) {
            let packet = Bytes::from(packet);
            if let Some(payload) = wrap(packet.clone(), time) {
                prop_assert_eq!(unwrap(payload), [(0, packet)]);
            }
        }
    }
}
