//! What lets a stream change the link that it comes over, with no break in it.

use std::collections::BTreeMap;
use std::time::Duration;

use bevy_ecs::prelude::*;
use serde::{Deserialize, Serialize};

use crate::{Bitrate, Demand, FittedLayers, Seq, StreamId, Time};

/// Present on a relay of a cluster, where one stream may be offered over several links.
#[derive(Resource, Debug, Default)]
pub struct Clustered;

/// On an inbound stream in a cluster: how to know it over any link.
#[derive(Component, Clone, Copy, Debug)]
pub struct Provenance {
    /// The id under which its publisher sends it.
    pub original: StreamId,
    /// Its id on the link that its publisher is reached over, once it has been offered there.
    pub first_hand: Option<StreamId>,
}

/// On an inbound stream: another link that offers it, and that takes over as soon as it delivers.
#[derive(Component, Clone, Debug)]
pub struct Standby {
    /// That link.
    pub link: Entity,
    /// The stream's id on it.
    pub id: StreamId,
    /// When it was offered.
    pub since: Time,
    /// The first packet on that link that has not been passed over.
    pub next: Seq,
    /// What its peer was last told of what is wanted.
    pub told: Option<(Time, Demand)>,
    /// Its peer holds the video back.
    pub paused: bool,
    /// What its peer last said of the stream's layers.
    pub layers: Option<FittedLayers>,
}

/// On a stream that still comes the old way though its publisher has moved: since when.
#[derive(Component, Clone, Copy, Debug)]
pub struct Stranded(pub Time);

/// On a stream that has been asked of a relay other than its present one.
#[derive(Component, Clone, Copy, Debug)]
pub struct Fetching {
    /// The trunk over which it was last asked for.
    pub link: Entity,
    /// When.
    pub at: Time,
    /// How many requests in a row have had no answer.
    pub tries: u32,
}

/// On a stream: the trunks that have fetched it (true) or released it (false), wherever it comes from.
#[derive(Component, Debug, Default)]
pub struct Takers(pub BTreeMap<Entity, bool>);

/// On a client's link to the relay that it is moving from. It only finishes what it carries.
#[derive(Component, Debug)]
pub struct Former;

/// What a relay knew of a client's downlink when it asked the client to move.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Downlink {
    /// What it was believed to carry.
    pub estimate: Bitrate,
    /// How many videos shared that.
    pub videos: usize,
}

/// On either link to a client that is moving: what its downlink carried before.
#[derive(Component, Clone, Copy, Debug)]
pub struct Inherited {
    /// As the old relay knew it.
    pub downlink: Downlink,
    /// When the move began.
    pub since: Time,
}

impl Inherited {
    /// Most streams have changed links by then.
    pub const LIFE: Duration = Duration::from_secs(3);
    /// No more is taken on a client's word.
    pub const MAX: Bitrate = Bitrate::kbps(20_000);
}

/// On the link of a client that this relay has asked to move. No other outlasts its client's next join.
#[derive(Component, Debug, Default)]
pub struct MayMove;
