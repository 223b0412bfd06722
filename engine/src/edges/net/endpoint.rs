//! The QUIC endpoint that a node's links share, and how its connections are set up.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV4};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bevy_ecs::prelude::*;
use quinn_proto::{
    AckFrequencyConfig, ClientConfig, ConnectError, ConnectionHandle, Endpoint, EndpointConfig, IdleTimeout,
    RandomConnectionIdGenerator, ServerConfig, TransportConfig, VarInt,
};
use ring::hmac;
use tactus_components::{Link, Time};

use super::tunnel::{TunnelSet, is_tunnel};
use super::{Listener, Quic, congestion};
use crate::edges::access::{Pin, client_crypto};
use crate::edges::platform::Edge;
use crate::edges::platform::Socket;
use crate::edges::threads::{Hint, ThisThread, ThreadIds, is_sibling};

/// A participant who vanishes is removed after this long. A client dials again sooner.
const IDLE_TIMEOUT_MS: u32 = 8000;

/// Shorter than QUIC's default of 333 ms, so that a lost first packet costs a caller little.
const INITIAL_RTT: Duration = Duration::from_millis(70);

/// Acknowledgements only keep QUIC's books, since our own feedback drives the estimate. So they
/// are asked for rarely, and mostly ride along with that feedback.
const ACK_EVERY_PACKETS: u32 = 64;
const ACK_DELAY: Duration = Duration::from_millis(100);

/// QUIC takes a packet for lost when this many later ones are acknowledged, or after this many round
/// trips. Its defaults of 3 and 9/8 would resend control messages on a path that only reorders.
const REORDERED_PACKETS: u32 = 64;
const REORDERED_ROUND_TRIPS: f32 = 1.5;

/// Long enough that no two of a relay's connections collide or can be guessed, and it is on every packet.
pub(crate) const CONNECTION_ID_BYTES: usize = 6;

/// Bytes of control messages in flight, each way.
const CONTROL_WINDOW: u32 = 64 * 1024;

/// Datagrams are taken out as they come, and wait in our own pacer on the way out.
const DATAGRAM_BUFFER: usize = 256 * 1024;

/// Where QUIC is told that the far end of a movable link is, since it lets no server change its address.
const FIXED_PEER: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::new(192, 0, 2, 1), 1));

#[derive(Resource)]
pub(crate) struct Transport {
    pub(super) endpoint: Endpoint,
    pub(super) sender: Sender,
    /// Each connection's link, by its handle.
    links: Vec<Option<Entity>>,
    /// What every packet is taken to come from, on a node whose links are movable.
    pub(super) fixed_peer: Option<SocketAddr>,
    /// Where a client's movable links are going.
    pub hint: Option<Hint>,
}

/// The way out to the network, and the clock as quinn counts it.
pub(super) struct Sender {
    pub socket: Arc<dyn Socket>,
    pub tunnels: TunnelSet,
    thread: Option<ThisThread>,
    epoch: Instant,
}

impl Sender {
    pub fn instant(&self, time: Time) -> Instant {
        self.epoch + Duration::from_micros(time.as_micros())
    }

    pub fn now(&self) -> Option<Time> {
        Some(Time::ZERO + self.socket.now()?.saturating_duration_since(self.epoch))
    }

    pub fn send(&self, transmit: &quinn_proto::Transmit, buffer: &[u8]) -> io::Result<()> {
        self.send_on(&*self.socket, transmit, buffer)
    }

    /// Sends on `udp`, or to the tunnel or the thread that the destination names.
    pub fn send_on(
        &self,
        udp: &dyn Socket,
        transmit: &quinn_proto::Transmit,
        buffer: &[u8],
    ) -> io::Result<()> {
        let quinn_proto::Transmit { destination, ecn, size, segment_size, src_ip } = *transmit;
        let socket: &dyn Socket = if is_tunnel(destination) {
            self.tunnels.get(destination).ok_or(io::ErrorKind::NotConnected)?
        } else if let Some(thread) = self.thread.as_ref().filter(|_| is_sibling(destination)) {
            thread
        } else {
            udp
        };
        socket.send(&quinn_udp::Transmit {
            destination,
            ecn: ecn.and_then(|ecn| quinn_udp::EcnCodepoint::from_bits(ecn as u8)),
            contents: &buffer[..size],
            segment_size,
            src_ip,
        })
    }
}

impl Transport {
    /// With a `listener` the endpoint accepts connections as well as making them.
    pub fn new(edge: &Edge, listener: Option<&Listener>, seed: [u8; 32]) -> Self {
        let (reset_key, thread) = listener.map_or((seed, None), |it| (it.reset_key(), it.thread.cloned()));
        let mut config = EndpointConfig::new(Arc::new(hmac::Key::new(hmac::HMAC_SHA256, &reset_key)));
        config.cid_generator(|| Box::new(RandomConnectionIdGenerator::new(CONNECTION_ID_BYTES)));
        if let Some(ids) = thread.as_ref().map(ThreadIds::of) {
            // Packets are steered by their first bytes, so QUIC's must not look like WebRTC's.
            config.cid_generator(move || Box::new(ids)).grease_quic_bit(false);
        }
        config.rng_seed(edge.seed.map(|_| seed)).min_reset_interval(Duration::from_micros(100));
        let server = listener.map(|Listener { identity, .. }| {
            let mut server = ServerConfig::with_crypto(identity.server_crypto());
            server.transport_config(transport_config()).incoming_buffer_size(16 * 1024);
            Arc::new(server)
        });
        let sender = Sender {
            socket: Arc::clone(&edge.socket),
            tunnels: TunnelSet::new(edge),
            thread,
            epoch: edge.epoch,
        };
        let endpoint = Endpoint::new(Arc::new(config), server, false, None);
        Self { endpoint, sender, links: Vec::new(), fixed_peer: None, hint: None }
    }

    pub const fn tunnels(&mut self) -> &mut TunnelSet {
        &mut self.sender.tunnels
    }

    pub fn instant(&self, time: Time) -> Instant {
        self.sender.instant(time)
    }

    pub fn max_segments(&self) -> usize {
        self.sender.socket.max_segments()
    }

    /// Sends packets that are not QUIC's, each of `size` bytes but for the last.
    pub fn send_packets(
        &self,
        destination: SocketAddr,
        src_ip: Option<IpAddr>,
        bytes: &[u8],
        size: usize,
    ) -> io::Result<()> {
        let segment_size = (bytes.len() > size).then_some(size);
        self.sender.send(
            &quinn_proto::Transmit { destination, ecn: None, size: bytes.len(), segment_size, src_ip },
            bytes,
        )
    }

    /// Begins a connection to the holder of `pin`, and returns its link.
    pub fn dial(
        &mut self,
        address: SocketAddr,
        pin: Pin,
        hint: Option<Hint>,
        now: Time,
        commands: &mut Commands,
    ) -> Result<Entity, ConnectError> {
        let quic = self.connect(address, pin, hint, now)?;
        Ok(self.spawn_link(quic, now, commands))
    }

    /// The same, for a link that can [migrate](Self::migrate). A node's links must all be of one kind.
    pub fn dial_movable(
        &mut self,
        address: SocketAddr,
        pin: Pin,
        now: Time,
        commands: &mut Commands,
    ) -> Result<Entity, ConnectError> {
        if !is_tunnel(address) && (address.port() == 0 || address.ip().is_unspecified()) {
            return Err(ConnectError::InvalidRemoteAddress(address));
        }
        let mut quic = self.connect(FIXED_PEER, pin, self.hint, now)?;
        (quic.destination, self.fixed_peer) = (Some(address), Some(FIXED_PEER));
        Ok(self.spawn_link(quic, now, commands))
    }

    /// Sends a movable link's packets to `address` from now on. The relay follows when it sees one.
    pub fn migrate(&self, quic: &mut Quic, address: SocketAddr, now: Time) {
        quic.destination = Some(address);
        quic.connection.path_changed(self.sender.instant(now));
        quic.connection.local_address_changed();
    }

    fn connect(
        &mut self,
        address: SocketAddr,
        pin: Pin,
        hint: Option<Hint>,
        now: Time,
    ) -> Result<Quic, ConnectError> {
        let mut config = ClientConfig::new(client_crypto(pin));
        config.transport_config(transport_config());
        if let Some(hint) = hint {
            config.initial_dst_cid_provider(Arc::new(move || hint.conceal(pin)));
        }
        let (handle, connection) =
            self.endpoint.connect(self.sender.instant(now), config, address, "tactus")?;
        Ok(Quic::new(handle, connection))
    }

    pub(super) fn spawn_link(&mut self, quic: Quic, now: Time, commands: &mut Commands) -> Entity {
        let handle = quic.handle;
        let link = commands.spawn((Link::new(now), quic)).id();
        self.links.resize(self.links.len().max(handle.0 + 1), None);
        self.links[handle.0] = Some(link);
        link
    }

    pub(super) fn link(&self, handle: ConnectionHandle) -> Option<Entity> {
        *self.links.get(handle.0)?
    }
}

fn transport_config() -> Arc<TransportConfig> {
    let mut acks = AckFrequencyConfig::default();
    // Loss is no reason to acknowledge at once either.
    acks.ack_eliciting_threshold(ACK_EVERY_PACKETS.into())
        .max_ack_delay(Some(ACK_DELAY))
        .reordering_threshold(0_u32.into());
    let mut config = TransportConfig::default();
    config
        .max_concurrent_bidi_streams(1_u32.into())
        .max_concurrent_uni_streams(0_u32.into())
        .stream_receive_window(CONTROL_WINDOW.into())
        .receive_window(CONTROL_WINDOW.into())
        .send_window(CONTROL_WINDOW.into())
        .max_idle_timeout(Some(IdleTimeout::from(VarInt::from_u32(IDLE_TIMEOUT_MS))))
        .initial_rtt(INITIAL_RTT)
        .packet_threshold(REORDERED_PACKETS)
        .time_threshold(REORDERED_ROUND_TRIPS)
        // Packets stay at QUIC's minimum of 1200 bytes, so no path's MTU can surprise a call.
        .mtu_discovery_config(None)
        .ack_frequency_config(Some(acks))
        .datagram_receive_buffer_size(Some(DATAGRAM_BUFFER))
        .datagram_send_buffer_size(DATAGRAM_BUFFER)
        .congestion_controller_factory(congestion::factory());
    Arc::new(config)
}
