//! A peer that speaks real QUIC and the wire format, but says only what a test tells it to.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bevy_ecs::prelude::*;
use bevy_ecs::system::RunSystemOnce;
use quinn_proto::ConnectionError;
use tactus_components::{
    AudioLevel, Awake, Bitrate, Clock, Control, Datagram, Descriptor, Differences, Fragment, FrameNumber,
    Hop, Inbox, Indication, Indications, Limits, MediaKind, MediaPacket, Outbox, ParticipantId, Publication,
    Seq, StreamId, Timestamp, TransportSeq, Window,
};
use tactus_systems::encode::{layers_for, max_rate, templates};

use crate::core::node::Node;
use crate::core::parts::Part;
use crate::core::steps::{AddSteps, Step};
use crate::edges::error::StartError;
use crate::edges::net::{Closed, Transport};
use crate::edges::platform::Edge;
use crate::edges::session::participant_id;
use crate::lab::network::HostId;
use crate::lab::{Conditions, Rig};
use crate::{CallLink, Forwarding};

/// A machine that can hold any number of connections.
#[derive(Clone, Copy)]
pub struct Puppet(pub HostId);

/// One of a puppet's connections.
#[derive(Clone, Copy)]
pub struct Line {
    host: HostId,
    pub link: Entity,
    /// The entity that keeps its [`Heard`], which outlives the link.
    record: Entity,
}

#[derive(Component, Clone, Default)]
pub struct Heard {
    pub control: Vec<Control>,
    pub media: Vec<(Hop, Arc<MediaPacket>)>,
    /// The reason that the far end gave for closing.
    pub closed: Option<String>,
}

#[derive(Component)]
struct RecordedIn(Entity);

impl Puppet {
    pub fn new(rig: &mut Rig) -> Self {
        let host = rig.host_behind(Conditions::new(1_000_000, 5));
        rig.start(host, Self::node).unwrap();
        Self(host)
    }

    fn node(edge: Edge) -> Result<Node, StartError> {
        let mut limits = Limits::default();
        limits.join_seconds = u64::from(u32::MAX);
        let mut app = Node::app(&edge, None, &[Part::Links]);
        app.insert_resource(limits).on_tick(Step::Admit, (listen, keep_alive));
        Node::start(app, Forwarding::Tick, &[], &[])
    }

    /// Connects, and says nothing.
    pub fn dial(self, rig: &mut Rig, call: &CallLink) -> Line {
        let (address, pin) =
            (SocketAddr::new(call.host().parse().unwrap(), call.port()), call.pin().unwrap());
        let dial = move |clock: Res<Clock>, mut transport: ResMut<Transport>, mut commands: Commands| {
            transport.dial(address, pin, None, clock.now(), &mut commands).unwrap()
        };
        let world = rig.world(self.0);
        let (link, record) = (world.run_system_once(dial).unwrap(), world.spawn(Heard::default()).id());
        // It heeds no congestion.
        world.entity_mut(link).insert((RecordedIn(record), Window(u64::from(u32::MAX))));
        world.resource_mut::<Awake>().sending.push(link);
        Line { host: self.0, link, record }
    }

    /// Connects, and asks to join as `name`.
    pub fn knock(self, rig: &mut Rig, call: &CallLink, name: &str) -> Line {
        let line = self.dial(rig, call);
        let (room, token) = (call.room().to_owned(), call.token().to_owned());
        line.say(
            rig,
            Control::Join {
                room,
                token,
                name: name.to_owned(),
                key: key_of(name),
                pass: None,
                since: None,
                began: None,
            },
        );
        line
    }

    #[track_caller]
    pub fn join(self, rig: &mut Rig, call: &CallLink, name: &str) -> Line {
        let line = self.knock(rig, call, name);
        rig.wait(1.0, |rig| line.is_welcome(rig));
        line
    }
}

impl Line {
    /// Does nothing once the link has gone.
    pub fn with_outbox(self, rig: &mut Rig, act: impl FnOnce(&mut Outbox)) {
        if let Some(mut outbox) = rig.world(self.host).get_mut::<Outbox>(self.link) {
            act(&mut outbox);
        }
    }

    pub fn say(self, rig: &mut Rig, message: Control) {
        self.with_outbox(rig, |outbox| outbox.control.push(message));
    }

    pub fn send(self, rig: &mut Rig, datagrams: impl IntoIterator<Item = Datagram>) {
        self.with_outbox(rig, |outbox| outbox.datagrams.extend(datagrams));
    }

    pub fn heard(self, rig: &mut Rig) -> &Heard {
        rig.world(self.host).get(self.record).unwrap()
    }

    pub fn is_welcome(self, rig: &mut Rig) -> bool {
        matches!(self.heard(rig).control.first(), Some(Control::Welcome { .. }))
    }

    pub fn publications(self, rig: &mut Rig) -> Vec<Publication> {
        let published = |message: &Control| match message {
            Control::Publish(publication) => Some(publication.clone()),
            _ => None,
        };
        self.heard(rig).control.iter().filter_map(published).collect()
    }

    /// Waits for the relay to close this line, and returns its reason.
    #[track_caller]
    pub fn ending(self, rig: &mut Rig, within_seconds: f64) -> String {
        rig.wait(within_seconds, |rig| self.heard(rig).closed.is_some());
        self.heard(rig).closed.clone().unwrap()
    }

    /// Stops recording, and frees the record.
    pub fn forget(self, rig: &mut Rig) {
        rig.world(self.host).despawn(self.record);
    }
}

fn listen(mut links: Query<(&RecordedIn, &mut Inbox, Option<&Closed>)>, mut records: Query<&mut Heard>) {
    for (record, mut inbox, closed) in &mut links {
        let datagrams = std::mem::take(&mut inbox.datagrams);
        let Ok(mut heard) = records.get_mut(record.0) else { continue };
        heard.control.append(&mut inbox.control);
        heard.media.extend(datagrams.into_iter().filter_map(|(_, datagram)| match datagram {
            Datagram::Media(hop, packet) => Some((hop, packet)),
            _ => None,
        }));
        heard.closed = closed.map(|Closed(error)| match error {
            ConnectionError::ApplicationClosed(close) => String::from_utf8_lossy(&close.reason).into_owned(),
            other => other.to_string(),
        });
    }
}

fn keep_alive(
    clock: Res<Clock>,
    mut awake: ResMut<Awake>,
    mut links: Query<(Entity, &mut Outbox), Without<Closed>>,
) {
    for (link, mut outbox) in &mut links {
        if clock.is_turn_of(link, Duration::from_secs(2)) && !outbox.blocked {
            outbox.datagrams.push(Datagram::Ping { sent: clock.now() });
        }
        if !outbox.datagrams.is_empty() {
            awake.sending.push(link);
        }
    }
}

fn key_of(name: &str) -> String {
    format!("{name:_<16}")
}

/// The participant that a puppet becomes by joining as `name`.
pub fn id_of(name: &str) -> ParticipantId {
    participant_id(&key_of(name))
}

/// A well-formed stream, at 720p if it is video.
pub fn publication(participant: ParticipantId, stream: u16, kind: MediaKind) -> Publication {
    let layers = if kind == MediaKind::Audio { Vec::new() } else { layers_for(kind, 1280, 720).to_vec() };
    Publication {
        stream: StreamId(stream),
        participant,
        kind,
        max_rate: if layers.is_empty() { Bitrate::kbps(160) } else { max_rate(&layers) },
        first_seq: 0,
        templates: templates(kind, layers.len()),
        layers,
        key_info: None,
        extension: None,
        original: None,
        codec: None,
    }
}

fn media(stream: StreamId, number: u32, fragment: Option<Fragment>, bytes: usize) -> Datagram {
    let hop = Hop { stream, transport: TransportSeq(number as u16), seq: Seq(number), top: 0, resend: false };
    let packet = MediaPacket {
        captured: Timestamp(number),
        level: AudioLevel(127),
        fragment,
        payload: vec![0; bytes].into(),
    };
    Datagram::Media(hop, Arc::new(packet))
}

/// An audio packet at the highest level.
pub fn shout(stream: StreamId, number: u32) -> Datagram {
    media(stream, number, None, 40)
}

/// A whole small keyframe.
pub fn keyframe(stream: StreamId, number: u32) -> Datagram {
    let frame = FrameNumber(number * FrameNumber::PER_PICTURE as u32);
    media(stream, number, Some(Fragment { descriptor: restart(frame), index: 0, is_end: true }), 100)
}

/// 1000 bytes of a keyframe that never ends.
pub fn fragment(stream: StreamId, index: u16) -> Datagram {
    media(
        stream,
        index.into(),
        Some(Fragment { descriptor: restart(FrameNumber(0)), index, is_end: false }),
        1000,
    )
}

fn restart(frame: FrameNumber) -> Descriptor {
    Descriptor {
        template: 0,
        frame,
        dependencies: Some(Differences::new()),
        indications: Indications::from_fn(|_| Indication::Switch),
        chains: [0; 3],
    }
}
