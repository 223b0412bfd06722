//! Cuts a picture into RTP payloads, as the AV1 RTP specification lays them out.

use crate::edges::codec::obu::{self, Obu};

/// With RTP's header and SRTP's tag, and RTX's number on a resend, this stays under 1200 bytes.
const PAYLOAD_BYTES: usize = 1130;

/// Bits of the aggregation header.
pub(crate) const CONTINUES: u8 = 0x80;
const GOES_ON: u8 = 0x40;
pub(crate) const NEW_SEQUENCE: u8 = 0x08;

/// A payload that begins so contradicts itself, so a browser counts its packet and then drops it.
pub(crate) const PADDING: u8 = CONTINUES | NEW_SEQUENCE;

/// Every payload but the last ends in the middle of an OBU. With no dependency descriptor, a browser would
/// take any other for the end of the picture.
pub(super) fn packetize(obus: &[Obu]) -> Vec<Vec<u8>> {
    let start = |header: u8| {
        let mut payload = Vec::with_capacity(PAYLOAD_BYTES + 2);
        payload.push(header);
        payload
    };
    let mut obus = obus.iter().filter(|it| it.travels_in_rtp()).peekable();
    let Some(first) = obus.peek() else { return Vec::new() };
    let (mut payloads, mut payload) =
        (Vec::new(), start(if first.kind == obu::SEQUENCE_HEADER { NEW_SEQUENCE } else { 0 }));
    for obu in obus {
        let element = obu.without_size();
        let mut rest = &element[..];
        loop {
            let room = PAYLOAD_BYTES.saturating_sub(payload.len() + 2).max(1);
            let piece;
            (piece, rest) = rest.split_at(room.min(rest.len()));
            obu::write_leb128(piece.len(), &mut payload);
            payload.extend_from_slice(piece);
            if rest.is_empty() {
                break;
            }
            payload[0] |= GOES_ON;
            payloads.push(std::mem::replace(&mut payload, start(CONTINUES)));
        }
    }
    payloads.push(payload);
    payloads
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_picture_reads_back_and_seems_to_end_only_once(sizes in vec(prop_oneof![1..5usize, 1120..1135usize, 1..4000usize], 1..6), is_key: bool) {
            let (mut bytes, mut expected) = (obu::TEMPORAL_DELIMITER.to_vec(), Vec::new());
            for (index, size) in sizes.into_iter().enumerate() {
                let kind = if is_key && index == 0 { obu::SEQUENCE_HEADER } else { obu::FRAME };
                obu::write_header(kind, size, &mut bytes);
                bytes.resize(bytes.len() + size, index as u8);
                expected.push([vec![kind << 3], vec![index as u8; size]].concat());
            }
            let payloads = packetize(&obu::split(bytes.into()).unwrap_or_default());
            let mut read: Vec<Vec<u8>> = Vec::new();
            for (index, payload) in payloads.iter().enumerate() {
                let first = if index > 0 { CONTINUES } else if is_key { NEW_SEQUENCE } else { 0 };
                prop_assert_eq!(payload[0], first | if index + 1 < payloads.len() { GOES_ON } else { 0 });
                prop_assert!(payload.len() <= PAYLOAD_BYTES + 2);
                let (mut rest, mut continued) = (&payload[1..], read.pop_if(|_| index > 0));
                while let Some(size) = obu::read_leb128(&mut rest) {
                    read.push([&continued.take().unwrap_or_default(), &rest[..size]].concat());
                    rest = &rest[size..];
                }
            }
            prop_assert_eq!(read, expected);
        }
    }
}
