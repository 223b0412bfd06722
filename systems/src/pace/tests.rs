use std::sync::Arc;
use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::*;

use super::turn::Exit;
use super::*;

struct OpenExit;

impl Exit for OpenExit {
    fn stamp(&mut self, _: &Queued, _: Time) -> Option<(StreamId, Seq)> {
        Some((StreamId::WHOLE_LINK, Seq(0)))
    }

    fn expire(&mut self, _: &Queued) {}
}

/// Gives a link its turn, with no subscriptions behind its packets.
fn take_turn(link: &mut EntityWorldMut, now: Time) -> Option<Time> {
    take_busy_turn(link, now, Duration::ZERO)
}

fn take_busy_turn(link: &mut EntityWorldMut, now: Time, hold: Duration) -> Option<Time> {
    let (mut pacer, mut probing, mut budget, mut log, mut traffic, mut outbox, estimate) = link
        .get_components_mut::<(&mut Pacer, &mut Probing, &mut PacerBudget, &mut SentLog, &mut Traffic, &mut Outbox, &Estimate)>()
        .unwrap();
    let turn = Turn {
        now,
        origin: CounterOrigin(u32::MAX - 2),
        hold,
        takes_pieces: true,
        estimate: *estimate,
        probing: &mut probing,
        budget: &mut budget,
        fec: &mut FecEncoder::default(),
        log: &mut log,
        traffic: &mut traffic,
        outbox: &mut outbox,
        counts: &mut DatagramCounts::default(),
        room: 0,
    };
    turn.take(&mut pacer, &mut OpenExit)
}

fn queued(datagram_size: usize, since: Time) -> Queued {
    let payload = vec![0; datagram_size.saturating_sub(MediaPacket::AUDIO_HEADER)].into();
    let packet = MediaPacket { captured: Timestamp(0), level: AudioLevel::SILENT, fragment: None, payload };
    Queued {
        packet: Arc::new(packet),
        subscription: Entity::PLACEHOLDER,
        cached: 0,
        top: 0,
        resend_of: None,
        since,
    }
}

const START: Time = Time::from_millis(5000);

fn link(world: &mut World, kbps: u64) -> EntityWorldMut<'_> {
    let mut estimate = Estimate::default();
    estimate.rate = Bitrate::kbps(kbps);
    let mut traffic = Traffic::default();
    traffic.sent.meter.record(1_900_000 / 8, START);
    let queues = (Pacer::default(), Probing::default(), Outbox::default());
    world.spawn((queues, PacerBudget::default(), SentLog::default(), traffic, estimate))
}

fn add_video(link: &mut EntityWorldMut, sizes: &[usize]) {
    link.get_mut::<Pacer>().unwrap().video.extend(sizes.iter().map(|size| queued(*size, START)));
}

fn take_sent(link: &mut EntityWorldMut) -> Vec<Datagram> {
    std::mem::take(&mut link.get_mut::<Outbox>().unwrap().datagrams)
}

/// Runs the link until it rests. Gives the time of each batch and its number of datagrams.
fn batches(link: &mut EntityWorldMut) -> Vec<(Duration, usize)> {
    let (mut batches, mut next) = (Vec::new(), Some(START));
    while let Some(now) = next {
        next = take_turn(link, now);
        batches.push((now - START, take_sent(link).len()));
    }
    batches
}

#[test]
fn a_link_with_headroom_sends_a_picture_in_one_batch() {
    let mut world = World::new();
    let mut link = link(&mut world, 5000);
    add_video(&mut link, &[1100; 14]);
    assert_eq!(batches(&mut link), [(Duration::ZERO, 14)]);
}

#[test]
fn a_tight_link_spreads_a_picture_out() {
    let mut world = World::new();
    let mut link = link(&mut world, 2100);
    add_video(&mut link, &[1100; 8]);
    let batches = batches(&mut link);
    assert_eq!(batches.len(), 8);
    assert!((25..32).contains(&batches[7].0.as_millis()), "{batches:?}");
}

#[test]
fn datagrams_that_share_a_packet_leave_together_and_pay_for_it_once() {
    let mut world = World::new();
    let mut link = link(&mut world, 500);
    add_video(&mut link, &[300, 500, 300, 1100]);
    assert_eq!(batches(&mut link).iter().map(|(_, count)| *count).collect::<Vec<_>>(), [3, 1]);
    assert_eq!(link.get::<SentLog>().unwrap().in_flight(), 2200 + 2 * PACKET_OVERHEAD);
}

#[test]
fn audio_passes_waiting_video_and_numbers_run_on_across_the_wrap() {
    let mut world = World::new();
    let mut link = link(&mut world, 100);
    add_video(&mut link, &[1100; 8]);
    take_turn(&mut link, START);
    link.get_mut::<Pacer>().unwrap().audio.extend([queued(77, START), queued(77, START), queued(77, START)]);
    take_turn(&mut link, START);
    let sent = take_sent(&mut link).into_iter().map(|datagram| match datagram {
        Datagram::Media(hop, packet) => (hop.transport.0, packet.datagram_size()),
        other => panic!("{other:?}"),
    });
    assert_eq!(sent.collect::<Vec<_>>(), [(65_533, 1100), (65_534, 77), (65_535, 77), (0, 77)]);
}

#[test]
fn a_blocked_link_sends_nothing_and_lets_its_queues_expire() {
    let mut world = World::new();
    let mut link = link(&mut world, 5000);
    link.get_mut::<Outbox>().unwrap().blocked = true;
    add_video(&mut link, &[1100; 8]);
    link.get_mut::<Pacer>().unwrap().audio.push_back(queued(77, START));
    let batches = batches(&mut link);
    assert!(batches.iter().all(|(_, count)| *count == 0));
    assert!(link.get::<Pacer>().unwrap().is_empty());
}

#[test]
fn a_cluster_is_filled_with_padding_at_its_own_rate() {
    let mut world = World::new();
    let mut link = link(&mut world, 500);
    add_video(&mut link, &[947; 2]);
    let cluster =
        Cluster { id: 1, rate: Bitrate::kbps(2000), bytes_left: 5000, packets_left: 5, packet_size: 1000 };
    link.get_mut::<Probing>().unwrap().cluster = Some(cluster);
    assert_eq!(batches(&mut link), [0, 4, 8, 12, 16].map(|millis| (Duration::from_millis(millis), 1)));
    assert!(link.get::<Probing>().unwrap().cluster.is_none());
}

const HOLD: Duration = Duration::from_millis(18);

#[test]
fn only_a_busy_relay_cuts_datagrams_and_only_on_a_path_that_loses_nothing() {
    for (hold, lost, may_cut) in [(HOLD, 0, true), (Duration::ZERO, 0, false), (HOLD, 5, false)] {
        let mut world = World::new();
        let mut link = link(&mut world, 5000);
        let sent = &mut link.get_mut::<Traffic>().unwrap().into_inner().sent;
        (sent.packets, sent.lost) = (1000, lost);
        add_video(&mut link, &[1100; 3]);
        take_busy_turn(&mut link, START, hold);
        assert_eq!(link.get::<Outbox>().unwrap().may_cut, may_cut);
    }
}

#[test]
fn a_busy_relays_report_waits_for_the_next_batch_but_a_request_does_not() {
    let report = Feedback {
        stream: StreamId::WHOLE_LINK,
        base: TransportSeq(0),
        arrivals: vec![],
        limit: Estimate::MAX,
    };
    let request = Datagram::Pli(Pli { stream: StreamId(1), spatial: 0 });
    for (datagram, due) in [(Datagram::Feedback(report), Some(START + HOLD * 3 / 2)), (request, None)] {
        let mut world = World::new();
        let mut link = link(&mut world, 5000);
        add_video(&mut link, &[1100]);
        take_busy_turn(&mut link, START, HOLD);
        link.get_mut::<Outbox>().unwrap().datagrams = vec![datagram];
        assert_eq!(take_busy_turn(&mut link, START + HOLD / 2, HOLD), due);
        assert_eq!(link.get::<Outbox>().unwrap().is_held, due.is_some());
        take_busy_turn(&mut link, START + HOLD * 3 / 2, HOLD);
        assert!(!link.get::<Outbox>().unwrap().is_held);
    }
}

#[test]
fn a_tight_link_of_a_busy_relay_keeps_its_rate_in_fewer_batches() {
    let mut world = World::new();
    let mut link = link(&mut world, 2100);
    add_video(&mut link, &[1100; 16]);
    let (mut next, mut sent) = (Some(START), Vec::new());
    while let Some(now) = next {
        next = take_busy_turn(&mut link, now, HOLD);
        sent.extend(Some(take_sent(&mut link).len()).filter(|count| *count > 0).map(|_| now - START));
    }
    // One by one, the last of them would leave after 63 ms.
    assert_eq!(sent, [0, 1, 2, 3].map(|batch| batch * HOLD));
}
