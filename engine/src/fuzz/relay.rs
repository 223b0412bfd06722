//! A relay's world, fed by clients that do anything. The input is a script of their acts.
//!
//! Links have no QUIC connection here: messages go straight into their inboxes. Most acts are
//! nearly well formed, since plain noise would stop at the parser.

use std::io;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::task::Waker;
use std::time::{Duration, Instant};

use bevy_ecs::prelude::*;
use bytes::{Buf, Bytes, BytesMut};
use tactus_components::*;
use tactus_systems::encode::{layers_for, max_rate, templates};

use super::identity;
use crate::core::node::Node;
use crate::edges::net::wire::{read_datagram, write_datagram};
use crate::edges::platform::Edge;
use crate::edges::platform::Socket;
use crate::edges::session::participant_id;
use crate::{Choice, Grant, Job, RelayOptions, Variants};

/// The last client is alone in its room, so it must never hear of anyone.
const SEATS: [(&str, Grant); 5] =
    [("a", Grant::Full), ("a", Grant::Full), ("a", Grant::Full), ("a", Grant::WatchOnly), ("b", Grant::Full)];

/// Enough for every timeout and for policing's longest window.
const LONGEST_CALL: Time = Time::from_millis(40_000);

pub fn relay(data: &[u8]) {
    let mut stage = Stage::new();
    let (entities, mut script) = (stage.entities(), Script(data));
    while !script.0.is_empty() && stage.now < LONGEST_CALL {
        stage.act(&mut script);
    }
    (0..SEATS.len()).for_each(|seat| stage.leave(seat));
    stage.run(2 * TICK);
    assert_eq!(stage.entities(), entities);
}

/// Gives zeros once it has run out.
struct Script<'a>(&'a [u8]);

impl<'a> Script<'a> {
    fn byte(&mut self) -> u8 {
        self.0.try_get_u8().unwrap_or(0)
    }

    /// Mostly small, and sometimes anything.
    fn number(&mut self) -> u32 {
        match self.byte() {
            0xf8.. => self.0.try_get_u32().unwrap_or(u32::MAX),
            small => u32::from(small % 8),
        }
    }

    fn stream(&mut self) -> StreamId {
        StreamId(self.number() as u16)
    }

    fn bytes(&mut self) -> &'a [u8] {
        let length = usize::from(self.byte()).min(self.0.len());
        self.0.split_off(..length).unwrap_or_default()
    }
}

#[derive(Clone, Copy, Default)]
struct Client {
    link: Option<Entity>,
    sent: u32,
    picture: u32,
    /// The first packet from the relay that it has not reported on.
    unreported: TransportSeq,
}

struct Stage {
    node: Node,
    now: Time,
    clients: [Client; SEATS.len()],
}

impl Stage {
    fn new() -> Self {
        struct Nowhere;
        impl Socket for Nowhere {
            fn send(&self, _: &quinn_udp::Transmit) -> io::Result<()> {
                Ok(())
            }
        }
        let (socket, waker) = (Arc::new(Nowhere), Waker::noop().clone());
        let edge =
            Edge { socket, seed: Some(1), epoch: Instant::now(), unix_micros: 0, waker, counter_origin: 0 };
        let node = Node::relay(RelayOptions::new(identity().clone()), edge).expect("the defaults start");
        let mut stage = Self { node, now: Time::ZERO, clients: Default::default() };
        stage.run(TICK);
        stage
    }

    fn entities(&self) -> u32 {
        self.node.world().archetypes().iter().map(|archetype| archetype.len()).sum()
    }

    fn act(&mut self, script: &mut Script) {
        let act = script.byte();
        let seat = usize::from(act >> 5) % SEATS.len();
        let link = self.clients[seat].link.unwrap_or_else(|| self.join(seat));
        match act % 32 {
            0..=2 => self.run(Duration::from_millis(script.byte().into()) / 4),
            3 => self.run(Duration::from_millis(script.byte().into()) * 2),
            4 if script.byte() < 64 => self.leave(seat),
            4 => self.swap(script),
            5..=13 => {
                let message = control(act % 32, participant_id(&key(seat)), script);
                self.inbox(link).control.extend(message);
            }
            14 => self.deliver(link, Bytes::copy_from_slice(script.bytes())),
            kind => {
                let (datagram, mut bytes) =
                    (datagram(kind, &mut self.clients[seat], self.now, script), BytesMut::new());
                write_datagram(&datagram, &mut bytes);
                self.deliver(link, bytes.freeze());
            }
        }
    }

    fn inbox(&mut self, link: Entity) -> Mut<'_, Inbox> {
        self.node.world_mut().get_mut(link).expect("a link has an inbox")
    }

    fn deliver(&mut self, link: Entity, bytes: Bytes) {
        let arrival = read_datagram(bytes).map(|datagram| (self.now, datagram));
        self.inbox(link).datagrams.extend(arrival);
        self.node.world_mut().resource_mut::<Awake>().receiving.push(link);
    }

    fn join(&mut self, seat: usize) -> Entity {
        let (room, grant) = SEATS[seat];
        let token =
            identity().invite((Ipv4Addr::LOCALHOST, 1).into(), room, grant, u64::MAX).token().to_owned();
        let link = self.node.world_mut().spawn(Link::new(self.now)).id();
        self.inbox(link).control.push(Control::Join {
            pass: None,
            since: None,
            began: None,
            room: room.into(),
            token,
            name: "x".into(),
            key: key(seat),
        });
        self.clients[seat] = Client { link: Some(link), ..Client::default() };
        link
    }

    fn leave(&mut self, seat: usize) {
        if let Some(link) = self.clients[seat].link.take() {
            self.node.world_mut().despawn(link);
        }
    }

    fn swap(&mut self, script: &mut Script) {
        let job = Job::ALL[usize::from(script.byte()) % Job::ALL.len()];
        let variants = self.node.world().resource::<Variants>().of(job);
        if let Some(variant) = variants.get(usize::from(script.byte() % 3)) {
            self.node.swap(&Choice::new(job, *variant)).expect("it is one of the job's variants");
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
        let (Some(link), world) = (self.clients[seat].link, self.node.world_mut()) else { return };
        let Outbox { datagrams, control, close, .. } =
            std::mem::take(&mut *world.get_mut(link).expect("a link has one"));
        let is_alone = seat == SEATS.len() - 1;
        for datagram in datagrams {
            assert!(
                !is_alone || !matches!(datagram, Datagram::Media(..) | Datagram::Parity(..)),
                "media crossed rooms"
            );
            let mut bytes = BytesMut::new();
            write_datagram(&datagram, &mut bytes);
            assert!(read_datagram(bytes.freeze()).is_ok(), "no client could read {datagram:?}");
        }
        let tells_of_others =
            |message: &Control| matches!(message, Control::Joined { .. } | Control::Publish(_));
        assert!(!is_alone || !control.iter().any(tells_of_others), "the roster crossed rooms");
        let publishes = world.get::<InboundStreams>(link).is_some_and(|streams| !streams.0.is_empty());
        assert!(SEATS[seat].1 == Grant::Full || !publishes, "a watch-only client published");
        if close.is_some() {
            self.leave(seat);
        }
    }
}

fn key(seat: usize) -> String {
    format!("{seat:016}")
}

fn control(kind: u8, participant: ParticipantId, script: &mut Script) -> Option<Control> {
    let stream = script.stream();
    Some(match kind {
        5 | 6 => {
            let kind = [MediaKind::Audio, MediaKind::Camera, MediaKind::Screen][usize::from(stream.0 % 3)];
            let height = [720, 360, 180, 1080][usize::from(script.byte() % 4)];
            let mut layers = if kind == MediaKind::Audio {
                Vec::new()
            } else {
                layers_for(kind, height * 16 / 9, height).to_vec()
            };
            let max_rate = if layers.is_empty() { Bitrate::kbps(160) } else { max_rate(&layers) };
            let mut templates = templates(kind, layers.len());
            if let (Some(layer), 0xe0..) = (layers.first_mut(), script.byte()) {
                *layer =
                    LayerSpec::new(script.number(), script.number(), Bitrate::bps(script.number().into()));
                templates.0.rotate_left(1);
            }
            let first_seq = script.number();
            Control::Publish(Publication {
                stream,
                participant,
                kind,
                max_rate,
                first_seq,
                layers,
                templates,
                key_info: None,
                extension: None,
                original: None,
                codec: None,
            })
        }
        7..=9 => {
            let layer = script.byte().checked_sub(32).map(|bits| LayerId::new(bits % 4, bits / 4 % 3));
            Control::Demand {
                stream,
                demand: Demand { layer, pinned: script.byte() > 200, ..Demand::default() },
            }
        }
        10 => match script.byte() % 5 {
            4 => Control::Features { features: Feature::ALL.to_vec() },
            0 => Control::Unpublish { stream },
            1 => Control::Muted { participant, muted: script.byte() > 127 },
            _ => Control::Paused { stream, paused: script.byte() > 127 },
        },
        11 => Control::Quality(QualityMessage::UpgradeResponse {
            id: script.number(),
            accepted: script.byte() > 50,
        }),
        12 => Control::Quality(QualityMessage::Uplink {
            rate: Bitrate::bps(u64::from(script.number()) << (script.byte() % 64)),
        }),
        _ => serde_json::from_slice(script.bytes()).ok()?,
    })
}

fn datagram(kind: u8, client: &mut Client, now: Time, script: &mut Script) -> Datagram {
    let stream = script.stream();
    match kind {
        15 => Datagram::Nack(Nack {
            stream,
            missing: script.bytes().iter().take(8).map(|seq| Seq((*seq).into())).collect(),
        }),
        16 => Datagram::Pli(Pli { stream, spatial: script.number() as u8 }),
        17..=19 => {
            let (base, mut at) = (client.unreported, (now.as_micros() / Feedback::UNIT_MICROS) as u32);
            let mut arrival = |step: u32| {
                at = at.wrapping_add(step);
                (step != 7).then_some(at)
            };
            let arrivals: Vec<_> = (0..script.byte() % 16).map(|_| arrival(script.number())).collect();
            client.unreported = base.plus(arrivals.len() as i32 + i32::from(stream.0) - 4);
            let limit = Bitrate::kbps(u64::from(script.number()) * 500);
            Datagram::Feedback(Feedback { stream: StreamId::WHOLE_LINK, base, arrivals, limit })
        }
        20 | 21 => {
            let first = Seq(client.sent.wrapping_add(2).wrapping_sub(script.number()));
            let (number, mask) = (script.byte(), u64::from(script.number()) << 1 | 1);
            let mut sum = script.bytes().to_vec();
            sum.resize(Parity::MAX_SUM, 0);
            Datagram::Parity(
                TransportSeq(client.sent as u16),
                Parity { stream, number, first, mask, sum: sum.into() },
            )
        }
        _ => {
            client.sent = client.sent.wrapping_add(script.number());
            let (sent, shape) = (client.sent, script.byte());
            let fragment = (!stream.0.is_multiple_of(3)).then(|| fragment(client, script));
            let hop = Hop {
                stream,
                transport: TransportSeq(sent as u16),
                seq: Seq(sent),
                top: shape % 3,
                resend: shape > 240,
            };
            let captured = Timestamp((now.as_micros() / 1000) as u32).plus(script.number() as i32);
            let payload = vec![0; usize::from(shape) * 4].into();
            Datagram::Media(
                hop,
                Arc::new(MediaPacket { captured, level: AudioLevel(shape / 2), fragment, payload }),
            )
        }
    }
}

/// With all its bits zero it is a whole base frame of a keyframe.
fn fragment(client: &mut Client, script: &mut Script) -> Fragment {
    let bits = script.byte();
    let is = |bit: u8| bits & 1 << bit != 0;
    client.picture = client.picture.wrapping_add(script.number() / 4);
    let frame = FrameNumber(client.picture.wrapping_mul(4)).plus(if is(0) {
        i32::from(script.byte() as i8) % 12
    } else {
        0
    });
    let descriptor = Descriptor {
        template: if is(1) { script.byte() % 16 } else { 0 },
        frame,
        dependencies: (!is(2))
            .then(|| if is(3) { [script.number() as u8].into_iter().collect() } else { Differences::new() }),
        indications: Indications(if is(4) {
            u16::from_le_bytes([script.byte(), script.byte()])
        } else {
            0xaaa
        }),
        chains: if is(5) { [(); 3].map(|()| script.number() as u8) } else { [0; 3] },
    };
    Fragment { descriptor, index: if is(6) { script.number() as u16 } else { 0 }, is_end: !is(7) }
}
