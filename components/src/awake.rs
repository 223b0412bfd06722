//! Who has work. Systems that run between ticks walk these lists and never the whole world, so a
//! wake-up costs in proportion to the packets waiting.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use bevy_ecs::prelude::*;

use crate::Time;

/// Entities with work in this run of the schedule. One may be listed twice, or be gone.
#[derive(Resource, Debug, Default)]
pub struct Awake {
    /// Links with datagrams in their inbox.
    pub receiving: Vec<Entity>,
    /// Streams with packets or frames that have not been passed on.
    pub streams: Vec<Entity>,
    /// Links that may have something to send.
    pub sending: Vec<Entity>,
}

/// When the schedule must next run, if that is before the next tick.
#[derive(Resource, Debug, Default)]
pub struct Alarms {
    links: BinaryHeap<Reverse<(Time, Entity)>>,
    soonest: Option<Time>,
}

impl Alarms {
    /// Asks for a run at `at`. Each run forgets these, so ask again in every run.
    pub fn wake_at(&mut self, at: Time) {
        self.soonest = Some(self.soonest.map_or(at, |soonest| soonest.min(at)));
    }

    /// Asks for a run at `at` in which `link` is listed in [`Awake::sending`].
    pub fn wake_link_at(&mut self, link: Entity, at: Time) {
        self.links.push(Reverse((at, link)));
    }

    /// When the earliest alarm rings.
    pub fn next(&self) -> Option<Time> {
        self.links.peek().map(|Reverse((at, _))| *at).into_iter().chain(self.soonest).min()
    }

    /// Begins a run at `now`.
    pub fn ring(&mut self, now: Time, awake: &mut Awake) {
        self.soonest = None;
        while let Some(&Reverse((at, link))) = self.links.peek()
            && at <= now
        {
            self.links.pop();
            awake.sending.push(link);
        }
    }
}
