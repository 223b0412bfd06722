//! A stand-in for a relay, which speaks real QUIC and sends a client its own streams back as another's.
//!
//! Left alone it makes a working call: the client's demands, reports and NACKs for those streams steer
//! its own. So a script need only say where to depart from that.

use bevy_ecs::prelude::*;
use tactus_components::*;

use crate::core::node::Node;
use crate::core::parts::Part;
use crate::core::steps::{AddSteps, Step};
use crate::edges::error::StartError;
use crate::edges::net::{Listener, accept_connections};
use crate::edges::platform::Edge;
use crate::edges::session::participant_id;
use crate::{Forwarding, Identity};

/// The first of them is the client's twin.
pub const OTHERS: [ParticipantId; 3] = [ParticipantId(1), ParticipantId(2), ParticipantId(3)];

/// How many of the last messages and datagrams are kept, to be sent again.
const KEPT: usize = 32;

#[derive(Resource, Default)]
pub struct Mirror {
    /// The link of the last join, and who came over it.
    link: Option<Entity>,
    pub client: ParticipantId,
    /// What leaves on the next tick.
    pub outbox: Outbox,
    pub messages: Vec<Control>,
    pub datagrams: Vec<Datagram>,
    /// Datagrams go unanswered where this has a bit set. It turns by one for each.
    pub losses: u32,
    /// What is added to the time that the client is told.
    pub skew: u64,
}

impl Mirror {
    pub fn node(identity: &Identity, edge: Edge) -> Result<Node, StartError> {
        let mut limits = Limits::default();
        limits.join_seconds = u64::from(u32::MAX);
        let mut app = Node::app(&edge, Some(&Listener { identity, place: "", thread: None }), &[Part::Links]);
        app.insert_resource(limits)
            .init_resource::<Self>()
            .init_resource::<Capacity>()
            .on_tick(Step::Admit, (accept_connections, answer));
        Node::start(app, Forwarding::Tick, &[], &[])
    }

    fn welcome(&mut self, session_micros: u64) {
        self.outbox.control.push(Control::Welcome { session_micros, can_publish: true });
        self.outbox.control.push(Control::Features { features: Feature::ALL.to_vec() });
        let joined = |participant| Control::Joined {
            participant,
            name: "eve".to_owned(),
            since: 0,
            began: None,
            key_hash: None,
        };
        self.outbox.control.extend(OTHERS.map(joined));
    }

    fn reflect_message(&mut self, mut message: Control) {
        match &mut message {
            Control::Publish(it) => (it.participant, it.original) = (OTHERS[0], Some(it.stream)),
            Control::Muted { participant, .. } => *participant = OTHERS[0],
            _ => {}
        }
        keep(&mut self.messages, message.clone());
        self.outbox.control.push(message);
    }

    fn reflect_datagram(&mut self, datagram: Datagram, session_micros: u64) {
        let answer = match datagram {
            Datagram::Ping { sent } => Datagram::Pong { sent, session_micros },
            datagram => datagram,
        };
        keep(&mut self.datagrams, answer.clone());
        self.losses = self.losses.rotate_right(1);
        self.outbox.datagrams.extend((self.losses & 1 == 0).then_some(answer));
    }
}

fn keep<T>(kept: &mut Vec<T>, item: T) {
    kept.truncate(KEPT - 1);
    kept.insert(0, item);
}

fn answer(
    clock: Res<Clock>,
    session: Res<SessionClock>,
    mut mirror: ResMut<Mirror>,
    mut awake: ResMut<Awake>,
    mut links: Query<(Entity, &mut Inbox, &mut Outbox, &mut Window)>,
) {
    let session_micros = session.micros(clock.now()).wrapping_add(mirror.skew);
    for (link, mut inbox, mut outbox, mut window) in &mut links {
        for message in inbox.control.drain(..) {
            if let Control::Join { key, .. } = &message {
                (mirror.link, mirror.client, *window) =
                    (Some(link), participant_id(key), Window(u32::MAX.into()));
                mirror.welcome(session_micros);
            } else {
                mirror.reflect_message(message);
            }
        }
        inbox.datagrams.drain(..).for_each(|(_, datagram)| mirror.reflect_datagram(datagram, session_micros));
        if mirror.link == Some(link) {
            outbox.control.append(&mut mirror.outbox.control);
            outbox.datagrams.append(&mut mirror.outbox.datagrams);
            outbox.close = outbox.close.take().or(mirror.outbox.close.take());
            awake.sending.push(link);
        }
    }
}
