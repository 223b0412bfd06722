//! A link is one QUIC connection. A client has one and a relay has many.

use std::collections::BTreeMap;
use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{CloseCode, Control, Datagram, PeerFeatures, Pick, StreamId, Time};

/// Marks one QUIC connection: a client's to its relay, a relay's to a client, or a trunk.
#[derive(Component, Debug)]
#[require(Inbox, Outbox, Path, InboundStreams, PeerFeatures, Pick)]
pub struct Link {
    pub(crate) opened: Time,
}

impl Link {
    /// A link whose connection began at `opened`.
    pub const fn new(opened: Time) -> Self {
        Self { opened }
    }

    /// When the connection was begun.
    pub const fn opened(&self) -> Time {
        self.opened
    }
}

/// What is at the far end of a link that has joined a room.
#[derive(Component, Clone, Copy, Debug, PartialEq, Eq)]
pub enum Peer {
    /// A client that this node admitted. It may speak only for itself.
    Client {
        /// False with a watch-only token.
        can_publish: bool,
    },
    /// The relay, or the host of a direct call, that admitted this node. It is the judge.
    Host,
    /// Another relay of the cluster.
    Trunk,
}

/// On the link of a tool that hears no budgets and may answer no request for a keyframe. Its streams are
/// held to their ceiling, and not scored.
#[derive(Component, Debug)]
pub struct Unsteered;

/// The room that a link has joined. Until it has one, a link carries no media.
#[derive(Component, Debug)]
#[relationship(relationship_target = Links)]
pub struct Serves(pub Entity);

/// The links that serve a room.
#[derive(Component, Debug)]
#[relationship_target(relationship = Serves)]
pub struct Links(Vec<Entity>);

/// What has arrived on a link and waits to be handled.
#[derive(Component, Debug, Default)]
pub struct Inbox {
    /// Each with the time at which it reached the socket. Routing drains them.
    pub datagrams: Vec<(Time, Datagram)>,
    /// This tick's messages. Any system may read them, and they are cleared when the tick ends.
    pub control: Vec<Control>,
}

/// What leaves in this run of the schedule. Media gets here only through the pacer.
#[derive(Component, Debug, Default)]
pub struct Outbox {
    /// These leave at the end of this run.
    pub datagrams: Vec<Datagram>,
    /// These leave on the tick, over the reliable stream.
    pub control: Vec<Control>,
    /// QUIC still holds datagrams that it could not send, so the pacer must wait.
    pub blocked: bool,
    /// What is here waits for the link's next batch, and the pacer has set an alarm in case none comes.
    pub is_held: bool,
    /// These datagrams may be cut into pieces, since the relay is busy and the path loses nothing.
    pub may_cut: bool,
    /// Ends the link, with a sentence for the peer. Everything behind it is removed.
    pub close: Option<(CloseCode, String)>,
}

impl Outbox {
    /// Ends the link. The first reason given stands.
    pub fn close(&mut self, code: CloseCode, reason: impl Into<String>) {
        self.close.get_or_insert_with(|| (code, reason.into()));
    }
}

/// What QUIC knows of a link's path.
#[derive(Component, Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Path {
    /// The smoothed round trip.
    pub rtt: Duration,
    /// The least round trip of late, which has no queue in it.
    pub min_rtt: Duration,
    /// The congestion window in force, in bytes.
    pub window: u64,
    /// When the last packet arrived.
    pub last_heard: Time,
    /// The peer has reported an ECN congestion mark (CE) since the last tick.
    pub is_marked: bool,
    /// The link runs over TCP for now. That resends what is lost, so NACKs, FEC and repeats only add load.
    pub is_tunnelled: bool,
}

impl Default for Path {
    fn default() -> Self {
        let rtt = Duration::from_millis(100);
        Self {
            rtt,
            min_rtt: rtt,
            window: 64_000,
            last_heard: Time::ZERO,
            is_marked: false,
            is_tunnelled: false,
        }
    }
}

/// The streams that arrive over a link, by the id that the peer gave them.
#[derive(Component, Debug, Default)]
pub struct InboundStreams(pub BTreeMap<StreamId, Entity>);
