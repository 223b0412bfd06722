//! From each link's outbox to the socket. All that a link has leaves in as few sends as possible.

use std::io;
use std::sync::Arc;

use bevy_ecs::prelude::*;
use bytes::{Bytes, BytesMut};
use quinn_proto::Transmit;
use tactus_components::{Awake, Clock, Counters, Datagram, DropReason, Outbox, PACKET_ROOM, SentLog, Time};

use super::endpoint::Sender;
use super::tunnel::is_tunnel;
use super::wire::write_datagram;
use super::{Arriving, Quic, Transport};
use crate::edges::platform::Socket;

/// Datagrams are cut from a block of this size, which is used again once quinn has let go of them.
const ARENA_BYTES: usize = 16 * 1024;

/// On a link that does not use its node's socket.
#[derive(Component)]
pub(crate) struct OwnSocket(pub Arc<dyn Socket>);

/// Buffers that are kept from run to run.
#[derive(Default)]
pub(crate) struct Scratch {
    datagram: BytesMut,
    arena: BytesMut,
    packets: Vec<u8>,
}

pub(crate) fn transmit(
    clock: Res<Clock>,
    transport: Res<Transport>,
    mut awake: ResMut<Awake>,
    mut counters: ResMut<Counters>,
    mut links: Query<(&mut Quic, &mut Outbox, &mut SentLog, Option<&OwnSocket>)>,
    mut scratch: Local<Scratch>,
) {
    awake.sending.sort_unstable();
    awake.sending.dedup();
    let (sender, now) = (&transport.sender, clock.now());
    for &link in &awake.sending {
        let Ok((mut quic, mut outbox, mut log, own)) = links.get_mut(link) else { continue };
        if outbox.is_held {
            continue;
        }
        let has_datagrams = !outbox.datagrams.is_empty();
        if std::mem::take(&mut outbox.may_cut) && outbox.datagrams.len() > 1 {
            queue_pieces(&mut quic, &outbox, &mut scratch, &mut counters);
        } else {
            queue_datagrams(&mut quic, &outbox, &mut scratch.arena, &mut counters);
        }
        outbox.datagrams.clear();
        if has_datagrams && let Some(leaving) = sender.now() {
            log.left_late(now, leaving);
        }
        let socket = own.map_or(&*sender.socket, |own| &*own.0);
        outbox.blocked = flush(&mut quic, sender, socket, now, &mut scratch.packets, &mut counters);
    }
}

fn queue_pieces(quic: &mut Quic, outbox: &Outbox, scratch: &mut Scratch, counters: &mut Counters) {
    let (Quic { cutter, connection, .. }, Scratch { datagram: whole, arena, .. }) = (quic, scratch);
    let mut refused = 0;
    let mut send = |arena: &mut BytesMut| {
        refused += usize::from(connection.datagrams().send(take_from(arena), false).is_err());
    };
    for datagram in &outbox.datagrams {
        whole.clear();
        write_counted(datagram, whole, counters);
        cutter.add(whole, arena, &mut send);
    }
    send(arena);
    counters.drop_many(DropReason::QueueFull, refused);
}

fn write_counted(datagram: &Datagram, out: &mut BytesMut, counters: &mut Counters) {
    write_datagram(datagram, out);
    if matches!(datagram, Datagram::Feedback(_)) {
        counters.report_bytes_sent += out.len() as u64;
    }
}

/// Takes what has been written, and leaves room for a packet more.
fn take_from(arena: &mut BytesMut) -> Bytes {
    let bytes = arena.split().freeze();
    if arena.capacity() < Arriving::MAX_PACKET_BYTES {
        arena.reserve(ARENA_BYTES);
    }
    bytes
}

fn queue_datagrams(quic: &mut Quic, outbox: &Outbox, arena: &mut BytesMut, counters: &mut Counters) {
    // Media goes first, since only the last packet of a batch may be smaller than the others.
    let is_numbered = |datagram: &&Datagram| {
        matches!(datagram, Datagram::Media(..) | Datagram::Parity(..) | Datagram::Padding { .. })
    };
    let media = outbox.datagrams.iter().filter(is_numbered);
    for datagram in media.chain(outbox.datagrams.iter().filter(|datagram| !is_numbered(datagram))) {
        write_counted(datagram, arena, counters);
        // Behind a blocked connection a report or a request would only grow stale.
        let bytes = take_from(arena);
        if (outbox.blocked && !is_numbered(&datagram) && is_backed_up(quic))
            || quic.connection.datagrams().send(bytes, false).is_err()
        {
            counters.drop(DropReason::QueueFull);
        }
    }
}

/// Sends all that QUIC will let go, and returns whether it kept any datagram back.
fn flush(
    quic: &mut Quic,
    sender: &Sender,
    socket: &dyn Socket,
    now: Time,
    buffer: &mut Vec<u8>,
    counters: &mut Counters,
) -> bool {
    let (now, segments) = (sender.instant(now), socket.max_segments());
    loop {
        buffer.clear();
        let transmit = if let Some(refused) = quic.refused.take() {
            buffer.extend_from_slice(&refused.1);
            refused.0
        } else if let Some(transmit) = quic.poll_transmit(now, segments, buffer) {
            transmit
        } else {
            break;
        };
        match sender.send_on(socket, &transmit, buffer) {
            Ok(()) => {}
            // A full socket has room again in a moment. A full tunnel holds seconds already.
            Err(error) if error.kind() == io::ErrorKind::WouldBlock && !is_tunnel(transmit.destination) => {
                quic.refused = Some(Box::new((transmit, buffer.clone())));
                return true;
            }
            Err(_) => counters.drop_many(DropReason::Socket, packets_in(&transmit)),
        }
    }
    quic.queued_bytes() > 0
}

fn is_backed_up(quic: &mut Quic) -> bool {
    quic.queued_bytes() > 8 * PACKET_ROOM
}

fn packets_in(transmit: &Transmit) -> usize {
    transmit.segment_size.map_or(1, |segment| transmit.size.div_ceil(segment.max(1)))
}
