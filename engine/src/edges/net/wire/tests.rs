use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use proptest::prelude::*;
use tactus_components::*;

use super::*;

fn written(datagram: &Datagram) -> Bytes {
    let mut out = BytesMut::new();
    write_datagram(datagram, &mut out);
    out.freeze()
}

fn hex(text: &str) -> Bytes {
    let digits: Vec<u8> = text.bytes().filter(|digit| *digit != b' ').collect();
    digits.chunks(2).map(|pair| u8::from_str_radix(std::str::from_utf8(pair).unwrap(), 16).unwrap()).collect()
}

fn video(frame: u32, index: u16, dependencies: Option<Vec<u8>>, payload: Bytes) -> Datagram {
    let hop = Hop {
        stream: StreamId(7),
        transport: TransportSeq(0x0102),
        seq: Seq(0x0304_0506),
        top: 2,
        resend: true,
    };
    let (frame, dependencies) = (FrameNumber(frame), dependencies.map(Differences::from_vec));
    let descriptor =
        Descriptor { template: 2, frame, dependencies, indications: Indications(0x0fa0), chains: [9, 8, 7] };
    let fragment = Some(Fragment { descriptor, index, is_end: true });
    Datagram::Media(
        hop,
        Arc::new(MediaPacket { captured: Timestamp(0x0a0b_0c0d), level: AudioLevel(0), fragment, payload }),
    )
}

/// Other programs are written against these bytes.
#[test]
fn the_released_datagrams_keep_their_bytes() {
    let arrivals = vec![Some(1000), Some(1004), None, Some(900)];
    let report =
        Feedback { stream: StreamId(0), base: TransportSeq(65535), arrivals, limit: Bitrate::kbps(2000) };
    for (datagram, bytes) in [
        (
            video(9, 0, Some(vec![8, 1]), "hi".into()),
            "1e 0007 0102 03040506 0a0b0c0d 00 c2 00000009 0000 0fa0 090807 02 0801 6869",
        ),
        (Datagram::Padding { transport: TransportSeq(3), length: 2 }, "21 0003 0000"),
        (Datagram::Feedback(report), "31 0000 ffff 0004 000003e8 000007d0 820181 00 08 cf01"),
        (
            Datagram::Nack(Nack { stream: StreamId(7), missing: vec![Seq(1), Seq(258)] }),
            "41 0007 00000001 00000102",
        ),
        (Datagram::Pli(Pli { stream: StreamId(7), spatial: 2 }), "51 0007 02"),
        (Datagram::Ping { sent: Time::from_micros(5) }, "61 0000000000000005"),
        (
            Datagram::Pong { sent: Time::from_micros(5), session_micros: 6 },
            "71 0000000000000005 0000000000000006",
        ),
    ] {
        assert_eq!(written(&datagram), hex(bytes));
        assert_eq!(read_datagram(hex(bytes)), Ok(datagram));
    }
}

#[test]
fn parity_keeps_its_bytes_and_must_cover_its_first_packet() {
    let parity = |mask, length| {
        let sum = vec![0xab; length].into();
        Datagram::Parity(
            TransportSeq(0x0102),
            Parity { stream: StreamId(7), number: 3, first: Seq(9), mask, sum },
        )
    };
    let bytes = hex(&format!("81 0007 0102 03 00000009 0000000000000105 {}", "ab".repeat(20)));
    assert_eq!((written(&parity(0x105, 20)), bytes.len() + 3), (bytes.clone(), Parity::HEADER + 20));
    assert_eq!(read_datagram(bytes), Ok(parity(0x105, 20)));
    let parses = [(0, 20), (2, 20), (1, 19), (1, Parity::MAX_SUM), (1, Parity::MAX_SUM + 1)]
        .map(|(mask, length)| read_datagram(written(&parity(mask, length))).is_ok());
    assert_eq!(parses, [false, false, false, true, false]);
}

fn framed(version: u8, json: &str) -> Vec<u8> {
    [&(json.len() as u32 + 1).to_be_bytes()[..], &[version], json.as_bytes()].concat()
}

#[test]
fn the_released_messages_keep_their_json() {
    for json in [
        r#"{"type":"join","room":"lobby","token":"t","name":"a","key":"k"}"#,
        r#"{"type":"welcome","session_micros":5,"can_publish":true}"#,
        r#"{"type":"joined","participant":9,"name":"a","since":5}"#,
        r#"{"type":"left","participant":9}"#,
        r#"{"type":"muted","participant":9,"muted":true}"#,
        r#"{"type":"publish","stream":1,"participant":9,"kind":"camera","max_rate":110000,"first_seq":0,"layers":[{"width":320,"height":180,"rate":110000}],"templates":[{"spatial":0,"temporal":0,"dependencies":[8]}],"key_info":"k"}"#,
        r#"{"type":"trunk","room":"lobby","relay":3,"proof":"p"}"#,
        r#"{"type":"unpublish","stream":1}"#,
        r#"{"type":"demand","stream":1,"layer":{"spatial":2,"temporal":1},"budget":900000,"loss":0,"pinned":false}"#,
        r#"{"type":"paused","stream":1,"paused":true}"#,
        r#"{"type":"policed","stream":1,"closed":true,"reason":"why"}"#,
        r#"{"type":"relays","relays":[{"address":"127.0.0.1:4433","pin":"p"}]}"#,
    ] {
        let (mut reader, mut out) = (ControlReader::default(), BytesMut::new());
        reader.extend(&framed(1, json));
        write_control(&reader.next(1000).unwrap().unwrap(), &mut out);
        assert_eq!(out, framed(1, json));
    }
}

#[test]
fn later_versions_types_and_fields_are_skipped() {
    let mut reader = ControlReader::default();
    reader.extend(&framed(2, "anything"));
    reader.extend(&framed(1, r#"{"type":"dance","steps":3}"#));
    reader.extend(&framed(1, "{"));
    reader.extend(&framed(1, r#"{"type":"left","participant":9,"mood":"fine"}"#));
    reader.extend(&framed(1, &"x".repeat(100)));
    let left = Control::Left { participant: ParticipantId(9) };
    let expected = [
        Ok(Control::Unknown),
        Ok(Control::Unknown),
        Err(ControlError::Malformed),
        Ok(left),
        Err(ControlError::TooLong),
    ];
    assert_eq!([(); 5].map(|()| reader.next(100).unwrap()), expected);
}

proptest! {
    #[test]
    fn video_reads_back_and_takes_the_room_that_the_pacer_counts(
        frame in any::<u32>().prop_filter("three layers", |frame| frame % 4 < 3),
        index: u16,
        dependencies in prop::option::of(prop::collection::vec(1..=255u8, 0..=8)),
        payload in prop::collection::vec(any::<u8>(), 0..1100),
    ) {
        let datagram = video(frame, index, dependencies, payload.into());
        let Datagram::Media(_, packet) = &datagram else { unreachable!() };
        prop_assert_eq!(written(&datagram).len() + 3, packet.datagram_size());
        prop_assert_eq!(read_datagram(written(&datagram)), Ok(datagram));
    }

    #[test]
    fn any_report_reads_back_and_fits_a_packet(
        start: u32,
        offsets in prop::collection::vec(prop::option::weighted(0.8, 0..1_000_000u32), 0..=Feedback::MAX_PACKETS),
    ) {
        let arrivals = offsets.iter().map(|offset| offset.map(|it| start.wrapping_add(it))).collect();
        let report = Datagram::Feedback(Feedback { stream: StreamId(0), base: TransportSeq(start as u16), arrivals, limit: Bitrate::kbps(5) });
        prop_assert_eq!(read_datagram(written(&report)), Ok(report));
    }

    #[test]
    fn whatever_parses_means_the_same_when_written_again(kind in 0..9u8, flags in 0..16u8, rest in prop::collection::vec(0..4u8, 0..60)) {
        if let Ok(datagram) = read_datagram([&[kind << 4 | flags], &rest[..]].concat().into()) {
            prop_assert_eq!(read_datagram(written(&datagram)), Ok(datagram));
        }
    }

    #[test]
    fn messages_survive_being_cut_anywhere(name: String, piece in 1..40usize) {
        let (message, mut bytes) = (Control::Joined { participant: ParticipantId(1), name, since: 2, began: None, key_hash: None }, BytesMut::new());
        write_control(&message, &mut bytes);
        write_control(&message, &mut bytes);
        let (mut reader, mut read) = (ControlReader::default(), Vec::new());
        for chunk in bytes.chunks(piece) {
            reader.extend(chunk);
            read.extend(std::iter::from_fn(|| reader.next(10_000)));
        }
        prop_assert_eq!(read, [Ok(message.clone()), Ok(message)]);
    }
}
