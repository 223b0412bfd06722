//! A subscription is one stream leaving over one link.
//!
//! A relay has one per viewer of a stream. A client has one for each of its own streams, so the
//! systems that fit a viewer's downlink also fit a sender's uplink.

use bevy_ecs::prelude::*;

use crate::{Bitrate, Demand, FittedLayers, LayerId, Seq, StreamId};

/// One stream leaving over one link. An `allocate` variant keeps its own state for a claim beside it.
#[derive(Component, Debug)]
#[non_exhaustive]
pub struct Subscription {
    #[doc(hidden)]
    pub stream_id: StreamId,
    /// What the peer asked for.
    #[doc(hidden)]
    pub wanted: Demand,
    #[doc(hidden)]
    pub next_seq: Seq,
}

impl Subscription {
    #[doc(hidden)]
    pub const fn new(stream_id: StreamId, wanted: Demand, next_seq: Seq) -> Self {
        Self { stream_id, wanted, next_seq }
    }
}

/// On video subscriptions: what the peer was last told of the stream.
#[derive(Component, Debug, Default)]
pub struct Told {
    /// That it is held back.
    pub paused: bool,
    /// The layers that its sender has fitted.
    pub layers: FittedLayers,
}

/// On video subscriptions: what the `allocate` job granted.
#[derive(Component, Clone, Copy, Debug, Default)]
pub struct Target {
    /// `None` sends nothing.
    pub layer: Option<LayerId>,
    /// The wire rate set aside for the stream.
    pub budget: Bitrate,
}

/// On a subscription: its stream.
#[derive(Component, Debug)]
#[relationship(relationship_target = Subscribers)]
pub struct SubscribedTo(pub Entity);

/// On a stream: its subscriptions.
#[derive(Component, Debug)]
#[relationship_target(relationship = SubscribedTo, linked_spawn)]
pub struct Subscribers(Vec<Entity>);

/// The link that a subscription uses.
#[derive(Component, Debug)]
#[relationship(relationship_target = Subscriptions)]
pub struct Over(pub Entity);

/// On a link: the subscriptions that leave over it.
#[derive(Component, Debug)]
#[relationship_target(relationship = Over, linked_spawn)]
pub struct Subscriptions(Vec<Entity>);
