//! The protocol between whole worlds, with its messages passed as JSON over wires that only delay.

use std::collections::VecDeque;
use std::time::Duration;

use bevy_app::App;
use bevy_ecs::prelude::*;
use tactus_components::Profile::{Critical, Degraded, Good, Studio};
use tactus_components::{
    AudioProfile, Bitrate, Clock, Control, Estimate, InboundStreams, Inbox, Judged, Link, MediaKind,
    MemberOf, Myself, Outbox, Path, Peer, Profile, QualityMessage, Reason, Room, Serves, SessionClock,
    Speakers, Stream, StreamId, TICK, Time, Traffic, Variants,
};

use crate::core::parts::Part;
use crate::core::schedule;
use crate::core::steps::Tick;

struct Node {
    app: App,
    room: Entity,
    /// Each change of its profile, with the time.
    history: Vec<(Time, Profile)>,
}

/// One direction of a link.
struct Wire {
    from: (usize, Entity),
    to: (usize, Entity),
    delay: Duration,
    is_held: bool,
    in_flight: VecDeque<(Time, String)>,
    carried: Vec<QualityMessage>,
}

/// Node 0 is a judge. All start under `direct=weakest-link`.
struct Call {
    nodes: Vec<Node>,
    wires: Vec<Wire>,
    ticks: u64,
}

impl Call {
    fn new() -> Self {
        let mut call = Self { nodes: Vec::new(), wires: Vec::new(), ticks: 0 };
        call.add_node(true);
        call
    }

    fn of_three() -> (Self, [usize; 3]) {
        let mut call = Self::new();
        let clients = [20, 60, 140].map(|millis| call.join(0, millis));
        (call, clients)
    }

    fn add_node(&mut self, is_judge: bool) -> usize {
        let mut app = App::new();
        // The session clock wraps during the first negotiation.
        app.insert_resource(SessionClock { offset: (i64::from(u32::MAX) - 4800) * 1000 });
        app.init_resource::<AudioProfile>();
        schedule::build(&mut app, &[Part::Quality]);
        let world = app.world_mut();
        let room = world.spawn(Room { name: "room".to_owned() }).id();
        let voice = world.spawn(voice(room)).id();
        world.entity_mut(room).insert(Speakers(vec![voice]));
        if is_judge {
            world.entity_mut(room).insert(Judged);
        }
        self.nodes.push(Node { app, room, history: Vec::new() });
        self.choose(self.nodes.len() - 1, "direct=weakest-link");
        self.nodes.len() - 1
    }

    fn join(&mut self, judge: usize, millis: u64) -> usize {
        let client = self.add_node(false);
        self.connect([(judge, Peer::Client { can_publish: true }), (client, Peer::Host)], millis);
        client
    }

    /// Each end is a node and what it takes the other for.
    fn connect(&mut self, ends: [(usize, Peer); 2], millis: u64) {
        let delay = Duration::from_millis(millis);
        let [a, b] = ends.map(|(node, peer)| {
            let room = self.nodes[node].room;
            let world = self.nodes[node].app.world_mut();
            let mut path = Path::default();
            (path.rtt, path.min_rtt) = (2 * delay, 2 * delay);
            let inbound = InboundStreams([(StreamId(1), world.spawn(voice(room)).id())].into());
            let gauges = (path, Estimate::default(), Traffic::default());
            (node, world.spawn((Link::new(Time::ZERO), peer, Serves(room), inbound, gauges)).id())
        });
        for (from, to) in [(a, b), (b, a)] {
            let (in_flight, carried) = Default::default();
            self.wires.push(Wire { from, to, delay, is_held: false, in_flight, carried });
        }
    }

    fn leave(&mut self, node: usize) {
        for wire in self.wires.extract_if(.., |wire| wire.from.0 == node || wire.to.0 == node) {
            self.nodes[wire.from.0].app.world_mut().despawn(wire.from.1);
        }
    }

    fn uplink(&mut self, client: usize) -> &mut Wire {
        self.wires.iter_mut().find(|wire| wire.from.0 == client).unwrap()
    }

    fn downlink(&mut self, client: usize) -> &mut Wire {
        self.wires.iter_mut().find(|wire| wire.to.0 == client).unwrap()
    }

    fn set_estimate(&mut self, (node, link): (usize, Entity), kbps: u64) {
        self.nodes[node].app.world_mut().get_mut::<Estimate>(link).unwrap().rate = Bitrate::kbps(kbps);
    }

    fn set_uplink(&mut self, client: usize, kbps: u64) {
        let end = self.uplink(client).from;
        self.set_estimate(end, kbps);
    }

    fn set_downlink(&mut self, client: usize, kbps: u64) {
        let end = self.downlink(client).from;
        self.set_estimate(end, kbps);
    }

    fn choose(&mut self, node: usize, choice: &str) {
        let mut variants = self.nodes[node].app.world_mut().resource_mut::<Variants>();
        variants.choose(&choice.parse().unwrap()).unwrap();
    }

    fn now(&self) -> Time {
        Time::ZERO + TICK * self.ticks as u32
    }

    fn tick(&mut self) {
        self.ticks += 1;
        let now = self.now();
        for wire in &mut self.wires {
            let mut link = self.nodes[wire.to.0].app.world_mut().entity_mut(wire.to.1);
            link.get_mut::<Path>().unwrap().last_heard = now;
            let inbox = &mut link.get_mut::<Inbox>().unwrap().control;
            inbox.clear();
            while let Some((_, json)) = wire.in_flight.pop_front_if(|(at, _)| *at <= now && !wire.is_held) {
                inbox.extend(serde_json::from_str(&json).ok());
            }
        }
        for node in &mut self.nodes {
            let world = node.app.world_mut();
            world.insert_resource(Clock::new(now, self.ticks));
            world.run_schedule(Tick);
            let profile = world.resource::<AudioProfile>().current;
            if profile != node.history.last().map_or(Good, |(_, last)| *last) {
                node.history.push((now, profile));
            }
        }
        for wire in &mut self.wires {
            let mut outbox = self.nodes[wire.from.0].app.world_mut().get_mut::<Outbox>(wire.from.1).unwrap();
            for message in outbox.control.drain(..) {
                wire.in_flight.push_back((now + wire.delay, serde_json::to_string(&message).unwrap()));
                let Control::Quality(message) = message else { panic!("{message:?}") };
                wire.carried.push(message);
            }
        }
    }

    fn run(&mut self, millis: u64) {
        (0..millis / 20).for_each(|_| self.tick());
    }

    /// Runs until the judge has sent `client` one more such message.
    fn run_until(&mut self, client: usize, is_it: fn(&QualityMessage) -> bool) {
        let count = |call: &mut Self| call.downlink(client).carried.iter().filter(|it| is_it(it)).count();
        let (before, deadline) = (count(self), self.now() + Duration::from_secs(30));
        while count(self) == before {
            assert!(self.now() < deadline);
            self.tick();
        }
    }

    fn inject(&mut self, json: &str, wire: impl Fn(&mut Self) -> &mut Wire) {
        wire(self).in_flight.push_back((Time::ZERO, json.to_owned()));
    }

    fn profiles(&self, node: usize) -> Vec<Profile> {
        self.nodes[node].history.iter().map(|(_, profile)| *profile).collect()
    }

    /// All have been through `profiles`, and nothing else.
    #[track_caller]
    fn assert_went(&self, nodes: &[usize], profiles: &[Profile]) {
        nodes.iter().for_each(|node| assert_eq!(self.profiles(*node), profiles, "node {node}"));
    }

    /// All last switched on one tick, to `profile`.
    #[track_caller]
    fn assert_switched_together(&self, nodes: &[usize], profile: Profile) {
        let at = self.nodes[nodes[0]].history.last().unwrap().0;
        nodes.iter().for_each(|node| assert_eq!(self.nodes[*node].history.last(), Some(&(at, profile))));
    }
}

fn voice(room: Entity) -> Stream {
    Stream {
        id: StreamId(1),
        room,
        kind: MediaKind::Audio,
        max_rate: Bitrate::kbps(160),
        key_info: None,
        extension: None,
    }
}

fn is_proposal(message: &QualityMessage) -> bool {
    matches!(message, QualityMessage::UpgradeProposal { .. })
}

fn is_confirm(message: &QualityMessage) -> bool {
    matches!(message, QualityMessage::UpgradeConfirm { .. })
}

#[cfg(feature = "lab")]
mod calls;
mod cluster;
#[cfg(feature = "lab")]
mod copies;
mod direct_call;
#[cfg(feature = "lab")]
mod guards;
mod room;
#[cfg(all(feature = "lab", feature = "codecs"))]
mod speakers;
