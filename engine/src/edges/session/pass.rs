//! Passes, with which someone who was admitted can come back after their token has expired, or the room
//! has been locked.
//!
//! A pass is a token that is good only with its holder's key. Any relay with the same signing key
//! honours it, so nothing need be remembered across a restart.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Clock, Control, Outbox, Room, Serves, SessionClock, TICK};

use super::{Door, KeyHash};
use crate::edges::access::{Identity, Verified};
use crate::edges::platform::WallClock;

/// A pass lasts this long, and is renewed when half of that is left.
const LIFE: Duration = Duration::from_secs(3600);

const PERIOD_TICKS: u64 = (10_000 / TICK.as_millis()) as u64;

/// On a client's link: what its last pass says.
#[derive(Component)]
pub(crate) struct Admission(Verified);

impl Admission {
    /// One whose first pass is due.
    pub(super) const fn new(verified: Verified) -> Self {
        Self(Verified { expires: 0, ..verified })
    }

    /// A new pass, if one is due.
    pub(super) fn renew(
        &mut self,
        identity: &Identity,
        key: KeyHash,
        room: &str,
        now: u64,
    ) -> Option<Control> {
        (self.0.expires < now + LIFE.as_secs() / 2).then(|| {
            self.0.expires = now + LIFE.as_secs();
            Control::Pass { pass: identity.pass(&key.0, room, self.0) }
        })
    }
}

/// The time by which tokens expire.
pub(super) fn unix_seconds(clock: &Clock, session: &SessionClock, wall: Option<&WallClock>) -> u64 {
    wall.map_or(session.micros(clock.now()) / 1_000_000, |wall| wall.0.as_secs())
}

pub(crate) fn renew_passes(
    clock: Res<Clock>,
    session: Res<SessionClock>,
    wall: Option<Res<WallClock>>,
    door: Res<Door>,
    mut clients: Query<(&mut Admission, &KeyHash, &Serves, &mut Outbox)>,
    rooms: Query<&Room>,
) {
    if !clock.ticks().is_multiple_of(PERIOD_TICKS) {
        return;
    }
    let now = unix_seconds(&clock, &session, wall.as_deref());
    for (mut admission, key, room, mut outbox) in &mut clients {
        if let Ok(room) = rooms.get(room.0) {
            outbox.control.extend(admission.renew(&door.identity, *key, &room.name, now));
        }
    }
}
