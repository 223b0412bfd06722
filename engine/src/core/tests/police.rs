//! One sender's packets against the policing systems.

use std::sync::Arc;

use bevy_app::App;
use bevy_ecs::prelude::*;
use tactus_components::{
    Arrival, Arrived, Audience, Awake, Bitrate, Clock, CloseCode, Control, Counters, Demand, Descriptor,
    Fragment, FrameNumber, Hop, Inbound, Indications, LayerId, Link, MediaKind, MediaPacket, Outbox,
    Participant, ParticipantId, Peer, PictureRequests, PublishedBy, Rating, Room, Stream, StreamId, TICK,
    Time, Variants, Verdict,
};

use crate::core::parts::Part;
use crate::core::schedule;
use crate::core::steps::Tick;

/// A judge with one sender, who sends one picture or audio frame on each tick.
struct Bench {
    app: App,
    room: Entity,
    link: Entity,
    stream: Entity,
    ticks: u32,
    passed_bytes: usize,
    worst: Option<Rating>,
    /// The second of each notice, whether it closed the stream, and its reason.
    notices: Vec<(f64, bool, String)>,
    claims_resends: bool,
}

impl Bench {
    fn new(kind: MediaKind) -> Self {
        Self::from(Peer::Client { can_publish: true }, kind)
    }

    fn from(peer: Peer, kind: MediaKind) -> Self {
        let mut app = App::new();
        app.init_resource::<Awake>().init_resource::<Counters>();
        schedule::build(&mut app, &[Part::Policing]);
        let room = app.world_mut().spawn(Room { name: "room".to_owned() }).id();
        let link = app.world_mut().spawn((Link::new(Time::ZERO), peer)).id();
        let stream = Entity::PLACEHOLDER;
        let mut bench = Self {
            app,
            room,
            link,
            stream,
            ticks: 0,
            passed_bytes: 0,
            worst: None,
            notices: vec![],
            claims_resends: false,
        };
        bench.publish(kind);
        bench
    }

    fn publish(&mut self, kind: MediaKind) {
        let (id, world) = (StreamId(1), self.app.world_mut());
        world.try_despawn(self.stream).ok();
        let sender = Participant::new(ParticipantId(7), String::new(), 0);
        let sender = PublishedBy(world.spawn(sender).id());
        let max_rate = Bitrate::kbps(if kind == MediaKind::Audio { 160 } else { 1650 });
        let stream = Stream { id, room: self.room, kind, max_rate, key_info: None, extension: None };
        let inbound = Inbound { link: self.link, id, paused: false };
        self.stream = world.spawn((stream, inbound, sender, PictureRequests::default())).id();
        self.tell_budget(2000);
    }

    fn now(&self) -> Time {
        Time::ZERO + TICK * self.ticks
    }

    fn tell_budget(&mut self, kbps: u64) {
        let demand =
            Demand { layer: Some(LayerId::TOP), budget: Some(Bitrate::kbps(kbps)), ..Demand::default() };
        self.app.world_mut().get_mut::<Audience>(self.stream).unwrap().told = Some((Time::ZERO, demand));
    }

    fn ask_for_keyframe(&mut self) {
        let now = self.now();
        self.app.world_mut().get_mut::<PictureRequests>(self.stream).unwrap().last_keyframe_request =
            Some(now);
    }

    /// Sends for `millis`. `is_key` gets each picture's number within them.
    fn send(&mut self, millis: u32, kbps: u64, is_key: impl Fn(u32) -> bool) {
        for picture in 0..millis / 20 {
            self.ticks += 1;
            let (now, stream) = (self.now(), self.stream);
            let bytes = Bitrate::kbps(kbps).bytes_in(TICK);
            let sizes = (0..bytes).step_by(1000).map(|sent| (bytes - sent).min(1000));
            let mut packets: Vec<_> =
                sizes.map(|size| arrival(now, self.ticks, is_key(picture), size)).collect();
            packets.iter_mut().for_each(|packet| packet.hop.resend = self.claims_resends);

            let world = self.app.world_mut();
            if let Some(mut arrived) = world.get_mut::<Arrived>(stream) {
                arrived.0 = packets;
            }
            world.resource_mut::<Awake>().streams = vec![stream, stream];
            world.insert_resource(Clock::new(now, self.ticks.into()));
            world.run_schedule(Tick);

            let passed = world.get::<Arrived>(stream).into_iter().flat_map(|arrived| &arrived.0);
            self.passed_bytes += passed.map(|arrival| arrival.packet.payload.len()).sum::<usize>();
            self.worst = self.worst.max(world.get::<Verdict>(stream).map(|verdict| verdict.rating()));
            for message in world.get_mut::<Outbox>(self.link).unwrap().control.drain(..) {
                let Control::Policed { closed, reason, .. } = message else { panic!("{message:?}") };
                self.notices.push((now.as_secs_f64(), closed, reason));
            }
        }
    }

    /// The payload rate that gets through in the next five seconds.
    fn passed_kbps(&mut self, kbps: u64) -> usize {
        self.passed_bytes = 0;
        self.send(5000, kbps, never);
        self.passed_bytes * 8 / 5000
    }

    fn is_open(&self) -> bool {
        self.app.world().get_entity(self.stream).is_ok()
    }

    #[track_caller]
    fn assert_told(&self, closed: bool, seconds: std::ops::Range<f64>, words: &str) {
        let (at, was_closed, reason) = self.notices.last().unwrap();
        assert!(
            *was_closed == closed && seconds.contains(at) && reason.contains(words),
            "{:?}",
            self.notices
        );
        assert_eq!(self.is_open(), !closed);
    }
}

fn arrival(at: Time, picture: u32, is_key: bool, size: usize) -> Arrival {
    let descriptor = Descriptor {
        template: 0,
        // The numbers wrap two seconds in.
        frame: FrameNumber(picture.wrapping_sub(100).wrapping_mul(4)),
        dependencies: None,
        indications: Indications::default(),
        chains: [if is_key { 0 } else { 4 }, 0, 0],
    };
    let fragment = Some(Fragment { descriptor, index: 0, is_end: false });
    let (captured, level, transport, seq) = Default::default();
    let packet = Arc::new(MediaPacket { captured, level, fragment, payload: vec![0; size].into() });
    Arrival { at, hop: Hop { stream: StreamId(1), transport, seq, top: 0, resend: false }, packet }
}

fn first(picture: u32) -> bool {
    picture == 0
}

fn never(_: u32) -> bool {
    false
}

fn always(_: u32) -> bool {
    true
}

#[test]
fn a_sender_that_follows_its_budget_a_second_late_loses_nothing() {
    let mut bench = Bench::new(MediaKind::Camera);
    bench.send(3000, 1650, first);
    for _ in 0..10 {
        bench.tell_budget(60);
        assert_eq!(bench.passed_kbps(60), 60);
        bench.tell_budget(2000);
        assert_eq!(bench.passed_kbps(1650), 1650);
        bench.tell_budget(60);
        bench.send(1000, 1650, never);
    }
    assert_eq!((bench.worst, bench.notices), (Some(Rating::Legitimate), vec![]));
}

#[test]
fn keyframes_that_were_asked_for_count_neither_as_keyframes_nor_as_rate() {
    let mut bench = Bench::new(MediaKind::Screen);
    bench.tell_budget(100);
    for _ in 0..30 {
        bench.ask_for_keyframe();
        bench.send(200, 0, never);
        bench.send(20, 20_000, always);
        bench.send(780, 0, never);
    }
    assert_eq!(bench.worst, Some(Rating::Legitimate));
}

#[test]
fn a_still_screen_gets_no_verdict() {
    let mut bench = Bench::new(MediaKind::Screen);
    for _ in 0..30 {
        bench.send(20, 40, never);
        bench.send(980, 0, never);
    }
    assert_eq!(bench.worst, None);
}

#[test]
fn a_stream_of_only_keyframes_is_closed() {
    let mut bench = Bench::new(MediaKind::Camera);
    bench.send(15_000, 1000, always);
    bench.assert_told(true, 7.0..7.1, "nothing but keyframes");
}

#[test]
fn a_stream_with_no_keyframe_is_capped_until_it_sends_one() {
    let mut bench = Bench::new(MediaKind::Camera);
    bench.send(15_000, 1000, never);
    bench.assert_told(false, 5.0..5.1, "no keyframe");
    bench.send(1100, 1000, first);
    assert_eq!(bench.app.world().get::<Verdict>(bench.stream).unwrap().rating(), Rating::Legitimate);
}

#[test]
fn a_stream_that_ignores_repeated_requests_is_capped() {
    let mut bench = Bench::new(MediaKind::Camera);
    bench.send(1000, 1000, first);
    for _ in 0..14 {
        bench.ask_for_keyframe();
        bench.send(1000, 1000, never);
    }
    bench.assert_told(false, 8.0..9.1, "no keyframe");
}

#[test]
fn a_stream_that_ignores_its_budget_is_held_to_it_until_it_complies() {
    let mut bench = Bench::new(MediaKind::Camera);
    bench.send(10_000, 1600, first);
    bench.tell_budget(400);
    bench.send(10_000, 1600, never);
    bench.assert_told(false, 16.0..18.1, "more than its budget");
    assert!((350..=400).contains(&bench.passed_kbps(1600)));
    bench.send(10_000, 350, never);
    assert_eq!(bench.passed_kbps(450), 450);
}

#[test]
fn video_is_held_to_a_ceiling_set_by_what_it_declared() {
    let mut bench = Bench::new(MediaKind::Camera);
    bench.tell_budget(10_000);
    bench.send(10_000, 2600, first);
    assert!((2040..=2070).contains(&bench.passed_kbps(2600)));
    bench.assert_told(false, 7.5..8.0, "more than the 1650 kbit/s that it declared");
    assert_eq!(bench.notices.len(), 1);
}

#[test]
fn video_that_a_long_stall_lets_go_at_once_loses_nothing() {
    let mut bench = Bench::new(MediaKind::Camera);
    bench.send(3000, 1650, first);
    bench.send(7000, 0, never);
    bench.passed_bytes = 0;
    bench.send(100, 70 * 1650, never);
    assert_eq!((bench.passed_bytes * 8 / 7000, bench.notices), (1650, vec![]));
}

#[test]
fn five_megabits_of_audio_are_cut_off_within_a_second() {
    let mut bench = Bench::new(MediaKind::Audio);
    bench.send(2000, 5000, never);
    bench.assert_told(true, 0.1..0.6, "160 kbit/s that it declared");
    assert!(bench.passed_bytes < 80_000);
}

#[test]
fn audio_that_a_stall_lets_go_at_once_is_not_closed() {
    let mut bench = Bench::new(MediaKind::Audio);
    bench.send(5000, 128, never);
    bench.send(10_000, 0, never);
    bench.send(100, 12_800, never);
    bench.send(1000, 128, never);
    assert_eq!(bench.passed_kbps(128), 128);
}

#[test]
fn publishing_again_earns_no_fresh_allowance() {
    let mut video = Bench::new(MediaKind::Camera);
    let mut audio = Bench::new(MediaKind::Audio);
    for _ in 0..4 {
        video.publish(MediaKind::Camera);
        video.send(2000, 1000, always);
        audio.publish(MediaKind::Audio);
        audio.send(140, 5000, never);
    }
    video.assert_told(true, 7.0..8.0, "nothing but keyframes");
    audio.assert_told(true, 0.1..0.6, "declared");
}

#[test]
fn a_closed_abuser_is_refused_and_loses_its_link_if_it_insists() {
    let mut bench = Bench::new(MediaKind::Camera);
    bench.send(8000, 1000, always);
    bench.publish(MediaKind::Audio);
    assert_eq!(bench.passed_kbps(64), 64);

    bench.link =
        bench.app.world_mut().spawn((Link::new(Time::ZERO), Peer::Client { can_publish: true })).id();
    let closes = [MediaKind::Camera, MediaKind::Screen, MediaKind::Camera].map(|kind| {
        bench.publish(kind);
        assert_eq!(bench.passed_kbps(1000), 0);
        bench.assert_told(true, 13.0..30.0, "an earlier one");
        bench.app.world().get::<Outbox>(bench.link).unwrap().close.as_ref().map(|(code, _)| *code)
    });
    assert_eq!(closes, [None, None, Some(CloseCode::Violation)]);
}

#[test]
fn observing_scores_and_does_nothing_else() {
    let mut bench = Bench::new(MediaKind::Camera);
    bench.send(6000, 1000, always);
    bench.app.world_mut().resource_mut::<Variants>().choose(&"police=observe".parse().unwrap()).unwrap();
    bench.send(10_000, 1000, always);
    assert_eq!((bench.worst, bench.passed_kbps(8000)), (Some(Rating::Abusive), 8000));
}

#[test]
fn parameters_move_the_ceiling_and_the_closing() {
    let mut bench = Bench::new(MediaKind::Camera);
    let choice = "police=enforce:ceiling=2:patience_s=10".parse().unwrap();
    bench.app.world_mut().resource_mut::<Variants>().choose(&choice).unwrap();
    bench.tell_budget(10_000);
    bench.send(20_000, 3200, first);
    assert_eq!((bench.passed_kbps(3200), bench.notices.len()), (3200, 0));
    bench.send(25_000, 1000, always);
    bench.assert_told(true, 44.0..46.1, "nothing but keyframes");
}

#[test]
fn streams_from_a_host_or_a_trunk_are_left_alone() {
    for peer in [Peer::Host, Peer::Trunk] {
        let mut bench = Bench::from(peer, MediaKind::Camera);
        bench.send(10_000, 1000, always);
        assert_eq!((bench.worst, bench.passed_kbps(8000)), (None, 8000));
    }
}

#[test]
fn calling_every_packet_a_resend_changes_no_verdict() {
    for keyframes_only in [true, false] {
        let [plain, disguised] = [false, true].map(|claims_resends| {
            let mut bench = Bench { claims_resends, ..Bench::new(MediaKind::Camera) };
            bench.tell_budget(300);
            bench.send(15_000, 1500, |picture| keyframes_only || picture == 0);
            bench.notices
        });
        assert!(!plain.is_empty());
        assert_eq!(plain, disguised);
    }
}

#[cfg(feature = "lab")]
mod guards;
mod keyframes;
