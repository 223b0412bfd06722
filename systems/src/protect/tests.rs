//! An encoder and a decoder, with any loss and any order between them.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use proptest::prelude::*;
use tactus_components::*;

use crate::encode::{Labeller, cut_into_packets, templates};
use crate::repair::Intake;

/// Just under the wrap.
const FIRST: Seq = Seq(u32::MAX - 20);

#[derive(Clone, Debug)]
enum Sent {
    Packet(Seq, Arc<MediaPacket>),
    Parity(Parity),
}

/// What leaves for pictures of these sizes, which are T0 and T1 in turn.
fn send(sizes: &[usize], t0: f32, t1: f32) -> Vec<Sent> {
    let (mut labeller, table) = (Labeller::new(u32::MAX - 9), templates(MediaKind::Camera, 1));
    let frames = sizes.iter().enumerate().map(|(n, size)| Frame {
        captured: Timestamp(n as u32),
        level: AudioLevel::SILENT,
        descriptor: labeller.label(&table, 1, n as u8 % 2, (n == 0).then_some(0)).pop(),
        top: 0,
        ready: Time::ZERO,
        data: (0..*size).map(|byte| (byte * 7 + n) as u8).collect(),
    });
    let (mut packets, mut encoder, mut sent) = (Vec::new(), FecEncoder::default(), Vec::new());
    cut_into_packets(frames, PACKET_ROOM, &mut packets);
    encoder.follow(Protection::new(t0, t1, Duration::from_secs(1)), Time::ZERO);
    for (packet, n) in packets.into_iter().zip(0..) {
        encoder.cover(&hop(FIRST.plus(n)), &packet, Time::ZERO);
        sent.push(Sent::Packet(FIRST.plus(n), packet));
        sent.extend(std::iter::from_fn(|| encoder.take_if(|_| true)).map(Sent::Parity));
    }
    sent
}

fn hop(seq: Seq) -> Hop {
    Hop { stream: StreamId(1), transport: TransportSeq(0), seq, top: 0, resend: false }
}

fn packets(sent: &[Sent]) -> BTreeMap<i32, Arc<MediaPacket>> {
    let packet = |sent: &Sent| match sent {
        Sent::Packet(seq, packet) => Some((seq.since(FIRST), Arc::clone(packet))),
        Sent::Parity(_) => None,
    };
    sent.iter().filter_map(packet).collect()
}

fn parity(sent: &[Sent]) -> Vec<Parity> {
    sent.iter().filter_map(|sent| if let Sent::Parity(it) = sent { Some(it.clone()) } else { None }).collect()
}

/// A decoder that earlier parity has woken.
fn decoder() -> FecDecoder {
    let mut decoder = FecDecoder::default();
    let early = Parity { stream: StreamId(1), number: 0, first: FIRST.plus(-1), mask: 1, sum: "x".into() };
    assert_eq!(decoder.add_parity(&early, FIRST, Time::ZERO), Err(DropReason::TooLate));
    decoder
}

/// Every packet that came or was rebuilt.
fn receive(decoder: &mut FecDecoder, arrivals: &[Sent]) -> BTreeMap<i32, Arc<MediaPacket>> {
    let mut have = BTreeMap::new();
    for arrival in arrivals {
        match arrival {
            Sent::Packet(seq, packet) => {
                if have.insert(seq.since(FIRST), Arc::clone(packet)).is_none() {
                    decoder.add_packet(*seq, 0, packet);
                }
            }
            Sent::Parity(parity) => _ = decoder.add_parity(parity, FIRST, Time::ZERO),
        }
        for Recovered { seq, packet, .. } in std::iter::from_fn(|| decoder.recover()).flatten() {
            assert!(have.insert(seq.since(FIRST), packet).is_none(), "a packet came out twice");
        }
    }
    have
}

#[test]
fn parity_takes_its_share_and_none_is_made_without_protection() {
    let sizes = [8 * 1110; 100];
    let counts = [(0.0, 0.0), (0.25, 0.25), (0.5, 0.0), (9.0, f32::NAN)]
        .map(|(t0, t1)| parity(&send(&sizes, t0, t1)).len());
    assert_eq!(counts, [0, 200, 200, 400]);
}

#[test]
fn parity_after_later_pictures_makes_up_for_a_whole_t0_frame() {
    let sent = send(&[4000; 8], 0.3, 0.3);
    let is_lost = |sent: &Sent| matches!(sent, Sent::Packet(_, packet) if packet.captured == Timestamp(2));
    let arrivals: Vec<_> = sent.iter().filter(|sent| !is_lost(sent)).cloned().collect();
    assert_eq!(sent.len() - arrivals.len(), 4);
    assert_eq!(receive(&mut decoder(), &arrivals), packets(&sent));
}

#[test]
fn a_t1_frame_is_covered_until_the_end_of_the_next_picture() {
    let masks: Vec<_> = parity(&send(&[1000; 5], 1.0, 1.0)).iter().map(|it| it.mask).collect();
    assert_eq!(masks, [0b1, 0b11, 0b111, 0b1101, 0b11101]);
}

#[test]
fn the_last_packets_before_a_pause_are_covered_once() {
    let (protection, mut encoder) =
        (Protection::new(0.05, 0.05, Duration::from_secs(1)), FecEncoder::default());
    encoder.follow(protection, Time::ZERO);
    encoder.cover(&hop(FIRST), &packets(&send(&[500], 0.0, 0.0))[&0], Time::ZERO);
    let made = (0..1000).step_by(20).filter(|millis| {
        encoder.follow(protection, Time::from_millis(*millis));
        encoder.take_if(|_| true).is_some()
    });
    assert_eq!(made.collect::<Vec<_>>(), [120]);
}

#[test]
fn parity_that_is_repeated_wrong_or_about_packets_never_sent_is_refused() {
    let (sent, mut decoder) = (send(&[3000], 1.0, 1.0), decoder());
    receive(&mut decoder, &sent[..2]);
    let good = parity(&sent).remove(0);
    let refusals = [
        Parity { first: FIRST.plus(100), ..good.clone() },
        Parity { first: FIRST.plus(-1000), ..good.clone() },
        Parity { number: 9, sum: good.sum.slice(..50), ..good.clone() },
        Parity { number: 10, ..good.clone() },
        good.clone(),
        good,
    ]
    .map(|parity| {
        let outcome = decoder.add_parity(&parity, FIRST, Time::ZERO);
        outcome.and_then(|()| decoder.recover().transpose()).err()
    });
    use DropReason::*;
    assert_eq!(
        refusals,
        [Some(Malformed), Some(TooLate), Some(Malformed), Some(Malformed), None, Some(Duplicate)]
    );
}

#[test]
fn endless_parity_gets_bounded_work_and_memory_and_is_then_let_go() {
    let mut decoder = decoder();
    let taken = (0..=255).filter(|number| {
        let parity =
            Parity { stream: StreamId(1), number: *number, first: FIRST, mask: u64::MAX, sum: "x".into() };
        decoder.add_parity(&parity, FIRST, Time::ZERO).is_ok()
    });
    assert_eq!(taken.count(), 64);
    assert_eq!(decoder.outlook(Duration::ZERO, Time::ZERO), FecDecoder::MAX_HELD);
    assert_eq!(decoder.tick(Time::from_millis(6000)), 64);
    assert_eq!(decoder.outlook(Duration::ZERO, Time::ZERO), 0);
}

#[test]
fn a_rebuilt_packet_joins_the_arrivals_that_are_policed_and_its_resend_does_not() {
    let mut world = bevy_ecs::world::World::new();
    let stream = world.spawn((templates(MediaKind::Camera, 1), Gaps::new(FIRST), decoder())).id();
    let mut intakes = world.query::<Intake>();
    let mut intake = intakes.get_mut(&mut world, stream).unwrap();
    let (sent, mut arrived, mut counters) = (send(&[2000], 1.0, 1.0), Vec::new(), Counters::default());
    let arrival = |n| Arrival { at: Time::ZERO, hop: hop(FIRST.plus(n)), packet: packets(&sent)[&n].clone() };

    intake.take_packet(arrival(0), &mut arrived, &mut counters).unwrap();
    intake.take_parity(&parity(&sent)[0], TransportSeq(0), Time::ZERO, &mut arrived, &mut counters).unwrap();
    assert_eq!(intake.take_packet(arrival(1), &mut arrived, &mut counters), Err(DropReason::Duplicate));
    let arrived: BTreeMap<_, _> =
        arrived.into_iter().map(|it| (it.hop.seq.since(FIRST), it.packet)).collect();
    assert_eq!((arrived, counters.packets_recovered), (packets(&sent), 1));
}

proptest! {
    #[test]
    fn any_n_parity_packets_make_up_for_any_n_of_a_picture_in_any_order(
        (sent, order) in (1..16_000usize).prop_flat_map(|size| {
            let sent = send(&[size], 1.0, 1.0);
            (Just(sent.clone()), Just(sent).prop_shuffle())
        })
    ) {
        let all = packets(&sent);
        prop_assert_eq!(receive(&mut decoder(), &order[..all.len()]), all);
    }

    #[test]
    fn whatever_is_rebuilt_is_what_was_sent(
        sizes in prop::collection::vec(1..20_000usize, 1..60),
        ratio in 0.05..1.0f32,
        loss in 0.0..0.5f64,
        spread in 1..40usize,
        seed: u64,
    ) {
        let (sent, mut random) = (send(&sizes, ratio, ratio / 2.0), fastrand::Rng::with_seed(seed));
        let copies = sent.iter().enumerate().chain(sent.iter().enumerate().step_by(5));
        let mut arrivals: Vec<_> = copies.map(|(n, it)| (n + random.usize(..spread), it)).collect();
        arrivals.retain(|_| random.f64() > loss);
        arrivals.sort_by_key(|(at, _)| *at);
        let arrivals: Vec<_> = arrivals.into_iter().map(|(_, it)| it.clone()).collect();
        let all = packets(&sent);
        for (n, packet) in receive(&mut decoder(), &arrivals) {
            prop_assert_eq!(&packet, &all[&n]);
        }
    }

    #[test]
    fn any_parity_leaves_the_decoder_within_its_bounds(
        acts in prop::collection::vec(
            (prop_oneof![4 => -80..300i32, 1 => any::<i32>()], any::<u8>(), any::<u64>(), 0..40usize),
            0..300,
        ),
    ) {
        let (mut decoder, packet) = (decoder(), packets(&send(&[5], 0.0, 0.0)).remove(&0).unwrap());
        for (offset, number, mask, length) in acts {
            let first = FIRST.plus(offset);
            if number % 3 == 0 {
                decoder.add_packet(first, 0, &packet);
            } else {
                let (mask, sum) = (mask >> (number % 64) | 1, vec![number; length].into());
                decoder.add_parity(&Parity { stream: StreamId(1), number, first, mask, sum }, FIRST, Time::ZERO).ok();
            }
            prop_assert!(std::iter::from_fn(|| decoder.recover()).count() <= FecDecoder::MAX_HELD + 1);
            prop_assert!(decoder.outlook(Duration::ZERO, Time::ZERO) <= FecDecoder::MAX_HELD);
        }
    }
}
