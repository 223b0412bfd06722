//! Samples a running call into a trace: pictures on every tick, and the rest ten times a second.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Bitrate, Clock, Correction, Corrections, Counters, DropReason, Estimate, LipSync, MediaKind, Participant,
    Peer, Picture, PublishedBy, Rating, TICK, Time, Traffic, Verdict, Via,
};

use super::fidelity::Originals;
use super::figures::Scope;
use super::scenario::Scenario;
use super::scenario::Video;
use super::stage::Stage;
use super::trace::Signal::*;
use super::trace::{Subject, Trace};
use crate::edges::client::observe::PlayoutStats;
use crate::edges::session::Membership;
use crate::{Connection, Remote, View, Watching};

const SAMPLE_MICROS: u64 = 100_000;
const SECOND: Duration = Duration::from_secs(1);
/// What one sender can use: its top layer, its sound and their headers.
const SENDER_KBPS: f64 = 1800.0;
/// More than this many only repeat the first.
const MAX_FAULTS: usize = 10;

pub(super) struct Observer<'a> {
    scenario: &'a Scenario,
    trace: Trace,
    faults: Vec<(Time, String)>,
    corrections: Vec<Correction>,
    by_name: BTreeMap<&'a str, usize>,
    /// For each viewer, the streams that are meant to reach them.
    streams: Vec<Vec<Followed>>,
    /// For each participant, what they are being told.
    notices: Vec<Vec<String>>,
    /// For each link, the most that the call could send over it.
    wanted_kbps: Vec<f64>,
    originals: Originals,
}

struct Followed {
    kind: MediaKind,
    sender: usize,
    shown: Option<Arc<Picture>>,
    /// The picture on show is from before a pause.
    is_stale: bool,
    redraws: f64,
    /// The client's count of pictures at the last whole second.
    pictures: u64,
    /// The client's own total at the last look.
    frozen: Duration,
}

impl Followed {
    fn follow(&mut self, trace: &mut Trace, subject: Subject, now: Time, video: Option<&Watching>) {
        let picture = video.and_then(|video| video.picture.as_ref());
        if let Some(picture) =
            picture.filter(|new| !self.shown.as_ref().is_some_and(|old| Arc::ptr_eq(old, new)))
        {
            (self.shown, self.redraws) = (Some(picture.clone()), self.redraws + 1.0);
            self.is_stale = false;
            trace.count(subject, Redraws, now, self.redraws);
        }
        let Some(video) = video else { return };
        self.is_stale |= video.paused;
        // A gap is known to be a freeze only once it has lasted, so it is marked from its start then.
        let frozen = video.frozen.saturating_sub(std::mem::replace(&mut self.frozen, video.frozen));
        let frozen = if video.paused && self.shown.is_some() { frozen.max(TICK) } else { frozen };
        if !frozen.is_zero() {
            trace.set_since(subject, Frozen, now - frozen, 1.0);
            trace.set(subject, Frozen, now, 0.0);
        }
    }
}

impl<'a> Observer<'a> {
    pub fn new(scenario: &'a Scenario) -> Self {
        let mut streams: Vec<Vec<_>> = scenario.people.iter().map(|_| Vec::new()).collect();
        for subject in [Scope::Video, Scope::Audio].into_iter().flat_map(|scope| scenario.subjects(scope)) {
            if let Subject::Stream { kind, viewer, sender } = subject {
                streams[viewer].push(Followed {
                    kind,
                    sender,
                    shown: None,
                    pictures: 0,
                    is_stale: false,
                    redraws: 0.0,
                    frozen: Duration::ZERO,
                });
            }
        }
        let watched =
            |viewer: &usize| streams[*viewer].iter().filter(|it| it.kind != MediaKind::Audio).count();
        let wanted_kbps = scenario.links.iter().map(|link| {
            let sending = link.users.iter().filter(|user| scenario.people[**user].video != Video::None);
            let videos = if link.is_up { sending.count() } else { link.users.iter().map(watched).sum() };
            link.usable_kbps.unwrap_or(SENDER_KBPS * videos.max(1) as f64)
        });
        Self {
            scenario,
            trace: Trace::default(),
            faults: Vec::new(),
            corrections: Vec::new(),
            by_name: scenario
                .people
                .iter()
                .enumerate()
                .map(|(index, it)| (it.name.as_str(), index))
                .collect(),
            notices: vec![Vec::new(); scenario.people.len()],
            wanted_kbps: wanted_kbps.collect(),
            originals: Originals::default(),
            streams,
        }
    }

    pub fn fault(&mut self, now: Time, fault: String) {
        if self.faults.len() < MAX_FAULTS && self.faults.iter().all(|(_, earlier)| *earlier != fault) {
            self.faults.push((now, fault));
        }
    }

    /// A node may die, so each one's corrections are taken as they come.
    fn note_corrections(&mut self, stage: &mut Stage) {
        for host in stage.hosts.iter().chain([&stage.judge]) {
            let Some(node) = stage.sim.node(*host) else { continue };
            for new in &node.world().resource::<Corrections>().0 {
                let is_same = |it: &&mut Correction| {
                    (it.job, it.variant, it.fault) == (new.job, new.variant, new.fault)
                };
                match self.corrections.iter_mut().find(is_same) {
                    Some(known) => known.count = known.count.max(new.count),
                    None => self.corrections.push(*new),
                }
            }
        }
    }

    /// Samples one participant, whose node may not be running.
    pub fn watch(&mut self, stage: &mut Stage, viewer: usize, view: Option<&View>) {
        let (now, view) = (stage.sim.now(), view.filter(|_| stage.present[viewer]));
        let is_sample = now.as_micros().is_multiple_of(SAMPLE_MICROS);
        let mut world = stage.sim.node(stage.hosts[viewer]).map(|node| node.world_mut());
        if let Some(world) = world.as_mut().filter(|_| self.scenario.real_media) {
            self.originals.keep(viewer, world);
        }
        let (mut delays, mut videos) = (BTreeMap::new(), BTreeMap::new());
        let mut captured = BTreeMap::new();
        if let Some(world) = world.filter(|_| is_sample) {
            let mut lips = world.query::<(&Participant, &LipSync)>();
            delays.extend(
                lips.iter(world).filter_map(|(it, lips)| Some((it.id, f64::from(lips.audio_delay?)))),
            );
            let local_now = world.resource::<Clock>().now();
            for (id, seen) in &world.resource::<PlayoutStats>().0 {
                for (kind, shown) in [(MediaKind::Camera, &seen.camera), (MediaKind::Screen, &seen.screen)] {
                    let lip_offset = shown
                        .smoothness
                        .median(local_now, |it| it.after_sound)
                        .filter(|_| kind == MediaKind::Camera);
                    captured.insert((*id, kind), shown.captured);
                    videos.insert((*id, kind), (shown.smoothness.total(), lip_offset));
                }
            }
            self.count(Subject::Participant(viewer), now, world);
            let route = world.resource::<Membership>().route.as_ref().filter(|_| view.is_some());
            self.trace.set(
                Subject::Participant(viewer),
                Tunnelled,
                now,
                route.map(|it| f64::from(it.is_tunnelled)),
            );
            let mut uplink = world.query::<(&Traffic, &Peer)>();
            let traffic = uplink.iter(world).find(|(_, peer)| **peer == Peer::Host).map(|it| it.0);
            self.split_traffic(self.scenario.people[viewer].uplink, now, traffic, world);
        }
        if is_sample {
            self.watch_own(viewer, now, view);
        }

        let mut has_decode_errors = false;
        for stream in &mut self.streams[viewer] {
            let Followed { kind, sender, .. } = *stream;
            let (subject, trace) = (Subject::Stream { kind, viewer, sender }, &mut self.trace);
            let (name, is_present) =
                (&self.scenario.people[sender].name, view.is_some() && stage.present[sender]);
            let remote = view.and_then(|view| view.remotes.iter().rfind(|it| is_present && it.name == *name));
            let video = remote.and_then(|remote| video_of(remote, kind));
            stream.follow(trace, subject, now, video);
            has_decode_errors |= video.is_some_and(|video| video.decode_errors > 0);
            if !is_sample {
                continue;
            }
            trace.set(subject, Present, now, is_present.then_some(1.0));
            let audio_delay = remote.and_then(|remote| delays.get(&remote.id).copied());
            if kind == MediaKind::Audio {
                trace.set(subject, AudioDelayMs, now, audio_delay);
                trace.set(
                    subject,
                    AudioBufferMs,
                    now,
                    audio_delay.and(remote).map(|it| millis(it.audio_buffer)),
                );
                remote.inspect(|it| {
                    trace.count(subject, ConcealedSeconds, now, it.audio_concealed.as_secs_f64())
                });
            } else {
                let latency = video.and_then(|video| video.latency).map(millis);
                let height = video
                    .filter(|_| !stream.is_stale)
                    .and_then(|it| it.picture.as_ref())
                    .map_or(0, |it| it.height);
                trace.set(subject, Height, now, is_present.then_some(height.into()));
                let (total, lip_offset) = remote.and_then(|it| videos.get(&(it.id, kind)).copied()).unzip();
                if is_whole_second(now) {
                    // The count starts again when the sender joins anew.
                    let new = total.map(|total| total.checked_sub(stream.pictures).unwrap_or(total));
                    stream.pictures = total.unwrap_or(stream.pictures);
                    trace.set(subject, Fps, now - SECOND, video.and(new).map(|new| new as f64));
                }
                trace.set(subject, LatencyMs, now, latency);
                let shown = remote
                    .and_then(|it| captured.get(&(it.id, kind)))
                    .zip(video.and_then(|it| it.picture.as_ref()));
                let psnr = shown.and_then(|(at, picture)| self.originals.psnr(sender, kind, *at, picture));
                trace.set(subject, PsnrDb, now, psnr);
                trace.set(subject, LipOffsetMs, now, lip_offset.flatten().map(f64::from));
            }
        }
        if has_decode_errors {
            self.fault(now, format!("{} could not decode a picture", self.scenario.people[viewer].name));
        }
    }

    fn watch_own(&mut self, person: usize, now: Time, view: Option<&View>) {
        let (subject, trace) = (Subject::Participant(person), &mut self.trace);
        let connected = view.filter(|view| view.connection == Connection::Connected);
        trace.set(subject, Present, now, view.map(|_| 1.0));
        trace.set(subject, Connected, now, view.map(|_| f64::from(connected.is_some())));
        trace.set(subject, ProfileKbps, now, connected.map(|view| kbps(view.me.audio_profile)));
        trace.set(
            subject,
            SentHeight,
            now,
            view.and_then(|it| it.me.camera.as_ref()).map(|it| it.height.into()),
        );
        let [uplink, downlink] = [0, 1].map(|it| Subject::Link(self.scenario.people[person].uplink + it));
        for subject in [subject, uplink, downlink] {
            trace.set(subject, RttMs, now, connected.map(|view| millis(view.network.rtt)));
        }
        trace.set(uplink, EstimateKbps, now, connected.map(|view| kbps(view.network.estimate)));

        let mut told = view.map(|view| view.notices.clone()).unwrap_or_default();
        if let Some(Connection::Failed(reason)) = view.map(|view| &view.connection) {
            told.push(reason.clone());
        }
        let fresh = told.iter().filter(|text| !self.notices[person].contains(text));
        trace.notices.extend(fresh.map(|text| (now, person, text.clone())));
        self.notices[person] = told;
    }

    fn count(&mut self, subject: Subject, now: Time, world: &World) {
        let counters = world.resource::<Counters>();
        self.trace.count(subject, Keyframes, now, counters.keyframes_sent as f64);
        self.trace.count(subject, Reports, now, counters.reports_sent as f64);
        self.trace.count(subject, ReportBytes, now, counters.report_bytes_sent as f64);
        self.trace.count(subject, Resent, now, counters.packets_resent as f64);
        self.trace.count(subject, Recovered, now, counters.packets_recovered as f64);
        self.trace.count(subject, Policed, now, counters.dropped(DropReason::Policed) as f64);
    }

    fn split_traffic(&mut self, link: usize, now: Time, traffic: Option<&Traffic>, world: &World) {
        let rates = traffic.map(|it| {
            let [sent, audio, padding, parity, resent] =
                [&it.sent.meter, &it.audio, &it.padding, &it.parity, &it.resent]
                    .map(|meter| meter.rate(world.resource::<Clock>().now()));
            [sent - audio - padding - parity - resent, parity, resent]
        });
        for (index, signal) in [VideoKbps, ParityKbps, ResentKbps].into_iter().enumerate() {
            self.trace.set(Subject::Link(link), signal, now, rates.map(|rates| kbps(rates[index])));
        }
    }

    /// Samples the judge and the links.
    pub fn measure(&mut self, stage: &mut Stage) {
        let now = stage.sim.now();
        if now.as_micros().is_multiple_of(SAMPLE_MICROS) {
            self.note_corrections(stage);
            self.watch_judge(now, stage.sim.node(stage.judge).map(|node| node.world_mut()));
            (0..stage.wires.len()).for_each(|link| self.watch_link(stage, link));
        }
    }

    fn watch_judge(&mut self, now: Time, world: Option<&mut World>) {
        let people = &self.scenario.people;
        let (mut estimates, mut scores) = (vec![None; people.len()], vec![None::<f64>; people.len()]);
        let mut entities = None;
        if let Some(world) = world {
            self.count(Subject::Call, now, world);
            entities = Some(world.entities().count_spawned().into());
            for (participant, via) in world.query::<(&Participant, &Via)>().iter(world) {
                let Some(person) = self.by_name.get(participant.name.as_str()) else { continue };
                estimates[*person] = world.get::<Estimate>(via.0).map(|estimate| kbps(estimate.rate));
                self.split_traffic(people[*person].uplink + 1, now, world.get(via.0), world);
            }
            for (verdict, by) in world.query::<(&Verdict, &PublishedBy)>().iter(world) {
                let sender = world.get::<Participant>(by.0).and_then(|it| self.by_name.get(it.name.as_str()));
                let Some(&sender) = sender else { continue };
                scores[sender] = Some(scores[sender].unwrap_or(1.0).min(verdict.score.into()));
                if verdict.rating() != Rating::Legitimate && people[sender].is_honest() {
                    self.fault(
                        now,
                        format!(
                            "{}'s honest video was rated {}",
                            people[sender].name,
                            verdict.rating().name()
                        ),
                    );
                }
            }
        }
        self.trace.set(Subject::Call, Entities, now, entities);
        for (index, person) in people.iter().enumerate() {
            self.trace.set(Subject::Link(person.uplink + 1), EstimateKbps, now, estimates[index]);
            self.trace.set(Subject::Participant(index), Score, now, scores[index]);
        }
    }

    fn watch_link(&mut self, stage: &mut Stage, link: usize) {
        let (subject, plan, trace) = (Subject::Link(link), &self.scenario.links[link], &mut self.trace);
        let (now, network) = (stage.sim.now(), &mut stage.sim.network);
        let wire = network.wire(stage.wires[link]);
        let capacity = if now < wire.conditions.out_until { 0.0 } else { kbps(wire.capacity(now)) };
        trace.set(subject, CapacityKbps, now, capacity);
        trace.set(subject, UsableKbps, now, capacity.min(self.wanted_kbps[link]));
        trace.set(subject, Present, now, plan.users.iter().any(|user| stage.present[*user]).then_some(1.0));

        let counters = network.counters(stage.wires[link]);
        let kilobits = |bytes: u64| bytes as f64 / 125.0;
        trace.count(subject, SentKbit, now, kilobits(counters.sent_bytes));
        trace.count(subject, DeliveredKbit, now, kilobits(counters.delivered_bytes.values().sum()));
        trace.count(subject, TcpKbit, now, kilobits(counters.tcp_bytes));
        trace.count(subject, Packets, now, counters.packets as f64);
        trace.count(subject, Lost, now, counters.lost as f64);
        trace.count(subject, Overflowed, now, counters.overflowed as f64);
        trace.count(subject, Marked, now, counters.marked as f64);
        for user in plan.users.iter().filter(|_| plan.is_shared) {
            let bytes = counters.delivered_bytes.get(&stage.hosts[*user]).copied().unwrap_or(0);
            trace.count(Subject::Flow(link, *user), DeliveredKbit, now, kilobits(bytes));
            trace.set(Subject::Flow(link, *user), Present, now, stage.present[*user].then_some(1.0));
        }
        if is_whole_second(now) {
            let waits = counters.waits.get_or_insert_default();
            waits.sort_unstable();
            trace.set(
                subject,
                QueueP95Ms,
                now - SECOND,
                waits.get(waits.len() * 95 / 100).copied().map(millis),
            );
            waits.clear();
        }
    }

    /// The trace, and the faults with their times.
    pub fn finish(self) -> (Trace, Vec<String>, Vec<Correction>) {
        let faults = self.faults.iter().map(|(at, fault)| format!("at {} s, {fault}", at.as_secs_f64()));
        (self.trace, faults.collect(), self.corrections)
    }
}

fn video_of(remote: &Remote, kind: MediaKind) -> Option<&Watching> {
    match kind {
        MediaKind::Audio => None,
        MediaKind::Camera => remote.camera.as_ref(),
        MediaKind::Screen => remote.screen.as_ref(),
    }
}

fn is_whole_second(now: Time) -> bool {
    now.as_micros().is_multiple_of(1_000_000)
}

fn millis(span: Duration) -> f64 {
    span.as_secs_f64() * 1000.0
}

fn kbps(rate: Bitrate) -> f64 {
    rate.as_bps() as f64 / 1000.0
}
