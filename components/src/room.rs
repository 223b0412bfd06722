//! Rooms and the participants in them.

use std::collections::BTreeMap;

use bevy_ecs::prelude::*;
use serde::{Deserialize, Serialize};

use crate::{ChatPace, Rulings, Status, StreamId};

/// One call. Its participants and links go with it.
#[derive(Component, Debug)]
#[require(Speakers, StreamIds, Rulings, ChatPace)]
pub struct Room {
    /// As in its invitations.
    pub name: String,
}

/// On a room whose audio quality this node decides: a relay's, or the host's in a direct call.
#[derive(Component, Debug, Default)]
pub struct Judged;

/// The audio streams of a room that are forwarded, the current speaker first. Only these have
/// subscriptions.
#[derive(Component, Debug, Default)]
pub struct Speakers(pub Vec<Entity>);

/// A room's streams, by the id under which this node sends them.
#[derive(Component, Debug, Default)]
pub struct StreamIds {
    /// The room's streams, by the ids under which this node sends them.
    pub streams: BTreeMap<StreamId, Entity>,
    last: StreamId,
}

impl StreamIds {
    /// Gives `stream` an id. Ids go round in order, so a late packet is not taken for a new stream's.
    pub fn assign(&mut self, stream: Entity) -> Option<StreamId> {
        let candidates = (1..=u16::MAX).map(|step| StreamId(self.last.0.wrapping_add(step)));
        let mut free = candidates.filter(|id| *id != StreamId::WHOLE_LINK && !self.streams.contains_key(id));
        self.last = free.next()?;
        self.streams.insert(self.last, stream);
        Some(self.last)
    }
}

/// The same on every node, and across reconnects. It has 53 bits, so any JSON reader can hold it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ParticipantId(pub u64);

/// Someone in a room.
#[derive(Component, Debug)]
#[require(Status)]
pub struct Participant {
    /// The same on every node, and after a reconnect.
    pub id: ParticipantId,
    /// The name that they gave.
    pub name: String,
    /// Their microphone is off.
    pub muted: bool,
    /// A moderator has muted them.
    pub silenced: bool,
    /// When they joined, in milliseconds of session time. Of two with one id, the later stands.
    pub since: u64,
}

impl Participant {
    /// Someone who has just come, and is not muted.
    pub const fn new(id: ParticipantId, name: String, since: u64) -> Self {
        Self { id, name, muted: false, silenced: false, since }
    }

    /// They are muted, by their own choice or a moderator's.
    pub const fn is_unheard(&self) -> bool {
        self.muted || self.silenced
    }
}

/// On a participant who is reached over a link: what tells them from another with the same id.
#[derive(Component, Clone, Debug)]
pub struct Presence {
    /// The [`Participant::since`] of the join from which they have been here without a break. A move to
    /// another relay keeps it.
    pub began: u64,
    /// The whole hash of their key, of which the id is the start. Only relays know it.
    pub key_hash: Option<String>,
}

impl Presence {
    /// Whether the two are known to hold different keys.
    pub fn is_another(&self, other: &Self) -> bool {
        self.key_hash.as_ref().zip(other.key_hash.as_ref()).is_some_and(|(own, other)| own != other)
    }
}

/// On the participant who uses this node. All others are reached [`Via`] a link.
#[derive(Component, Debug)]
pub struct Myself;

/// On a participant: their room.
#[derive(Component, Debug)]
#[relationship(relationship_target = Members)]
pub struct MemberOf(pub Entity);

/// On a room: its participants.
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
