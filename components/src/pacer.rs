//! The queues in which media waits for its turn on a link.

use std::collections::VecDeque;
use std::sync::Arc;

use bevy_ecs::prelude::*;

use crate::{Bitrate, MediaPacket, Seq, Time};

/// A packet on its way to one subscriber.
#[derive(Clone, Debug)]
pub struct Queued {
    pub packet: Arc<MediaPacket>,
    pub subscription: Entity,
    /// Its place in the stream's resend cache.
    pub cached: u32,
    /// See [`crate::Hop::top`].
    pub top: u8,
    /// On a resend, the number that it first went out under.
    pub resend_of: Option<Seq>,
    pub since: Time,
}

/// In order of priority. Padding comes last.
#[derive(Component, Debug, Default)]
pub struct Pacer {
    pub audio: VecDeque<Queued>,
    pub resends: VecDeque<Queued>,
    pub video: VecDeque<Queued>,
}

impl Pacer {
    /// A backstop on each queue's memory. Packets expire by age long before this in a real call.
    pub const MAX_QUEUED: usize = 8192;
}

/// What the `probe` job asks of the pacer.
#[derive(Component, Debug, Default)]
pub struct Probing {
    /// Padding to add to whatever else is sent.
    pub padding: Bitrate,
    /// A burst to send now. The pacer takes it away when it is done.
    pub cluster: Option<Cluster>,
}

/// A short burst at a set rate, of media where there is some and of padding where there is not.
#[derive(Clone, Copy, Debug)]
pub struct Cluster {
    pub id: u8,
    pub rate: Bitrate,
    pub bytes_left: usize,
    /// The size of its padding packets. A slow cluster needs small ones to have several.
    pub packet_size: usize,
}
