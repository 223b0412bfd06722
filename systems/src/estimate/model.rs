//! Senders that share one bottleneck, with the real feedback, pacer, estimator and prober, and a
//! sketch of all else. It runs a minute in a fraction of a second.

use std::collections::VecDeque;
use std::ops::Range;
use std::time::Duration;

use bevy_ecs::prelude::*;
use bevy_ecs::schedule::SingleThreadedExecutor;
use bevy_ecs::system::ScheduleSystem;
use tactus_components::*;

use super::{cwnd_remb, gcc};
use crate::feedback::{Arrivals, SentLog, clear_deliveries};
use crate::pace::Budget;
use crate::pace::tests::{queued, take_turn};
use crate::probe::{clusters, padding};

const DELAY: Duration = Duration::from_millis(50);
const AUDIO: Bitrate = Bitrate::kbps(52);
const FULL_VIDEO: Bitrate = Bitrate::kbps(1850);

#[derive(Clone, Copy, PartialEq)]
pub enum Source {
    /// An encoder that follows its budget.
    Encoder,
    /// A relay, which has only these rates to choose from.
    Layers,
    Audio,
}

struct Sender {
    link: Entity,
    source: Source,
    video: Bitrate,
    wake: Option<Time>,
    arrivals: Arrivals,
    received: Traffic,
    reports: VecDeque<(Time, Feedback)>,
}

/// What one sender saw in one second.
#[derive(Clone, Debug, Default)]
pub struct Second {
    pub estimate_kbps: u64,
    pub bytes: usize,
    pub overflowed: usize,
    pub waits: Vec<Duration>,
}

pub struct Model {
    pub kbps: u64,
    pub loss: f64,
    pub jitter: Duration,
    /// With this the bottleneck is a policer, whose bucket holds so much time at its rate.
    pub bucket: Option<Duration>,
    /// The congestion window, in packets, of a Reno flow through the same bottleneck.
    pub tcp: Option<f64>,
    /// Changes each report on its way back.
    pub tamper: fn(&mut Feedback, &mut fastrand::Rng),
    pub seconds: Vec<Vec<Second>>,
    world: World,
    schedule: Schedule,
    random: fastrand::Rng,
    now: Time,
    senders: Vec<Sender>,
    busy_until: Time,
    on_the_way: VecDeque<(Time, usize, TransportSeq, usize)>,
    tcp_in_flight: VecDeque<(Time, bool)>,
    tcp_recovered: Time,
}

impl Model {
    pub fn new(kbps: u64, seed: u64) -> Self {
        let mut world = World::new();
        world.init_resource::<Awake>();
        let mut model = Self {
            kbps,
            loss: 0.0,
            jitter: Duration::ZERO,
            bucket: None,
            tcp: None,
            tamper: |_, _| {},
            seconds: Vec::new(),
            world,
            schedule: Schedule::default(),
            random: fastrand::Rng::with_seed(seed),
            now: Time::ZERO,
            senders: Vec::new(),
            busy_until: Time::ZERO,
            on_the_way: VecDeque::new(),
            tcp_in_flight: VecDeque::new(),
            tcp_recovered: Time::ZERO,
        };
        model.choose((gcc::estimate, clusters::probe));
        model
    }

    pub fn choose<M>(&mut self, variants: impl IntoScheduleConfigs<ScheduleSystem, M>) {
        self.schedule = Schedule::default();
        self.schedule.set_executor(SingleThreadedExecutor::default());
        self.schedule.add_systems((variants.chain(), clear_deliveries).chain());
    }

    pub fn join(&mut self, source: Source) -> &mut Self {
        let desired = DesiredRate(if source == Source::Audio { AUDIO } else { AUDIO + FULL_VIDEO });
        let room = self.world.spawn_empty().id();
        type Shared = (Estimate, Window, Deliveries, Traffic, Pacer, Probing, Path, Outbox);
        type Private =
            (SentLog, Budget, gcc::Gcc, cwnd_remb::BestDelivery, clusters::Clusters, padding::Padding);
        let link = self.world.spawn((Shared::default(), Private::default(), desired, Serves(room))).id();
        let (arrivals, received, reports) = Default::default();
        self.senders.push(Sender {
            link,
            source,
            video: Bitrate::ZERO,
            wake: None,
            arrivals,
            received,
            reports,
        });
        self.seconds.push(Vec::new());
        self
    }

    pub fn run(&mut self, seconds: u64) -> &mut Self {
        for _ in 0..seconds * 1000 {
            let millis = self.now.as_micros() / 1000;
            self.seconds.iter_mut().for_each(|log| log.resize(millis as usize / 1000 + 1, Second::default()));
            while let Some((at, index, number, size)) = self.on_the_way.pop_front_if(|it| it.0 <= self.now) {
                let sender = &mut self.senders[index];
                sender.arrivals.record(number, at, size, &mut sender.received);
            }
            if millis.is_multiple_of(20) {
                self.world.insert_resource(Clock::new(self.now, millis / 20));
                self.schedule.run(&mut self.world);
                self.world.resource_mut::<Awake>().sending.clear();
                (0..self.senders.len()).for_each(|index| self.tick(index));
            }
            (0..self.senders.len()).for_each(|index| self.send(index, millis + 11 * index as u64));
            self.run_tcp();
            self.now += Duration::from_millis(1);
        }
        self
    }

    fn tick(&mut self, index: usize) {
        let queue = self.through() - self.now;
        let (sender, now) = (&mut self.senders[index], self.now);
        let report =
            sender.arrivals.report(now, Estimate::START, Estimate::MAX, &mut sender.received.received);
        if let Some(mut report) = report.filter(|_| self.random.f64() >= self.loss) {
            (self.tamper)(&mut report, &mut self.random);
            sender.reports.push_back((now + DELAY, report));
        }
        let mut link = self.world.entity_mut(sender.link);
        let (mut log, mut deliveries, mut traffic, mut path, mut pacer, estimate) = link
            .get_components_mut::<(&mut SentLog, &mut Deliveries, &mut Traffic, &mut Path, &mut Pacer, &Estimate)>()
            .unwrap();
        while let Some((at, report)) = sender.reports.pop_front_if(|(at, _)| *at <= now + TICK) {
            log.read_report(&report, at, &mut deliveries, &mut traffic);
        }
        path.rtt = (path.rtt * 7 + DELAY * 2 + queue) / 8;

        let budget = (estimate.rate * 0.9 - AUDIO).min(FULL_VIDEO);
        let layers = [1850, 1200, 450, 300, 130, 85].map(Bitrate::kbps);
        sender.video = match sender.source {
            Source::Encoder if budget >= layers[5] => budget,
            Source::Layers => layers.into_iter().find(|layer| *layer <= budget).unwrap_or_default(),
            Source::Encoder | Source::Audio => Bitrate::ZERO,
        };
        if sender.video == Bitrate::ZERO {
            pacer.video.clear();
        }
        pacer.audio.push_back(queued(AUDIO.bytes_in(TICK) - PACKET_OVERHEAD, now));
        sender.wake = Some(now);
        self.seconds[index].last_mut().unwrap().estimate_kbps = estimate.rate.as_bps() / 1000;
    }

    fn send(&mut self, index: usize, millis: u64) {
        let (sender, now) = (&mut self.senders[index], self.now);
        if millis.is_multiple_of(33) && sender.video > Bitrate::ZERO {
            let weight = if millis.is_multiple_of(66) { 1.3 } else { 0.7 } * (0.8 + 0.4 * self.random.f64());
            let bytes = (sender.video * weight).bytes_in(Duration::from_millis(33));
            let count = bytes.div_ceil(PACKET_ROOM + PACKET_OVERHEAD);
            let packets = (0..count).map(|_| queued(bytes / count - PACKET_OVERHEAD, now));
            self.world.get_mut::<Pacer>(sender.link).unwrap().video.extend(packets);
            sender.wake = Some(now);
        }
        if sender.wake.is_none_or(|wake| wake > now) {
            return;
        }
        let mut link = self.world.entity_mut(sender.link);
        sender.wake = take_turn(&mut link, now);
        let mut room = 0;
        for datagram in std::mem::take(&mut link.get_mut::<Outbox>().unwrap().datagrams) {
            let (number, size) = match datagram {
                Datagram::Media(hop, packet) => (hop.transport, packet.datagram_size()),
                Datagram::Padding { transport, length } => (transport, usize::from(length) + 6),
                other => panic!("the pacer sent {other:?}"),
            };
            let overhead = if size > room { PACKET_OVERHEAD } else { 0 };
            room = if size > room { PACKET_ROOM } else { room } - size;
            self.carry(index, number, size + overhead);
        }
    }

    /// Gives the wait in a drop-tail queue of 300 ms, unless that is full or the policer refuses.
    fn enqueue(&mut self, size: usize) -> Option<Duration> {
        let most = self.bucket.unwrap_or(Duration::from_millis(300));
        let wait = Some(self.busy_until - self.now).filter(|wait| *wait <= most)?;
        self.busy_until = self.now + wait + Bitrate::kbps(self.kbps).time_for(size);
        Some(if self.bucket.is_some() { Duration::ZERO } else { wait })
    }

    /// When the last packet is through the bottleneck.
    fn through(&self) -> Time {
        if self.bucket.is_some() { self.now } else { self.busy_until }
    }

    fn carry(&mut self, index: usize, number: TransportSeq, size: usize) {
        let wait = self.enqueue(size);
        let second = self.seconds[index].last_mut().unwrap();
        let Some(wait) = wait else { return second.overflowed += 1 };
        second.bytes += size;
        second.waits.push(wait);
        if self.random.f64() >= self.loss {
            let due = self.through() + DELAY + self.jitter.mul_f64(self.random.f64());
            let due = self.on_the_way.back().map_or(due, |last| due.max(last.0));
            self.on_the_way.push_back((due, index, number, size));
        }
    }

    fn run_tcp(&mut self) {
        let Some(mut window) = self.tcp else { return };
        while let Some((_, is_delivered)) = self.tcp_in_flight.pop_front_if(|(at, _)| *at <= self.now) {
            if is_delivered {
                window += if self.tcp_recovered == Time::ZERO { 1.0 } else { 1.0 / window };
            } else if self.now > self.tcp_recovered {
                window = (window / 2.0).max(2.0);
                self.tcp_recovered = self.busy_until + DELAY * 2;
            }
        }
        while (self.tcp_in_flight.len() as f64) < window {
            let is_delivered = self.enqueue(1500).is_some();
            self.tcp_in_flight.push_back((self.busy_until + DELAY * 2, is_delivered));
        }
        self.tcp = Some(window);
    }

    pub fn used_kbps(&self, sender: usize, seconds: Range<usize>) -> usize {
        self.seconds[sender][seconds.clone()].iter().map(|it| it.bytes).sum::<usize>() / 125 / seconds.len()
    }

    /// The lowest and the highest estimate.
    pub fn estimates(&self, seconds: Range<usize>) -> (u64, u64) {
        let estimates = self.seconds[0][seconds].iter().map(|it| it.estimate_kbps);
        (estimates.clone().min().unwrap(), estimates.max().unwrap())
    }

    pub fn overflowed(&self, seconds: Range<usize>) -> usize {
        self.seconds[0][seconds].iter().map(|it| it.overflowed).sum()
    }

    /// The mean over the seconds of the queue's 95th percentile.
    pub fn queue_ms(&self, seconds: Range<usize>) -> u128 {
        let p95 = |second: &Second| {
            let mut waits = second.waits.clone();
            waits.sort();
            waits.get(waits.len() * 95 / 100).map_or(0, Duration::as_millis)
        };
        self.seconds[0][seconds.clone()].iter().map(p95).sum::<u128>() / seconds.len() as u128
    }
}
