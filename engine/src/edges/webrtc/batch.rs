//! Sends a link's packets in as few system calls as it can.

use std::net::{IpAddr, SocketAddr};

use super::ways::Way;
use crate::edges::net::Transport;

/// Packets of one size to one address, which leave in one system call. The last may be shorter.
#[derive(Default)]
pub(crate) struct Batch {
    bytes: Vec<u8>,
    size: usize,
    way: Option<(SocketAddr, Option<IpAddr>)>,
    pub(super) failed: usize,
}

impl Batch {
    /// What one UDP datagram holds, before the kernel cuts it up.
    const MAX_BYTES: usize = 60_000;

    pub(super) fn push(&mut self, way: Way, packet: &[u8], transport: &Transport) {
        let fits = self.way == Some((way.from, way.to))
            && packet.len() <= self.size
            && self.bytes.len().is_multiple_of(self.size)
            && self.bytes.len() < (self.size * transport.max_segments()).min(Self::MAX_BYTES);
        if !fits {
            self.flush(transport);
            (self.way, self.size) = (Some((way.from, way.to)), packet.len().max(1));
        }
        self.bytes.extend_from_slice(packet);
    }

    pub(super) fn flush(&mut self, transport: &Transport) {
        if let Some((to, from)) = self.way.take() {
            self.failed += usize::from(transport.send_packets(to, from, &self.bytes, self.size).is_err());
            self.bytes.clear();
        }
    }
}
