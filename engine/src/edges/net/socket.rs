//! Where packets leave and arrive: a UDP socket, or the lab's stand-in for one.

use std::io::{self, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use quinn_udp::{RecvMeta, Transmit, UdpSocketState};
use socket2::{Domain, Protocol, Type};
use tactus_components::Time;

use super::{Arriving, Packet};
use crate::edges::platform::{MAX_SEGMENTS, Socket, unix_time};

/// Asked of the system for each direction. It holds a keyframe on its way to hundreds of viewers.
const BUFFER_BYTES: usize = 8 * 1024 * 1024;

/// With less than this, a relay loses packets whenever it is a few milliseconds behind.
const ENOUGH_BUFFER_BYTES: usize = 2 * 1024 * 1024;

/// The most that the system hands over as one read, when it joins packets.
const READ_BYTES: usize = 64 * 1024;
const READS_PER_CALL: usize = if quinn_udp::BATCH_SIZE < 16 { quinn_udp::BATCH_SIZE } else { 16 };

/// A kernel timestamp older than this means that the wall clock was set, not that a packet waited.
const MAX_WAIT: Duration = Duration::from_secs(1);

pub(crate) struct UdpSocket {
    socket: std::net::UdpSocket,
    state: UdpSocketState,
    local: SocketAddr,
    /// Kept here, since quinn-udp gives up batching for good after any send to a bad address.
    max_segments: AtomicUsize,
    /// False if another thread reads it.
    pub is_read: bool,
}

impl UdpSocket {
    /// An unspecified IPv6 address takes IPv4 as well.
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        Self::bind_with(address, |_| Ok(()))
    }

    pub fn bind_with(
        address: SocketAddr,
        prepare: impl FnOnce(&socket2::Socket) -> io::Result<()>,
    ) -> io::Result<Self> {
        let socket = socket2::Socket::new(Domain::for_address(address), Type::DGRAM, Some(Protocol::UDP))?;
        // Each of these is a wish, and the socket works without it.
        if address.is_ipv6() {
            socket.set_only_v6(false).ok();
        }
        socket.set_recv_buffer_size(BUFFER_BYTES).ok();
        socket.set_send_buffer_size(BUFFER_BYTES).ok();
        prepare(&socket)?;
        socket.bind(&address.into())?;
        Self::new(socket.into(), true)
    }

    /// The same socket, for a thread that leaves the reading to another.
    pub fn for_sending(&self) -> io::Result<Self> {
        Self::new(self.try_clone()?, false)
    }

    fn new(socket: std::net::UdpSocket, is_read: bool) -> io::Result<Self> {
        let state = UdpSocketState::new((&socket).into())?;
        let max_segments = state.max_gso_segments().clamp(1, MAX_SEGMENTS).into();
        Ok(Self { state, local: socket.local_addr()?, socket, max_segments, is_read })
    }

    /// Any free port, for both IP versions where the system has both.
    pub fn bind_any() -> io::Result<Self> {
        Self::bind((Ipv6Addr::UNSPECIFIED, 0).into())
            .or_else(|_| Self::bind((Ipv4Addr::UNSPECIFIED, 0).into()))
    }

    pub const fn local_addr(&self) -> SocketAddr {
        self.local
    }

    /// The system cuts the buffers to its own limit without a word.
    pub fn warn_of_small_buffers(&self) {
        if let Some(bytes) = self.small_buffer() {
            tracing::warn!(
                kib = bytes / 1024,
                "the system allows only small socket buffers, so a busy relay will lose packets; on Linux run: \
                 sysctl -w net.core.rmem_max={BUFFER_BYTES} net.core.wmem_max={BUFFER_BYTES}"
            );
        }
    }

    fn small_buffer(&self) -> Option<usize> {
        let socket = socket2::SockRef::from(&self.socket);
        let sizes = [socket.recv_buffer_size(), socket.send_buffer_size()];
        sizes.into_iter().flatten().min().filter(|bytes| *bytes < ENOUGH_BUFFER_BYTES)
    }

    /// Sends a batch that was refused one packet at a time. If that works, the fault was the batching.
    fn send_singly(&self, batch: &Transmit, size: usize) -> io::Result<()> {
        for contents in batch.contents.chunks(size) {
            self.state
                .try_send((&self.socket).into(), &Transmit { contents, segment_size: None, ..*batch })?;
        }
        if self.max_segments.swap(1, Relaxed) > 1 {
            tracing::warn!("the network device can't send packets in batches (GSO), so each costs more");
        }
        Ok(())
    }

    /// Another handle on the socket, for waiting until there is something to read.
    pub fn try_clone(&self) -> io::Result<std::net::UdpSocket> {
        self.socket.try_clone()
    }

    /// Reads one batch into `arriving`, each packet with the time since `epoch` at which the system
    /// took it in. Returns whether the batch was full, so that more may be waiting.
    pub fn receive(
        &self,
        buffer: &mut ReadBuffer,
        epoch: Instant,
        arriving: &mut Arriving,
    ) -> io::Result<bool> {
        let mut metas = [RecvMeta::default(); READS_PER_CALL];
        let mut chunks = buffer.0.chunks_mut(READ_BYTES);
        let mut slices: [IoSliceMut; READS_PER_CALL] =
            std::array::from_fn(|_| IoSliceMut::new(chunks.next().unwrap_or_default()));
        let count = self.state.recv((&self.socket).into(), &mut slices, &mut metas)?;
        let (now, unix_now) = (Time::ZERO + epoch.elapsed(), unix_time());
        for (meta, slice) in metas.iter().zip(&slices).take(count) {
            let waited =
                meta.timestamp.map(|stamp| unix_now.saturating_sub(stamp)).filter(|it| *it < MAX_WAIT);
            let (at, mut from) = (now - waited.unwrap_or_default(), meta.addr);
            from.set_ip(from.ip().to_canonical());
            for data in slice[..meta.len].chunks(meta.stride.max(1)) {
                arriving.push(Packet { at, from, to: meta.dst_ip, ecn: meta.ecn, data: data.into() });
            }
        }
        Ok(count == READS_PER_CALL)
    }
}

impl Socket for UdpSocket {
    fn send(&self, transmit: &Transmit) -> io::Result<()> {
        let mut transmit = transmit.clone();
        if let (IpAddr::V4(ip), true) = (transmit.destination.ip(), self.local.is_ipv6()) {
            transmit.destination.set_ip(ip.to_ipv6_mapped().into());
        }
        match (self.state.try_send((&self.socket).into(), &transmit), transmit.segment_size) {
            (Err(error), Some(size @ 1..)) if may_be_batching(&error) => self.send_singly(&transmit, size),
            (outcome, _) => outcome,
        }
    }

    fn max_segments(&self) -> usize {
        self.max_segments.load(Relaxed)
    }

    fn now(&self) -> Option<Instant> {
        Some(Instant::now())
    }
}

/// EINVAL and EIO are all that Linux says of a device that can't cut a batch into packets.
fn may_be_batching(error: &io::Error) -> bool {
    const EIO: i32 = 5;
    error.kind() == io::ErrorKind::InvalidInput || error.raw_os_error() == Some(EIO)
}

pub(crate) struct ReadBuffer(Vec<u8>);

impl Default for ReadBuffer {
    fn default() -> Self {
        Self(vec![0; READ_BYTES * READS_PER_CALL])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn on_loopback() -> UdpSocket {
        UdpSocket::bind((Ipv4Addr::LOCALHOST, 0).into()).unwrap()
    }

    #[test]
    fn a_send_to_port_0_does_not_end_batching() {
        let socket = on_loopback();
        let (before, destination) = (socket.max_segments(), (Ipv4Addr::LOCALHOST, 0).into());
        for segment_size in [None, Some(100)] {
            let transmit =
                Transmit { destination, ecn: None, contents: &[0; 300], segment_size, src_ip: None };
            assert!(socket.send(&transmit).is_err());
        }
        assert_eq!(socket.max_segments(), before);
    }

    #[test]
    fn a_buffer_that_the_system_has_cut_is_noticed() {
        let socket = on_loopback();
        socket2::SockRef::from(&socket.socket).set_recv_buffer_size(100_000).unwrap();
        assert!((100_000..=200_000).contains(&socket.small_buffer().unwrap()));
    }
}
