//! What makes a call a meeting: raised hands, moderators and chat.

use std::time::Duration;

use bevy_ecs::prelude::*;
use serde::{Deserialize, Serialize};

use crate::{ParticipantId, Time};

/// The longest chat message, in characters.
pub const MAX_CHAT_CHARS: usize = 1000;

/// On a participant: what the list of people shows of them. A client decides only its own `hand`.
#[derive(Component, Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Status {
    /// Their hand is raised.
    pub hand: bool,
    /// Their relay finds their connection poor.
    pub weak: bool,
    /// They may make rulings.
    pub moderator: bool,
}

/// On the link of a client that this node admitted, even one who only watches: whom rulings take it for.
#[derive(Component, Clone, Debug)]
#[require(Strain, ChatPace)]
pub struct Attendee {
    /// It follows from their key.
    pub id: ParticipantId,
    /// A tool has a new key each time. This stays the same when it comes back.
    pub alias: Option<ParticipantId>,
    /// The name that they gave.
    pub name: String,
    /// When they were first let in, in session milliseconds. At the door only a pass can say so.
    pub admitted: Option<u64>,
    /// Their token lets them make rulings.
    pub is_moderator: bool,
}

impl Attendee {
    /// Whatever a ruling on them may name.
    pub fn ids(&self) -> impl Iterator<Item = ParticipantId> {
        [self.id].into_iter().chain(self.alias)
    }
}

/// On a client's link: since when it has seemed otherwise than its [`Status::weak`] says.
#[derive(Component, Debug, Default)]
pub struct Strain(pub Option<Time>);

/// One chat message, as it travels.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Chat {
    /// Who wrote it.
    pub participant: ParticipantId,
    /// Present if it is encrypted. See [`crate::Publication::key_info`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key_info: Option<String>,
    /// The message, or its SFrame in base64url.
    pub text: String,
}

/// On a client's room: the messages that have come and are yet to be read, each with its writer's name.
#[derive(Component, Debug, Default)]
pub struct Unread(pub Vec<(String, Chat)>);

/// On a client's link and on a room: when its chat so far will have been paid for.
#[derive(Component, Debug, Default)]
pub struct ChatPace(Time);

impl ChatPace {
    /// Counts a message unless it is over a rate of `burst` at once, and then one in each `interval`.
    pub fn allows(&mut self, (burst, interval): (u32, Duration), now: Time) -> bool {
        let paid = self.0.max(now) + interval;
        let is_allowed = paid <= now + interval * burst;
        if is_allowed {
            self.0 = paid;
        }
        is_allowed
    }
}
