//! Tunnels: QUIC over TCP, for networks that block UDP. Each packet is one WebSocket message.
//!
//! A tunnel is a [`Socket`] with an address of its own, so QUIC takes a move between UDP and TCP for
//! a migration, and the link goes on. A carrier moves the packets: a task on a real connection, or
//! the lab's model of one.

mod framed;
mod open;
mod proxy;
mod pump;
mod serve;
mod set;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, SocketAddr, SocketAddrV6};
use std::sync::atomic::{AtomicBool, AtomicU32, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use bytes::Bytes;
use quinn_udp::{EcnCodepoint, Transmit};
use tactus_components::Time;
use tokio::sync::{Notify, watch};

pub(super) use self::open::open;
pub(super) use self::proxy::HttpProxy;
pub use self::serve::Tunnels;
pub(crate) use self::set::{Inlet, TunnelSet, tend_tunnels};
use super::Packet;
use crate::edges::platform::Socket;

/// The unsent bytes that the kernel may hold. The rest wait here, where they can still be dropped.
pub(crate) const UNSENT_BYTES: u32 = 4096;

/// A packet that TCP has not taken by now is dropped. This outlasts one retransmission timeout, since
/// a dropped packet costs a keyframe.
const MAX_WAIT: Duration = Duration::from_millis(500);
const MAX_QUEUED_BYTES: usize = 256 * 1024;

/// Set in the IPv6 scope of a tunnel's address. No network interface has such a number.
const SCOPE_MARK: u32 = 1 << 31;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    Opening,
    Open,
    /// Why, in words for the user.
    Ended(String),
}

/// What a node and a carrier share.
pub(crate) struct Tunnel {
    address: SocketAddr,
    status: watch::Sender<Status>,
    queue: Mutex<Queue>,
    filled: Notify,
    /// Set and rung once, when it is first found to be in use.
    was_used: AtomicBool,
    used: Notify,
}

#[derive(Default)]
struct Queue {
    packets: VecDeque<(Time, Bytes)>,
    bytes: usize,
    /// The node's time at its last tick.
    now: Time,
}

impl Queue {
    fn pop(&mut self) -> Option<Bytes> {
        self.packets.pop_front().map(|(_, packet)| packet).inspect(|packet| self.bytes -= packet.len())
    }
}

impl Tunnel {
    /// A tunnel whose far end is at `peer`.
    pub fn new(peer: SocketAddr) -> Arc<Self> {
        static MADE: AtomicU32 = AtomicU32::new(0);
        let ip = match peer.ip() {
            IpAddr::V4(ip) => ip.to_ipv6_mapped(),
            IpAddr::V6(ip) => ip,
        };
        let scope = MADE.fetch_add(1, Ordering::Relaxed) | SCOPE_MARK;
        Arc::new(Self {
            address: SocketAddrV6::new(ip, peer.port(), 0, scope).into(),
            status: watch::Sender::new(Status::Opening),
            queue: Mutex::default(),
            filled: Notify::new(),
            was_used: AtomicBool::new(false),
            used: Notify::new(),
        })
    }

    /// What QUIC knows it by.
    pub const fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn status(&self) -> Status {
        self.status.borrow().clone()
    }

    pub fn has_ended(&self) -> bool {
        matches!(*self.status.borrow(), Status::Ended(_))
    }

    fn was_used(&self) -> bool {
        self.was_used.load(Ordering::Relaxed)
    }

    pub fn set_open(&self) {
        self.advance(Status::Open);
    }

    /// Either side may end it. The first reason given stands.
    pub fn end(&self, reason: impl Into<String>) {
        self.advance(Status::Ended(reason.into()));
    }

    fn advance(&self, next: Status) {
        self.status.send_modify(|status| {
            if !matches!(status, Status::Ended(_)) {
                *status = next;
            }
        });
    }

    async fn ended(&self) {
        self.status.subscribe().wait_for(|status| matches!(status, Status::Ended(_))).await.ok();
    }

    /// The next packet for the carrier to send.
    pub fn take(&self) -> Option<Bytes> {
        self.queue().pop()
    }

    /// A packet that came out of the tunnel at `at`.
    pub fn packet(&self, at: Time, data: &[u8]) -> Packet {
        // Were the peer's marks seen to vanish, it would do without ECN once it is back on UDP.
        Packet { at, from: self.address, to: None, ecn: Some(EcnCodepoint::Ect0), data: data.into() }
    }

    /// Drops the packets that have waited too long, and counts them.
    fn expire(&self, now: Time) -> usize {
        let mut queue = self.queue();
        queue.now = now;
        let stale = queue.packets.partition_point(|(queued, _)| now - *queued > MAX_WAIT);
        (0..stale).for_each(|_| drop(queue.pop()));
        stale
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Socket for Tunnel {
    fn send(&self, transmit: &Transmit) -> io::Result<()> {
        let mut queue = self.queue();
        if queue.bytes + transmit.contents.len() > MAX_QUEUED_BYTES {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        let (now, all) = (queue.now, Bytes::copy_from_slice(transmit.contents));
        let packets = all.chunks(transmit.segment_size.unwrap_or(usize::MAX).max(1));
        queue.packets.extend(packets.map(|packet| (now, all.slice_ref(packet))));
        queue.bytes += all.len();
        self.filled.notify_one();
        Ok(())
    }
}

pub(crate) const fn is_tunnel(address: SocketAddr) -> bool {
    matches!(address, SocketAddr::V6(address) if address.scope_id() & SCOPE_MARK != 0)
}

/// Where the peer at `address` really is, for limits and logs.
pub(crate) fn real_address(address: SocketAddr) -> SocketAddr {
    if is_tunnel(address) { SocketAddr::new(address.ip().to_canonical(), address.port()) } else { address }
}

/// `HOST:PORT`, with none of the URL's credentials.
pub(crate) fn place_of(url: &url::Url) -> String {
    format!("{}:{}", url.host_str().unwrap_or_default(), url.port_or_known_default().unwrap_or_default())
}
