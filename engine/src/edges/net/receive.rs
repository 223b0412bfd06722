//! From packets at the socket to datagrams in each link's inbox.

use std::net::{IpAddr, SocketAddr};

use bevy_ecs::prelude::*;
use bytes::{Bytes, BytesMut};
use quinn_proto::{DatagramEvent, EcnCodepoint, Incoming};
use tactus_components::{Awake, Clock, Counters, DropReason, Inbox, Limits, Path, Time};

use super::gather::{Gathering, Sealed};
use super::tunnel::is_tunnel;
use super::usage::Usage;
use super::wire::read_datagram;
use super::{Quic, Transport};

pub(crate) struct Packet {
    /// When it reached the socket.
    pub at: Time,
    pub from: SocketAddr,
    /// Which of this machine's addresses it came to, so that the answer can come from the same.
    pub to: Option<IpAddr>,
    pub ecn: Option<quinn_udp::EcnCodepoint>,
    pub data: BytesMut,
}

/// What has come in and is not yet handled.
#[derive(Resource, Default)]
pub(crate) struct Arriving {
    packets: Vec<Packet>,
    overflowed: usize,
    malformed: usize,
    /// Attempts to connect, which wait for the tick.
    pub(super) callers: Vec<Incoming>,
}

impl Arriving {
    /// A tick's worth for a busy relay that forwards only on the tick.
    const MAX_PACKETS: usize = 16_384;
    pub(super) const MAX_CALLERS: usize = 2048;
    /// Peers are told in the handshake to send less than this.
    pub(super) const MAX_PACKET_BYTES: usize = 1500;

    pub fn push(&mut self, packet: Packet) {
        if packet.data.len() > Self::MAX_PACKET_BYTES || !can_be_answered(packet.from) {
            self.malformed += 1;
        } else if self.packets.len() < Self::MAX_PACKETS {
            self.packets.push(packet);
        } else {
            self.overflowed += 1;
        }
    }

    /// Offers `take` each packet, and leaves those that it turns down.
    pub fn take_where(&mut self, mut take: impl FnMut(&Packet) -> bool) {
        self.packets.retain(|packet| !take(packet));
    }
}

fn can_be_answered(from: SocketAddr) -> bool {
    is_tunnel(from) || !(from.port() == 0 || from.ip().is_unspecified() || from.ip().is_multicast())
}

/// Adds what has come over TCP to what came to the socket.
pub(crate) fn collect_tunnels(
    clock: Res<Clock>,
    limits: Res<Limits>,
    mut arriving: ResMut<Arriving>,
    mut transport: ResMut<Transport>,
) {
    transport.tunnels().collect(clock.now(), &limits, &mut arriving);
}

pub(crate) fn receive_packets(
    clock: Res<Clock>,
    arriving: ResMut<Arriving>,
    mut transport: ResMut<Transport>,
    mut awake: ResMut<Awake>,
    mut counters: ResMut<Counters>,
    mut gathering: Gathering,
    mut links: Readers,
) {
    let Arriving { packets, overflowed, malformed, callers } = arriving.into_inner();
    counters.drop_many(DropReason::QueueFull, std::mem::take(overflowed));
    counters.drop_many(DropReason::Malformed, std::mem::take(malformed));
    let (mut answer, hold) = (Vec::new(), gathering.hold());
    for Packet { at, from, to, ecn, data } in packets.drain(..) {
        answer.clear();
        let (now, bytes) = (transport.sender.instant(at), data.len());
        let ecn = ecn.and_then(|ecn| EcnCodepoint::from_bits(ecn as u8));
        let from = transport.fixed_peer.unwrap_or(from);
        match transport.endpoint.handle(now, from, to, ecn, data, &mut answer) {
            Some(DatagramEvent::ConnectionEvent(handle, event)) => {
                let Some(link) = transport.link(handle) else { continue };
                let packet = Sealed { link, at, to, bytes, event };
                gathering.add(packet, hold, |it| open(it, &mut links, &mut awake, &mut counters));
            }
            Some(DatagramEvent::NewConnection(caller)) if callers.len() < Arriving::MAX_CALLERS => {
                callers.push(caller)
            }
            Some(DatagramEvent::NewConnection(caller)) => {
                counters.drop(DropReason::QueueFull);
                transport.endpoint.ignore(caller);
            }
            Some(DatagramEvent::Response(transmit)) => {
                transport
                    .sender
                    .send(&transmit, &answer)
                    .unwrap_or_else(|_| counters.drop(DropReason::Socket));
            }
            None => {}
        }
    }
    gathering.release(clock.now(), |it| open(it, &mut links, &mut awake, &mut counters));
}

type Readers<'w, 's> = Query<'w, 's, (&'static mut Quic, &'static mut Inbox, &'static mut Path)>;

/// Decrypts a packet, and puts its datagrams in its link's inbox.
fn open(packet: Sealed, links: &mut Readers, awake: &mut Awake, counters: &mut Counters) {
    let Sealed { link, at, to, bytes: packet_bytes, event } = packet;
    let Ok((mut quic, mut inbox, mut path)) = links.get_mut(link) else { return };
    quic.connection.handle_event(event);
    path.last_heard = at;
    if path.is_tunnelled && to.is_some() && quic.connection.side().is_server() {
        quic.source = to;
    }
    let Quic { connection, joiner, usage, .. } = &mut *quic;
    // Only relays send pieces. From a client, each counts against its limit and is malformed.
    let is_from_relay = usage.is_none();
    while let Some(bytes) = connection.datagrams().recv() {
        let mut take = |bytes| {
            if !usage.as_mut().is_none_or(Usage::admit_datagram) {
                counters.drop(DropReason::Flood);
            } else if let Ok(datagram) = read_datagram(unpin(bytes, packet_bytes)) {
                inbox.datagrams.push((at, datagram));
            } else {
                counters.drop(DropReason::Malformed);
            }
        };
        if is_from_relay {
            joiner.join(bytes, take).unwrap_or_else(|_| counters.drop(DropReason::Malformed));
        } else {
            take(bytes);
        }
    }
    if awake.receiving.last() != Some(&link) {
        awake.receiving.push(link);
        awake.sending.push(link);
    }
}

/// A datagram is a slice that keeps its whole packet in memory, while caches count only its own
/// size. So one that is a small part of its packet is copied out.
fn unpin(datagram: Bytes, packet_bytes: usize) -> Bytes {
    if datagram.len() < packet_bytes / 4 { Bytes::copy_from_slice(&datagram) } else { datagram }
}
