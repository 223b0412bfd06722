//! The fuzz target for what the edge parses itself.

use bytes::Bytes;
use tactus_components::Datagram;

use super::cutter::Cutter;
use super::envelope::{LayerLabel, SealedSound};
use super::joiner::Joiner;
use super::packetizer::packetize;
use super::{Caller, opus, sdp};
use crate::edges::codec::obu;
use crate::edges::codec::sequence::SequenceHeader;
use crate::edges::net::wire::read_datagram;

/// Offers, OBUs, envelopes and Opus packets, and a sender's packets on their way to a browser.
pub fn webrtc(data: &[u8]) {
    let (text, bytes) = (String::from_utf8_lossy(data), Bytes::copy_from_slice(data));
    for caller in [Caller::Page, Caller::Whip, Caller::Whep] {
        assert!(sdp::sections(&text, caller).map_or(true, |sections| !sections.is_empty()));
    }
    assert!(!sdp::without_candidates(&text).lines().any(|line| line.starts_with("a=candidate:")));
    assert_eq!(sdp::with_groups(&text, |_| None), text);
    assert_eq!(sdp::with_groups(&text, |_| Some(0)).lines().count(), text.lines().count());

    if let Some(obus) = obu::split(bytes.clone()) {
        assert_eq!(obus.iter().flat_map(|it| it.whole.to_vec()).collect::<Vec<_>>(), data);
        assert!(packetize(&obus).iter().all(|payload| (3..1140).contains(&payload.len())));
        for obu in obus {
            assert!(SequenceHeader::read(obu.payload.clone()).is_none_or(|it| it.largest_size.0 <= 1 << 16));
            assert!(LayerLabel::read(obu).is_none_or(|(_, sframe)| data.len() > sframe.len()));
        }
    }
    assert!(SealedSound::read(bytes.clone()).is_none_or(|sound| sound.write() == data));
    assert!(opus::wrap(bytes.clone(), 0).is_none_or(|payload| opus::unwrap(payload) == [(0, bytes.clone())]));
    assert!(opus::unwrap(bytes.clone()).is_sorted_by(|older, newer| older.0 >= newer.0));

    let (mut joiner, mut cutter) = (Joiner::default(), Cutter::default());
    for datagram in data.chunks(32).flat_map(|chunk| read_datagram(Bytes::copy_from_slice(chunk))) {
        if let Datagram::Media(hop, packet) = datagram {
            for picture in joiner.push(&packet, hop.top) {
                assert!(cutter.cut(&picture, Some(hop.stream)).is_some_and(|payloads| !payloads.is_empty()));
            }
        }
    }
}
