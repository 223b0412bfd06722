//! Forward error correction (FEC): how much a link adds to its video, and the parity that it sends.

use std::time::Duration;

use bevy_ecs::prelude::*;
use bytes::Bytes;

use crate::{PACKET_ROOM, Seq, StreamId};

/// On a link: how much parity (FEC) it adds to the video that it sends. The `protect` job writes it,
/// and it stays until it is written again. The default is none, which is also what a peer gets that
/// can't use parity.
#[derive(Component, Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Protection {
    /// Bytes of parity for each byte of a T0 frame, which later pictures need. It is from 0 to 1.
    pub t0: f32,
    /// The same for a T1 frame.
    pub t1: f32,
    /// How long parity goes on covering a T0 packet after it has left: from 20 ms to 1 s, and
    /// within 64 packets. Zero stands for 200 ms. A discardable frame is covered only until the end of the next picture.
    pub span: Duration,
}

impl Protection {
    /// Takes the fields in their order.
    pub const fn new(t0: f32, t1: f32, span: Duration) -> Self {
        Self { t0, t1, span }
    }

    /// Whether any parity is sent.
    pub fn is_on(&self) -> bool {
        self.t0 > 0.0 || self.t1 > 0.0
    }
}

/// A weighted sum of some of a stream's recent packets on one hop. Each that arrives makes up for
/// any one of the packets that it covers.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Parity {
    /// The stream's id on this link.
    pub stream: StreamId,
    /// Counts the stream's parity on this hop, and so chooses the weights.
    pub number: u8,
    /// The oldest packet covered.
    pub first: Seq,
    /// Bit `n` is set if packet `first + n` is covered.
    pub mask: u64,
    /// The weighted sum of the packets that it covers.
    pub sum: Bytes,
}

impl Parity {
    /// The most packets from the first that one covers to the last.
    pub const WINDOW: usize = u64::BITS as usize;

    /// Bytes of QUIC framing and header.
    pub const HEADER: usize = 3 + 18;

    /// The length, header and descriptor of a packet with no payload.
    pub const MIN_SUM: usize = 2 + 5 + 13;

    /// The largest media datagram, less its 9 bytes of hop header, with 2 for its length. Parity over
    /// a full packet exceeds [`PACKET_ROOM`], and takes part of the room for an acknowledgement.
    pub const MAX_SUM: usize = PACKET_ROOM - 9 + 2;

    /// Bytes that this takes of a QUIC packet.
    pub fn datagram_size(&self) -> usize {
        Self::HEADER + self.sum.len()
    }

    /// The packets that it covers, oldest first.
    pub fn covered(&self) -> impl Iterator<Item = Seq> + '_ {
        (0..Self::WINDOW as i32).filter(|n| self.mask >> n & 1 == 1).map(|n| self.first.plus(n))
    }

    /// The newest packet covered.
    pub fn last(&self) -> Seq {
        self.first.plus(self.mask.checked_ilog2().unwrap_or(0) as i32)
    }
}
