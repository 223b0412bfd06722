//! The queues in which media waits for its turn on a link.

use std::collections::VecDeque;
use std::sync::Arc;

use bevy_ecs::prelude::*;

use crate::{Bitrate, MediaPacket, PACKET_OVERHEAD, PACKET_ROOM, ProbeCluster, Seq, Time};

/// A packet on its way to one subscriber.
#[derive(Clone, Debug)]
pub struct Queued {
    /// Shared by all the links that it leaves on.
    pub packet: Arc<MediaPacket>,
    /// Whose it is.
    pub subscription: Entity,
    /// Its place in the stream's resend cache.
    pub cached: u32,
    /// See [`crate::Hop::top`].
    pub top: u8,
    /// On a resend, the number that it first went out under.
    pub resend_of: Option<Seq>,
    /// When it was queued.
    pub since: Time,
}

/// In order of priority. Padding comes last.
#[derive(Component, Debug, Default)]
pub struct Pacer {
    /// Leaves first.
    pub audio: VecDeque<Queued>,
    /// Leave next.
    pub resends: VecDeque<Queued>,
    /// Leaves last.
    pub video: VecDeque<Queued>,
}

impl Pacer {
    /// A backstop on each queue's memory. Packets expire by age long before this in a real call.
    pub const MAX_QUEUED: usize = 8192;

    /// Whether nothing waits.
    pub fn is_empty(&self) -> bool {
        self.audio.is_empty() && self.resends.is_empty() && self.video.is_empty()
    }
}

/// The pacer's orders from a [`crate::ProbeRequest`] that has been checked.
#[derive(Component, Debug, Default)]
pub struct Probing {
    /// Padding to add to whatever else is sent.
    pub padding: Bitrate,
    /// A burst to send now. The pacer takes it away when it is done.
    pub cluster: Option<Cluster>,
}

/// What is left to send of a [`crate::ProbeCluster`].
#[derive(Clone, Copy, Debug)]
pub struct Cluster {
    /// Tells its packets from other clusters'.
    pub id: u8,
    /// The rate that it is sent at.
    pub rate: Bitrate,
    /// What is still to be sent.
    pub bytes_left: usize,
    /// It goes on until both this and `bytes_left` are spent.
    pub packets_left: usize,
    /// The size of its padding packets. A slow cluster needs small ones to have several.
    pub packet_size: usize,
}

impl Cluster {
    /// All of `asked`. Its packets' deliveries will carry `id`.
    pub fn new(id: u8, asked: ProbeCluster) -> Self {
        let ProbeCluster { rate, bytes, packets } = asked;
        let packet_size = bytes.div_ceil(packets.max(1)).min(PACKET_ROOM + PACKET_OVERHEAD);
        Self { id, rate, bytes_left: bytes, packets_left: packets, packet_size }
    }

    /// Counts `bytes` against the cluster. `is_packet` is false when they join the packet before.
    pub fn spend(&mut self, bytes: usize, is_packet: bool) {
        self.bytes_left = self.bytes_left.saturating_sub(bytes);
        self.packets_left = self.packets_left.saturating_sub(usize::from(is_packet));
    }

    /// Whether there is nothing more to send.
    pub fn is_spent(&self) -> bool {
        self.bytes_left == 0 && self.packets_left == 0
    }
}
