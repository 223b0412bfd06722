//! A relay's world, fed by clients that do anything. The input is a script of their acts.
//!
//! Links have no QUIC connection here: messages go straight into their inboxes. Building a world
//! takes longer than most scripts do, so one world plays them all, and is rewound in between.

use std::cell::Cell;
use std::io;
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

use bevy_ecs::prelude::*;
use bytes::Bytes;
use tactus_components::*;

use super::datagrams::{Sender, datagram, over_the_wire};
use super::identity;
use super::messages::control;
use super::renumber::renumber;
use super::script::{Script, random_script};
use crate::core::node::Node;
use crate::edges::net::wire::read_datagram;
use crate::edges::platform::{Edge, Socket};
use crate::edges::session::participant_id;
use crate::{Grant, RelayOptions};

/// The last client is alone in its room, so it must never hear of anyone.
const SEATS: [(&str, Grant); 5] = [
    ("a", Grant::Moderator),
    ("a", Grant::Full),
    ("a", Grant::Full),
    ("a", Grant::WatchOnly),
    ("b", Grant::Full),
];

/// Enough for every timeout and for policing's longest window.
const LONGEST_CALL: Time = Time::from_millis(40_000);

pub fn relay(data: &[u8]) {
    thread_local!(static STAGE: Cell<Option<Stage>> = const { Cell::new(None) });
    let mut stage = STAGE.take().unwrap_or_else(Stage::new);
    stage.play(data);
    STAGE.set(Some(stage));
}

struct Seat {
    id: ParticipantId,
    join: Control,
    link: Option<Entity>,
    sender: Sender,
}

impl Seat {
    fn new(number: usize) -> Self {
        let ((room, grant), key) = (SEATS[number], format!("{number:016}"));
        let (id, token) = (participant_id(&key), identity().token(room, grant, u64::MAX));
        let join = Control::Join {
            pass: None,
            since: None,
            began: None,
            room: room.into(),
            token,
            name: "x".into(),
            key,
        };
        Self { id, join, link: None, sender: Sender::default() }
    }
}

pub(super) struct Stage {
    node: Node,
    now: Time,
    seats: [Seat; SEATS.len()],
    defaults: Variants,
    /// The index from which a script's entities are numbered.
    first_index: u32,
    /// How many messages and datagrams the relay has sent in this script.
    answers: usize,
}

impl Stage {
    pub fn new() -> Self {
        struct Nowhere;
        impl Socket for Nowhere {
            fn send(&self, _: &quinn_udp::Transmit) -> io::Result<()> {
                Ok(())
            }
        }
        let (socket, waker) = (Arc::new(Nowhere), Waker::noop().clone());
        let edge =
            Edge { socket, seed: Some(1), epoch: Instant::now(), unix_micros: 0, waker, counter_origin: 0 };
        let mut node = Node::relay(RelayOptions::new(identity().clone()), edge).expect("the defaults start");
        node.run(Time::ZERO);
        let (defaults, first_index) =
            (node.world().resource::<Variants>().clone(), node.world().entities().len());
        let mut stage = Self {
            node,
            now: Time::ZERO,
            seats: std::array::from_fn(Seat::new),
            defaults,
            first_index,
            answers: 0,
        };
        // Queries take archetypes in the order in which they first appeared, so this settles the usual ones.
        (0..8).for_each(|seed| _ = stage.play(&random_script(u64::MAX - seed)));
        stage
    }

    /// Returns how many messages and datagrams the relay sent.
    pub fn play(&mut self, data: &[u8]) -> usize {
        self.rewind();
        self.run(TICK);
        let (entities, mut script) = (self.entities(), Script(data));
        while !script.0.is_empty() && self.now < LONGEST_CALL {
            self.act(&mut script);
        }
        (0..SEATS.len()).for_each(|seat| self.leave(seat));
        self.run(2 * TICK);
        assert_eq!(self.entities(), entities);
        self.answers
    }

    /// Forgets whatever one script could leave for the next, so that a fault shows again from its input alone.
    fn rewind(&mut self) {
        (self.now, self.answers) = (Time::ZERO, 0);
        self.node.rewind();
        let world = self.node.world_mut();
        world.insert_resource(self.defaults.clone());
        world.insert_resource(Precedents::default());
        world.insert_resource(Capacity::default());
        renumber(world, self.first_index);
    }

    fn entities(&self) -> u32 {
        self.node.world().archetypes().iter().map(|archetype| archetype.len()).sum()
    }

    fn act(&mut self, script: &mut Script) {
        let act = script.byte();
        let seat = usize::from(act >> 5) % SEATS.len();
        let link = self.seats[seat].link.unwrap_or_else(|| self.join(seat));
        match act % 32 {
            0..=2 => self.run(Duration::from_millis(script.byte().into()) / 4),
            3 => self.run(Duration::from_millis(script.byte().into()) * 2),
            4 if script.byte() < 64 => self.leave(seat),
            4 => {
                if let Some(choice) = script.choice(&self.defaults) {
                    self.node.swap(&choice).expect("it is one of the job's variants");
                }
            }
            5..=13 => {
                let message = control(act % 32, self.seats[seat].id, script);
                self.inbox(link).control.extend(message);
            }
            14 => self.deliver(link, read_datagram(Bytes::copy_from_slice(script.bytes())).ok()),
            kind => {
                let datagram = datagram(kind, &mut self.seats[seat].sender, self.now, script);
                self.deliver(link, over_the_wire(&datagram, |_| {}));
            }
        }
    }

    fn inbox(&mut self, link: Entity) -> Mut<'_, Inbox> {
        self.node.world_mut().get_mut(link).expect("a link has an inbox")
    }

    fn deliver(&mut self, link: Entity, datagram: Option<Datagram>) {
        let arrival = datagram.map(|datagram| (self.now, datagram));
        self.inbox(link).datagrams.extend(arrival);
        self.node.world_mut().resource_mut::<Awake>().receiving.push(link);
    }

    fn join(&mut self, seat: usize) -> Entity {
        let (link, join) =
            (self.node.world_mut().spawn(Link::new(self.now)).id(), self.seats[seat].join.clone());
        self.inbox(link).control.push(join);
        (self.seats[seat].link, self.seats[seat].sender) = (Some(link), Sender::default());
        link
    }

    fn leave(&mut self, seat: usize) {
        if let Some(link) = self.seats[seat].link.take() {
            self.node.world_mut().despawn(link);
        }
    }

    fn run(&mut self, span: Duration) {
        let end = self.now + span;
        loop {
            self.node.run(self.now);
            (0..SEATS.len()).for_each(|seat| self.check_outbox(seat));
            if self.now == end {
                return;
            }
            self.now = self.node.next_run().max(self.now + Duration::from_millis(1)).min(end);
        }
    }

    fn check_outbox(&mut self, seat: usize) {
        let (Seat { id, link: Some(link), .. }, world) = (&self.seats[seat], self.node.world_mut()) else {
            return;
        };
        let Outbox { datagrams, control, close, .. } =
            std::mem::take(&mut *world.get_mut(*link).expect("a link has one"));
        self.answers += datagrams.len() + control.len();
        let is_alone = seat == SEATS.len() - 1;
        for datagram in datagrams {
            let is_media = matches!(datagram, Datagram::Media(..) | Datagram::Parity(..));
            assert!(!is_alone || !is_media, "media crossed rooms");
            assert!(over_the_wire(&datagram, |_| {}).is_some(), "no client could read {datagram:?}");
        }
        let tells_of_others = |message: &Control| match message {
            Control::Chat(chat) => chat.participant != *id,
            _ => matches!(message, Control::Joined { .. } | Control::Publish(_) | Control::Ruling(_)),
        };
        assert!(!is_alone || !control.iter().any(tells_of_others), "a message crossed rooms");
        if SEATS[seat].1 == Grant::WatchOnly {
            let streams = world.get::<InboundStreams>(*link).expect("a link has them");
            assert!(streams.0.is_empty(), "a watch-only client published");
        }
        if close.is_some() {
            self.leave(seat);
        }
    }
}
