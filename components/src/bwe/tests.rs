use std::time::Duration;

use proptest::prelude::*;

use crate::*;

const FAST: Bitrate = Bitrate::kbps(5000);

/// Both ends of one direction of a link.
#[derive(Default)]
struct Ends {
    log: SentLog,
    arrivals: Arrivals,
    deliveries: Deliveries,
    sender: Traffic,
    receiver: Traffic,
}

impl Ends {
    fn send(&mut self, millis: u64) -> TransportSeq {
        self.log.log(CounterOrigin(u32::MAX - 20), Time::from_millis(millis), 1000, None)
    }

    fn arrive(&mut self, number: TransportSeq, millis: u64, size: usize) {
        self.arrivals.record(number, Time::from_millis(millis), size, &mut self.receiver);
    }

    fn report(&mut self, millis: u64) -> Option<Feedback> {
        self.arrivals.report(Time::from_millis(millis), FAST, FAST, &mut self.receiver.received)
    }

    fn read(&mut self, report: &Feedback) {
        self.log.read_report(report, Time::ZERO, &mut self.deliveries, &mut self.sender);
    }

    /// Sends a packet every 4 ms for 10 s. `transit` gives each one's time on the way, and
    /// `is_heard` whether the report at a moment gets through.
    fn run(&mut self, transit: impl Fn(u64) -> Option<u64>, is_heard: impl Fn(u64) -> bool) {
        let mut on_the_way = Vec::new();
        for now in (0..10_000).step_by(4) {
            let number = self.send(now);
            on_the_way.extend(transit(now / 4).map(|transit| (now + transit, number)));
            for (_, number) in on_the_way.extract_if(.., |(due, _)| *due <= now) {
                self.arrive(number, now, 1000);
            }
            if let Some(report) =
                (now % 20 == 0).then(|| self.report(now)).flatten().filter(|_| is_heard(now))
            {
                self.read(&report);
            }
        }
    }

    fn reports_in_ten_seconds(&mut self, packet_size: usize) -> usize {
        let reports = (0..11_000).step_by(20).filter(|&now| {
            let number = self.send(now);
            self.arrive(number, now, packet_size);
            self.report(now).is_some() && now >= 1000
        });
        reports.count()
    }
}

#[test]
fn reports_go_twenty_times_a_second_and_less_often_on_a_thin_link() {
    assert_eq!(Ends::default().reports_in_ten_seconds(5000), 200);
    assert!((39..=46).contains(&Ends::default().reports_in_ten_seconds(125)));
    assert_eq!(Ends::default().report(1000), None);
}

#[test]
fn both_ends_count_the_same_loss() {
    let mut ends = Ends::default();
    ends.run(|index| (index % 10 != 5).then_some(48), |_| true);
    assert_eq!(ends.sender.sent.lost, ends.receiver.received.lost);
    assert!((245..=250).contains(&ends.sender.sent.lost));
    assert!((0.09..0.11).contains(&ends.sender.sent.loss));
}

#[test]
fn lost_reports_are_not_loss() {
    let mut ends = Ends::default();
    ends.run(|_| Some(48), |now| now % 300 > 100);
    assert_eq!(ends.sender.sent.lost, 0);
    assert!((1000..2000).contains(&ends.sender.sent.packets));
    assert!(ends.log.in_flight() < 60_000);
}

#[test]
fn reordering_is_not_loss_once_it_has_been_seen() {
    let mut ends = Ends::default();
    ends.run(|index| Some(if index % 7 == 3 { 80 } else { 48 }), |_| true);
    assert!(ends.sender.sent.lost <= 2, "{}", ends.sender.sent.lost);
    assert!(ends.sender.sent.packets > 2400);
}

#[test]
fn a_repeated_report_and_one_on_packets_never_sent_are_ignored() {
    let mut ends = Ends::default();
    let base = ends.send(0);
    ends.send(1);
    let report =
        |count| Feedback { stream: StreamId::WHOLE_LINK, base, arrivals: vec![Some(7); count], limit: FAST };
    ends.read(&report(3));
    assert_eq!((ends.deliveries.packets.len(), ends.deliveries.limit), (0, Estimate::MAX));
    ends.read(&report(2));
    ends.read(&report(2));
    assert_eq!((ends.deliveries.packets.len(), ends.deliveries.limit), (2, FAST));
}

#[test]
fn a_report_that_names_a_stream_delivers_its_packets_and_leaves_the_links_remb() {
    let mut ends = Ends::default();
    let base = ends.send(0);
    ends.read(&Feedback { stream: StreamId(7), base, arrivals: vec![Some(7)], limit: FAST });
    assert_eq!((ends.deliveries.packets.len(), ends.deliveries.limit), (1, Estimate::MAX));
}

#[test]
fn limited_streams_take_turns_in_every_other_report() {
    let mut limits = PlayoutLimits::default();
    assert_eq!([(); 3].map(|()| limits.next_named()), [None; 3]);
    limits.streams.extend([(StreamId(4), FAST), (StreamId(9), FAST)]);
    let named = [(); 6].map(|()| limits.next_named().map_or(0, |(stream, _)| stream.0));
    assert_eq!(named, [4, 0, 9, 0, 4, 0]);
}

#[test]
fn arrival_times_run_on_across_their_wrap() {
    let mut ends = Ends::default();
    let base = ends.send(0);
    ends.send(1);
    ends.read(&Feedback {
        stream: StreamId::WHOLE_LINK,
        base,
        arrivals: vec![Some(u32::MAX - 1), Some(2)],
        limit: FAST,
    });
    let [first, second] = [0, 1].map(|index| ends.deliveries.packets[index].arrived.unwrap());
    assert_eq!(second - first, Duration::from_millis(1));
}

proptest! {
    #[test]
    fn no_report_delivers_more_than_was_sent(
        reports in prop::collection::vec((-300..300, prop::collection::vec(any::<Option<u32>>(), 0..256)), 0..20),
    ) {
        let mut ends = Ends::default();
        let first = ends.send(0);
        (1..200).for_each(|millis| _ = ends.send(millis));
        for (offset, arrivals) in reports {
            ends.read(&Feedback { stream: StreamId::WHOLE_LINK, base: first.plus(offset), arrivals, limit: FAST });
        }
        prop_assert!(ends.deliveries.packets.is_sorted_by(|a, b| a.sent < b.sent));
        prop_assert!(ends.deliveries.packets.len() * 1000 + ends.log.in_flight() <= 200_000);
    }

    #[test]
    fn any_numbers_give_reports_that_fit_a_packet(steps in prop::collection::vec(-6000..6000, 1..200)) {
        let (mut ends, mut number) = (Ends::default(), TransportSeq(0));
        for (step, now) in steps.into_iter().zip((0..).step_by(20)) {
            number = number.plus(step);
            ends.arrive(number, now, 1000);
            let count = ends.report(now).map_or(1, |report| report.arrivals.len());
            prop_assert!((1..=Feedback::MAX_PACKETS).contains(&count));
        }
    }
}
