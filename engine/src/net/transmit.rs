//! From each link's outbox to the socket. All that a link has leaves in as few sends as possible.

use std::sync::Arc;

use bevy_ecs::prelude::*;
use bytes::BytesMut;
use tactus_components::{Awake, Clock, Counters, Datagram, DropReason, Outbox, PACKET_ROOM};

use super::endpoint::Sender;
use super::socket::Socket;
use super::wire::write_datagram;
use super::{Quic, Transport};

/// Datagrams are cut from a block of this size, which is used again once quinn has let go of them.
const ARENA_BYTES: usize = 64 * 1024;

/// On a link that does not use its node's socket.
#[derive(Component)]
pub(crate) struct OwnSocket(pub Arc<dyn Socket>);

/// Buffers that are kept from run to run. They hold no state.
#[derive(Default)]
pub(crate) struct Scratch {
    datagrams: BytesMut,
    packets: Vec<u8>,
}

pub(crate) fn transmit(
    clock: Res<Clock>,
    transport: Res<Transport>,
    mut awake: ResMut<Awake>,
    mut counters: ResMut<Counters>,
    mut links: Query<(&mut Quic, &mut Outbox, Option<&OwnSocket>)>,
    mut scratch: Local<Scratch>,
) {
    awake.sending.sort_unstable();
    awake.sending.dedup();
    for &link in &awake.sending {
        if let Ok((mut quic, mut outbox, own)) = links.get_mut(link) {
            queue_datagrams(&mut quic, &mut outbox, &mut scratch.datagrams, &mut counters);
            let own = own.map(|own| transport.sender.through(Arc::clone(&own.0)));
            outbox.blocked = flush(
                &mut quic,
                own.as_ref().unwrap_or(&transport.sender),
                &clock,
                &mut scratch.packets,
                &mut counters,
            );
        }
    }
}

fn queue_datagrams(quic: &mut Quic, outbox: &mut Outbox, arena: &mut BytesMut, counters: &mut Counters) {
    // Media goes first, since only the last packet of a batch may be smaller than the others.
    let is_numbered =
        |datagram: &&Datagram| matches!(datagram, Datagram::Media(..) | Datagram::Padding { .. });
    let media = outbox.datagrams.iter().filter(is_numbered);
    for datagram in media.chain(outbox.datagrams.iter().filter(|datagram| !is_numbered(datagram))) {
        if arena.capacity() < PACKET_ROOM {
            arena.reserve(ARENA_BYTES);
        }
        write_datagram(datagram, arena);
        if matches!(datagram, Datagram::Feedback(_)) {
            counters.report_bytes_sent += arena.len() as u64;
        }
        // Behind a blocked connection a report or a request would only grow stale.
        let bytes = arena.split().freeze();
        if (outbox.blocked && !is_numbered(&datagram) && is_backed_up(quic))
            || quic.connection.datagrams().send(bytes, false).is_err()
        {
            counters.drop(DropReason::QueueFull);
        }
    }
    outbox.datagrams.clear();
}

/// Sends all that QUIC will let go, and returns whether it kept any datagram back.
fn flush(
    quic: &mut Quic,
    sender: &Sender,
    clock: &Clock,
    buffer: &mut Vec<u8>,
    counters: &mut Counters,
) -> bool {
    let (now, segments) = (sender.instant(clock.now()), sender.socket.max_segments());
    loop {
        buffer.clear();
        let Some(transmit) = quic.connection.poll_transmit(now, segments, buffer) else { break };
        if sender.send(&transmit, buffer).is_err() {
            counters.drop(DropReason::Socket);
        }
    }
    quic.queued_bytes() > 0
}

fn is_backed_up(quic: &mut Quic) -> bool {
    quic.queued_bytes() > 8 * PACKET_ROOM
}
