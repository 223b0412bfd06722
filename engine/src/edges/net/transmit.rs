//! From each link's outbox to the socket. All that a link has leaves in as few sends as possible.

use std::collections::BTreeSet;
use std::sync::Arc;

use bevy_ecs::prelude::*;
use bevy_tasks::{TaskPool, TaskPoolBuilder};
use bytes::BytesMut;
use tactus_components::{Awake, Clock, Counters, Datagram, DropReason, Outbox, PACKET_ROOM, SentLog, Time};

use super::endpoint::Sender;
use super::wire::write_datagram;
use super::{Quic, Transport};
use crate::edges::platform::Socket;

/// Datagrams are cut from a block of this size, which is used again once quinn has let go of them.
const ARENA_BYTES: usize = 64 * 1024;

/// On a link that does not use its node's socket.
#[derive(Component)]
pub(crate) struct OwnSocket(pub Arc<dyn Socket>);

/// Waking another thread costs about as much as serving this many links.
const LINKS_PER_THREAD: usize = 16;

/// Encrypting and sending are most of a relay's work, and each link's is its own. On a machine with
/// several cores these threads share it with the schedule's.
#[derive(Resource)]
pub(crate) struct SendThreads(TaskPool);

impl SendThreads {
    /// More would wait on the part of the schedule that runs alone.
    const MAX: usize = 7;

    pub fn for_this_machine() -> Option<Self> {
        let spare = std::thread::available_parallelism().map_or(0, |cores| cores.get() - 1).min(Self::MAX);
        (spare > 0)
            .then(|| Self(TaskPoolBuilder::new().num_threads(spare).thread_name("send".to_owned()).build()))
    }
}

/// One thread's buffers, kept from run to run, and what it counted in this one.
#[derive(Default)]
pub(crate) struct Scratch {
    datagrams: BytesMut,
    packets: Vec<u8>,
    counters: Counters,
}

type Sending<'a> = (Mut<'a, Quic>, Mut<'a, Outbox>, Mut<'a, SentLog>, Option<&'a OwnSocket>);

pub(crate) fn transmit(
    clock: Res<Clock>,
    transport: Res<Transport>,
    threads: Option<Res<SendThreads>>,
    mut awake: ResMut<Awake>,
    mut counters: ResMut<Counters>,
    mut links: Query<(&mut Quic, &mut Outbox, &mut SentLog, Option<&OwnSocket>)>,
    mut scratches: Local<Vec<Scratch>>,
) {
    if awake.sending.is_empty() {
        return;
    }
    awake.sending.sort_unstable();
    awake.sending.dedup();
    let (sender, now) = (&transport.sender, clock.now());
    let hands = threads
        .as_ref()
        .map_or(1, |it| (awake.sending.len() / LINKS_PER_THREAD).clamp(1, it.0.thread_num() + 1));
    if scratches.len() < hands {
        scratches.resize_with(hands, Scratch::default);
    }
    if let Some(threads) = threads.filter(|_| hands > 1) {
        let unique: BTreeSet<Entity> = awake.sending.iter().copied().collect();
        let mut work: Vec<Sending> = links.iter_many_unique_mut(&unique).flatten().collect();
        let mut shares = work.chunks_mut(unique.len().div_ceil(hands)).zip(scratches.iter_mut());
        let serve = |(share, scratch): (&mut [Sending], &mut Scratch)| {
            share.iter_mut().for_each(|link| send(link, sender, now, scratch))
        };
        let own_share = shares.next();
        threads.0.scope(|scope| {
            shares.for_each(|share| scope.spawn(async move { serve(share) }));
            own_share.into_iter().for_each(serve);
        });
    } else {
        for &link in &awake.sending {
            if let Ok(mut link) = links.get_mut(link) {
                send(&mut link, sender, now, &mut scratches[0]);
            }
        }
    }
    for Scratch { counters: counted, .. } in &mut scratches[..hands] {
        let counted = std::mem::take(counted);
        counters.report_bytes_sent += counted.report_bytes_sent;
        for reason in [DropReason::QueueFull, DropReason::Socket] {
            counters.drop_many(reason, counted.dropped(reason) as usize);
        }
    }
}

fn send((quic, outbox, log, own): &mut Sending, sender: &Sender, now: Time, scratch: &mut Scratch) {
    let socket = own.map_or(&*sender.socket, |own| &*own.0);
    queue_datagrams(quic, outbox, &mut scratch.datagrams, &mut scratch.counters);
    if let Some(leaving) = sender.now() {
        log.left_late(now, leaving);
    }
    outbox.blocked = flush(quic, sender, socket, now, &mut scratch.packets, &mut scratch.counters);
}

fn queue_datagrams(quic: &mut Quic, outbox: &mut Outbox, arena: &mut BytesMut, counters: &mut Counters) {
    // Media goes first, since only the last packet of a batch may be smaller than the others.
    let is_numbered = |datagram: &&Datagram| {
        matches!(datagram, Datagram::Media(..) | Datagram::Parity(..) | Datagram::Padding { .. })
    };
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
    socket: &dyn Socket,
    now: Time,
    buffer: &mut Vec<u8>,
    counters: &mut Counters,
) -> bool {
    let (now, segments) = (sender.instant(now), socket.max_segments());
    loop {
        buffer.clear();
        let Some(transmit) = quic.poll_transmit(now, segments, buffer) else { break };
        if sender.send_on(socket, &transmit, buffer).is_err() {
            counters.drop(DropReason::Socket);
        }
    }
    quic.queued_bytes() > 0
}

fn is_backed_up(quic: &mut Quic) -> bool {
    quic.queued_bytes() > 8 * PACKET_ROOM
}
