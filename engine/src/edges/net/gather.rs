//! A busy relay lets each room's packets gather, and then handles them together.
//!
//! All of a room's links are then read and written in one run, while they are in the processor's cache, and
//! each link's share leaves in one batch.

use std::collections::VecDeque;
use std::net::IpAddr;
use std::time::Duration;

use bevy_ecs::prelude::*;
use bevy_ecs::system::SystemParam;
use quinn_proto::ConnectionEvent;
use tactus_components::{Alarms, Capacity, Serves, Time};

/// A room that has this many waiting has a batch already.
const MAX_GATHERED: usize = 1024;

/// A packet that is known to be a link's, and is still encrypted.
pub(super) struct Sealed {
    pub link: Entity,
    pub at: Time,
    pub to: Option<IpAddr>,
    pub bytes: usize,
    pub event: ConnectionEvent,
}

/// On a relay's room.
#[derive(Component, Default)]
pub(crate) struct Gathered(Vec<Sealed>);

#[derive(SystemParam)]
pub(crate) struct Gathering<'w, 's> {
    capacity: Option<Res<'w, Capacity>>,
    alarms: ResMut<'w, Alarms>,
    links: Query<'w, 's, &'static Serves>,
    rooms: Query<'w, 's, &'static mut Gathered>,
    /// The rooms that have packets waiting, and until when.
    due: Local<'s, VecDeque<(Time, Entity)>>,
}

impl Gathering<'_, '_> {
    pub(super) fn hold(&self) -> Duration {
        self.capacity.as_ref().map_or(Duration::ZERO, |capacity| capacity.hold())
    }

    /// Keeps `packet` for up to `hold` with the rest of its room's, or else has it handled now.
    pub(super) fn add(&mut self, packet: Sealed, hold: Duration, mut handle: impl FnMut(Sealed)) {
        if hold.is_zero() && self.due.is_empty() {
            return handle(packet);
        }
        let room = self.links.get(packet.link).map_or(Entity::PLACEHOLDER, |room| room.0);
        let Ok(mut gathered) = self.rooms.get_mut(room) else { return handle(packet) };
        if gathered.0.is_empty() {
            self.due.push_back((packet.at + hold, room));
        } else if gathered.0.len() == MAX_GATHERED {
            gathered.0.drain(..).for_each(handle);
        }
        gathered.0.push(packet);
    }

    /// Has the packets handled whose time has come, and sets an alarm for the next.
    pub(super) fn release(&mut self, now: Time, mut handle: impl FnMut(Sealed)) {
        while let Some((_, room)) = self.due.pop_front_if(|(due, _)| *due <= now) {
            self.rooms.get_mut(room).into_iter().for_each(|mut it| it.0.drain(..).for_each(&mut handle));
        }
        if let Some((due, _)) = self.due.front() {
            self.alarms.wake_at(*due);
        }
    }
}
