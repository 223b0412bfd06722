//! What the `classify` job writes.

use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{Conditions, Profile, ReportedUplink, Time};

/// A fall stands for this long. Every change costs a round of messages to the whole room.
const SHORTEST_FALL: Duration = Duration::from_millis(500);

/// On a client's link, at its judge: the best profile that each direction can bear. The `classify`
/// job writes it, and it stays as it is until then.
///
/// It starts at Good, or at the room's profile if that is higher. A rise within half a second of
/// a fall is taken back.
#[derive(Component, Clone, Copy, Debug, Default, PartialEq, Eq)]
#[require(Lean, Conditions, ReportedUplink, ClassHistory)]
#[non_exhaustive]
pub struct Class {
    /// From the client to the judge.
    pub uplink: Profile,
    /// From the judge to the client.
    pub downlink: Profile,
}

impl Class {
    /// A class for each direction.
    pub const fn new(uplink: Profile, downlink: Profile) -> Self {
        Self { uplink, downlink }
    }

    /// The same class in both directions.
    pub const fn both(profile: Profile) -> Self {
        Self::new(profile, profile)
    }

    /// The class of the link as a whole: the lower of the two.
    pub fn profile(self) -> Profile {
        self.uplink.min(self.downlink)
    }
}

/// Beside a [`Class`]: the directions in which video is so short of room that sound should save on
/// packet headers. The `classify` job may write it. Each new [`crate::Measurement`] clears it.
#[derive(Component, Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lean {
    /// From the client to the judge.
    pub uplink: bool,
    /// From the judge to the client.
    pub downlink: bool,
}

/// Beside a [`Class`]: what it was on the last tick, and until when each direction may not rise.
#[derive(Component, Clone, Copy, Debug, Default)]
pub struct ClassHistory {
    last: Option<Class>,
    held_until: [Time; 2],
}

impl ClassHistory {
    /// `class`, less any rise that comes too soon after a fall.
    pub fn steady(&mut self, class: Class, now: Time) -> Class {
        let last = self.last.unwrap_or(class);
        let hold = |last: Profile, new: Profile, until: &mut Time| {
            if new < last {
                *until = now + SHORTEST_FALL;
            }
            if now < *until { new.min(last) } else { new }
        };
        let [up, down] = &mut self.held_until;
        let class =
            Class::new(hold(last.uplink, class.uplink, up), hold(last.downlink, class.downlink, down));
        *self.last.insert(class)
    }
}
