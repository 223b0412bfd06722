//! One link's QUIC connection: its timers, its control stream and its end.

use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use bevy_ecs::prelude::*;
use bytes::{Buf, BytesMut};
use quinn_proto::{
    Connection, ConnectionError, ConnectionHandle, Dir, EndpointEvent, Event, StreamEvent, StreamId,
    Transmit, VarInt,
};
use tactus_components::{
    Awake, Behind, Clock, CloseCode, Control, Counters, DropReason, Inbox, Limits, Link, Outbox, Path, Peer,
    SentLog, Serves, Subscriptions, Time, Window,
};

use super::tunnel::{is_tunnel, real_address};
use super::usage::Usage;
use super::wire::{self, ControlError, ControlReader, Cutter, Joiner};
use super::{Draining, Farewell, Transport, congestion};

/// Room for the roster of the largest room. A peer that leaves more unread is not reading at all.
const MAX_UNSENT_CONTROL: usize = 2 * 1024 * 1024;

/// QUIC keeps a closed connection for a time that the peer can stretch to a minute. This is long
/// enough to repeat a lost farewell, and bounds how many closed links there can be.
const MAX_LINGER: Duration = Duration::from_secs(2);

/// A caller pings this often until it has joined. The acknowledgements show up a lost join sooner
/// than QUIC's timer, which starts at three round trips and doubles.
const JOIN_PING: Duration = Duration::from_millis(100);

#[derive(Component)]
#[require(SentLog)]
pub(crate) struct Quic {
    pub(super) handle: ConnectionHandle,
    pub connection: Connection,
    /// Where a movable link's packets go.
    pub(super) destination: Option<SocketAddr>,
    /// The address of this machine at which a client came out of its tunnel. QUIC knows only the first.
    pub(super) source: Option<IpAddr>,
    /// Packets that the socket had no room for. They leave before any others.
    pub(super) refused: Option<Box<(Transmit, Vec<u8>)>>,
    pub(super) cutter: Cutter,
    pub(super) joiner: Joiner,
    stream: Option<StreamId>,
    reader: ControlReader,
    unsent: BytesMut,
    /// How much of its burst a client has used. A relay is not limited, and has `None`.
    pub(super) usage: Option<Usage>,
    /// The room in QUIC's datagram queue when it is empty.
    queue_room: usize,
    /// It is to be closed without waiting for its handshake.
    pub(super) is_dismissed: bool,
    closed_at: Time,
}

/// On a link that has ended. It stays until QUIC has finished with it, and carries nothing more.
#[derive(Component, Debug)]
pub(crate) struct Closed(pub ConnectionError);

impl Quic {
    pub(super) fn new(handle: ConnectionHandle, mut connection: Connection) -> Self {
        let queue_room = connection.datagrams().send_buffer_space();
        let usage = connection.side().is_server().then(Usage::default);
        Self {
            handle,
            connection,
            destination: None,
            source: None,
            refused: None,
            cutter: Cutter::default(),
            joiner: Joiner::default(),
            stream: None,
            reader: ControlReader::default(),
            unsent: BytesMut::new(),
            usage,
            queue_room,
            is_dismissed: false,
            closed_at: Time::ZERO,
        }
    }

    /// Where its packets go, which may be a tunnel.
    pub(super) fn destination(&self) -> SocketAddr {
        self.destination.unwrap_or_else(|| self.connection.remote_address())
    }

    /// Where its peer is.
    pub fn peer_address(&self) -> SocketAddr {
        real_address(self.destination())
    }

    /// Changes whenever the peer acknowledges something new.
    pub fn acknowledgements(&self) -> u64 {
        congestion::acknowledgements(&self.connection)
    }

    pub(super) fn poll_transmit(
        &mut self,
        now: Instant,
        segments: usize,
        buffer: &mut Vec<u8>,
    ) -> Option<Transmit> {
        let transmit = self.connection.poll_transmit(now, segments, buffer)?;
        let destination = self.destination.unwrap_or(transmit.destination);
        Some(Transmit { destination, src_ip: self.source.or(transmit.src_ip), ..transmit })
    }

    fn is_waiting_for_welcome(&self) -> bool {
        self.connection.side().is_client() && !self.connection.is_handshaking()
    }

    /// The size of the datagrams that QUIC has taken and not sent.
    pub(super) fn queued_bytes(&mut self) -> usize {
        self.queue_room - self.connection.datagrams().send_buffer_space()
    }

    /// Handles what QUIC has to tell. Returns whether there is more to read, and any end.
    fn poll_events(&mut self) -> (bool, Option<ConnectionError>) {
        let (mut is_readable, mut end) = (false, None);
        while let Some(event) = self.connection.poll() {
            match event {
                Event::Connected if self.connection.side().is_client() => {
                    self.stream = self.connection.streams().open(Dir::Bi)
                }
                Event::Stream(StreamEvent::Opened { dir: Dir::Bi })
                    if self.stream.is_none() && self.connection.side().is_server() =>
                {
                    self.stream = self.connection.streams().accept(Dir::Bi);
                    is_readable = true;
                }
                Event::Stream(StreamEvent::Readable { .. }) => is_readable = true,
                Event::ConnectionLost { reason } => end = Some(reason),
                _ => {}
            }
        }
        (is_readable, end)
    }

    fn read_control(
        &mut self,
        limits: &Limits,
        inbox: &mut Vec<Control>,
        outbox: &mut Outbox,
        counters: &mut Counters,
    ) {
        if let Some(stream) = self.stream
            && let Ok(mut chunks) = self.connection.recv_stream(stream).read(true)
        {
            while let Ok(Some(chunk)) = chunks.next(usize::MAX) {
                self.reader.extend(&chunk.bytes);
            }
        }
        while let Some(message) = self.reader.next(limits.message_bytes) {
            if self.usage.as_mut().is_some_and(|usage| !usage.admit_message(message.as_ref().ok(), limits)) {
                return;
            }
            match message {
                Ok(message) => inbox.push(message),
                Err(ControlError::Malformed) => counters.drop(DropReason::Malformed),
                Err(ControlError::TooLong) => {
                    let reason =
                        format!("a message is too long (limit message_bytes = {})", limits.message_bytes);
                    return outbox.close(CloseCode::Violation, reason);
                }
            }
        }
    }
}

pub(crate) fn poll_connections(
    clock: Res<Clock>,
    limits: Res<Limits>,
    draining: Option<Res<Draining>>,
    mut transport: ResMut<Transport>,
    mut awake: ResMut<Awake>,
    mut counters: ResMut<Counters>,
    mut links: Query<(
        Entity,
        &Link,
        &mut Quic,
        &mut Inbox,
        &mut Outbox,
        &mut Path,
        &Window,
        Option<&Peer>,
        Has<Closed>,
    )>,
    mut commands: Commands,
) {
    let now = transport.sender.instant(clock.now());
    let join_time = Duration::from_secs(limits.join_seconds);
    for (entity, link, quic, mut inbox, mut outbox, mut path, window, peer, is_closed) in &mut links {
        let quic = quic.into_inner();
        if quic.connection.poll_timeout().is_some_and(|due| due <= now) {
            quic.connection.handle_timeout(now);
            awake.sending.push(entity);
        }
        while let Some(event) = quic.connection.poll_endpoint_events() {
            if let Some(answer) = transport.endpoint.handle_event(quic.handle, event) {
                quic.connection.handle_event(answer);
                awake.sending.push(entity);
            }
        }
        if is_closed {
            continue;
        }
        if peer == Some(&Peer::Trunk) {
            quic.usage = None;
        }
        let (is_readable, mut end) = quic.poll_events();
        if is_readable && outbox.close.is_none() {
            quic.read_control(&limits, &mut inbox.control, &mut outbox, &mut counters);
            awake.sending.push(entity);
        }
        if let Some(Err(reason)) = quic.usage.as_mut().map(|usage| usage.tick(&limits)) {
            outbox.close(CloseCode::Violation, reason);
        }

        if peer.is_none() && quic.is_waiting_for_welcome() && clock.is_turn_of(entity, JOIN_PING) {
            quic.connection.ping();
            awake.sending.push(entity);
        }
        let is_overdue = peer.is_none() && clock.now() - link.opened() > join_time;
        if let Some(Draining(code, reason)) = draining.as_deref() {
            outbox.close(*code, *reason);
        } else if is_overdue {
            quic.is_dismissed = true;
            outbox.close(
                CloseCode::Busy,
                format!("joining took too long (limit join_seconds = {})", limits.join_seconds),
            );
        }
        // A caller can be told why only once the handshake is done.
        let may_close =
            !quic.connection.is_handshaking() || quic.connection.side().is_client() || quic.is_dismissed;
        if let Some((code, reason)) = outbox.close.as_ref().filter(|_| end.is_none() && may_close) {
            quic.connection.close(now, VarInt::from_u32(*code as u32), reason.clone().into());
            awake.sending.push(entity);
            end = Some(ConnectionError::LocallyClosed);
            if draining.is_some() && peer.is_some() {
                commands.entity(entity).insert(Farewell::new(clock.now()));
            }
        }
        if let Some(end) = end {
            let cause = outbox.close.as_ref().map_or_else(|| end.to_string(), |(_, reason)| reason.clone());
            let address = tracing::field::display(quic.peer_address());
            if matches!(peer, Some(Peer::Client { .. })) {
                tracing::info!(address, ?cause, "a client has gone");
            } else {
                tracing::debug!(address, ?cause, "link closed");
            }
            quic.closed_at = clock.now();
            (quic.reader, quic.unsent) = Default::default();
            let mut link = commands.entity(entity);
            link.remove::<(Peer, Serves)>()
                .despawn_related::<Subscriptions>()
                .despawn_related::<Behind>()
                .insert(Closed(end));
            continue;
        }
        path.is_marked = congestion::set_window(&quic.connection, *window, now);
        (path.rtt, path.min_rtt) = (quic.connection.rtt(), quic.connection.min_rtt());
        path.is_tunnelled = is_tunnel(quic.destination());
        path.window = quic.connection.congestion_state().metrics().congestion_window;
    }
}

pub(crate) fn write_control(
    mut awake: ResMut<Awake>,
    mut links: Query<(Entity, &mut Quic, &mut Outbox), Without<Closed>>,
) {
    for (link, quic, mut outbox) in &mut links {
        let quic = quic.into_inner();
        for message in outbox.control.drain(..) {
            quic.usage.iter_mut().for_each(|usage| usage.note_sent(&message));
            wire::write_control(&message, &mut quic.unsent);
        }
        if let Some(stream) = quic.stream.filter(|_| !quic.unsent.is_empty())
            && let Ok(written) = quic.connection.send_stream(stream).write(&quic.unsent)
        {
            quic.unsent.advance(written);
            if quic.unsent.is_empty() {
                (quic.unsent, outbox.control) = Default::default();
            }
            awake.sending.push(link);
        }
        if quic.unsent.len() > MAX_UNSENT_CONTROL {
            outbox.close(CloseCode::Busy, "control messages are not being read");
        }
        if outbox.blocked {
            awake.sending.push(link);
        }
    }
}

pub(crate) fn remove_drained(
    clock: Res<Clock>,
    mut transport: ResMut<Transport>,
    mut links: Query<(Entity, &mut Quic), (With<Closed>, Without<Farewell>)>,
    mut commands: Commands,
) {
    let is_over = |quic: &Quic| quic.connection.is_drained() || clock.now() - quic.closed_at > MAX_LINGER;
    for (link, mut quic) in links.iter_mut().filter(|(_, quic)| is_over(quic)) {
        while let Some(event) = quic.connection.poll_endpoint_events() {
            transport.endpoint.handle_event(quic.handle, event);
        }
        if !quic.connection.is_drained() {
            transport.endpoint.handle_event(quic.handle, EndpointEvent::drained());
        }
        commands.entity(link).despawn();
    }
}
