//! Rooms and the participants in them.

use bevy_ecs::prelude::*;
use serde::{Deserialize, Serialize};

use crate::StreamId;

#[derive(Component, Debug)]
#[require(Speakers, StreamIds)]
pub struct Room {
    pub name: String,
}

/// On a room whose audio quality this node decides: a relay's, or the host's in a direct call.
#[derive(Component, Debug, Default)]
pub struct Judged;

/// The audio streams of a room that are forwarded, the current speaker first.
#[derive(Component, Debug, Default)]
pub struct Speakers(pub Vec<Entity>);

/// The last id that a stream in this room was given.
#[derive(Component, Debug, Default)]
pub struct StreamIds(pub StreamId);

/// The same on every node, and across reconnects. It has 53 bits, so any JSON reader can hold it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ParticipantId(pub u64);

#[derive(Component, Debug)]
pub struct Participant {
    pub id: ParticipantId,
    pub name: String,
    pub muted: bool,
}

/// On the participant who uses this node. All others are reached [`Via`] a link.
#[derive(Component, Debug)]
pub struct Myself;

#[derive(Component, Debug)]
#[relationship(relationship_target = Members)]
pub struct MemberOf(pub Entity);

#[derive(Component, Debug)]
#[relationship_target(relationship = MemberOf, linked_spawn)]
pub struct Members(Vec<Entity>);

/// The link over which a participant is reached.
#[derive(Component, Debug)]
#[relationship(relationship_target = Behind)]
pub struct Via(pub Entity);

/// The participants at the far end of a link.
#[derive(Component, Debug)]
#[relationship_target(relationship = Via, linked_spawn)]
pub struct Behind(Vec<Entity>);
