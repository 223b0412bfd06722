//! The QUIC endpoint that a node's links share, and how its connections are set up.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bevy_ecs::prelude::*;
use quinn_proto::{
    AckFrequencyConfig, ClientConfig, ConnectError, Connection, ConnectionHandle, Endpoint, EndpointConfig,
    IdleTimeout, RandomConnectionIdGenerator, ServerConfig, TransportConfig, VarInt,
};
use ring::hmac;
use tactus_components::{Link, Time};

use super::{Quic, congestion};
use crate::edges::access::{Identity, Pin, client_crypto};
use crate::edges::platform::Edge;
use crate::edges::platform::Socket;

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
const CONNECTION_ID_BYTES: usize = 6;

/// Bytes of control messages in flight, each way.
const CONTROL_WINDOW: u32 = 64 * 1024;

/// Datagrams are taken out as they come, and wait in our own pacer on the way out.
const DATAGRAM_BUFFER: usize = 256 * 1024;

#[derive(Resource)]
pub(crate) struct Transport {
    pub(super) endpoint: Endpoint,
    pub(super) sender: Sender,
    /// Each connection's link, by its handle.
    links: Vec<Option<Entity>>,
}

/// The way out to the network, and the clock as quinn counts it.
#[derive(Clone)]
pub(super) struct Sender {
    pub socket: Arc<dyn Socket>,
    epoch: Instant,
}

impl Sender {
    pub fn through(&self, socket: Arc<dyn Socket>) -> Self {
        Self { socket, epoch: self.epoch }
    }

    pub fn instant(&self, time: Time) -> Instant {
        self.epoch + Duration::from_micros(time.as_micros())
    }

    pub fn now(&self) -> Option<Time> {
        Some(Time::ZERO + self.socket.now()?.saturating_duration_since(self.epoch))
    }

    pub fn send(&self, transmit: &quinn_proto::Transmit, buffer: &[u8]) -> io::Result<()> {
        let quinn_proto::Transmit { destination, ecn, size, segment_size, src_ip } = *transmit;
        self.socket.send(&quinn_udp::Transmit {
            destination,
            ecn: ecn.and_then(|ecn| quinn_udp::EcnCodepoint::from_bits(ecn as u8)),
            contents: &buffer[..size],
            segment_size,
            src_ip,
        })
    }
}

impl Transport {
    /// With an `identity` the endpoint accepts connections as well as making them.
    pub fn new(edge: &Edge, identity: Option<&Identity>, seed: [u8; 32]) -> Self {
        // A relay that restarts has the same reset key, so it can tell old clients at once that
        // their connections are gone.
        let reset_key = identity.map_or(seed, |identity| identity.derive("stateless reset"));
        let mut config = EndpointConfig::new(Arc::new(hmac::Key::new(hmac::HMAC_SHA256, &reset_key)));
        config.cid_generator(|| Box::new(RandomConnectionIdGenerator::new(CONNECTION_ID_BYTES)));
        config.rng_seed(edge.seed.map(|_| seed)).min_reset_interval(Duration::from_micros(100));
        let server = identity.map(|identity| {
            let mut server = ServerConfig::with_crypto(identity.server_crypto());
            server.transport_config(transport_config()).incoming_buffer_size(16 * 1024);
            Arc::new(server)
        });
        let sender = Sender { socket: Arc::clone(&edge.socket), epoch: edge.epoch };
        Self { endpoint: Endpoint::new(Arc::new(config), server, false, None), sender, links: Vec::new() }
    }

    /// Begins a connection to the holder of `pin`, and returns its link.
    pub fn dial(
        &mut self,
        address: SocketAddr,
        pin: Pin,
        now: Time,
        commands: &mut Commands,
    ) -> Result<Entity, ConnectError> {
        let mut config = ClientConfig::new(client_crypto(pin));
        config.transport_config(transport_config());
        let (handle, connection) =
            self.endpoint.connect(self.sender.instant(now), config, address, "tactus")?;
        Ok(self.spawn_link(handle, connection, now, commands))
    }

    pub(super) fn spawn_link(
        &mut self,
        handle: ConnectionHandle,
        connection: Connection,
        now: Time,
        commands: &mut Commands,
    ) -> Entity {
        let link = commands.spawn((Link::new(now), Quic::new(handle, connection))).id();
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
