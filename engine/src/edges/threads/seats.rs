//! What a thread tells the others, for them to place callers by: who is in its rooms, and how busy it is.

use std::sync::Arc;

use bevy_ecs::prelude::*;
use tactus_components::{Capacity, Clock, Limits, ParticipantId, Serves, Workload};

use super::placement::{Load, Occupant};
use super::{TELL_TICKS, ThisThread, Threads, lock};

/// Callers go elsewhere from this workload on, well before the thread would refuse them.
const BUSY: f32 = 0.8;

/// On a client's link: its place among the people that all the threads have in its room.
#[derive(Component)]
pub(super) struct Seat(Occupant, Arc<Threads>);

impl Drop for Seat {
    fn drop(&mut self) {
        lock(&self.1.placement).unseat(&self.0);
    }
}

/// Returns false if the room is full, counting every thread's clients.
pub(crate) fn take_seat(world: &mut World, link: Entity, room: &str, id: ParticipantId) -> bool {
    let Some(ThisThread { index, all }) = world.get_resource().cloned() else { return true };
    let occupant = Occupant { thread: index, room: room.to_owned(), id };
    let limit = world.resource::<Limits>().participants_per_room;
    let is_seated = lock(&all.placement).seat(occupant.clone(), limit);
    if is_seated {
        world.entity_mut(link).insert(Seat(occupant, all));
    }
    is_seated
}

pub(super) fn leave_seat(left: On<Remove<Serves>>, mut commands: Commands) {
    commands.entity(left.entity).try_remove::<Seat>();
}

pub(crate) fn tell_load(
    clock: Res<Clock>,
    workload: Res<Workload>,
    capacity: Res<Capacity>,
    this: Res<ThisThread>,
) {
    if clock.ticks().is_multiple_of(TELL_TICKS) {
        let load = &mut lock(&this.all.placement).loads[this.index];
        // One busy moment must not split a room for good.
        let workload = load.workload + (workload.0 - load.workload) / 8.0;
        *load = Load { workload, is_busy: workload > BUSY || !capacity.has_room() };
    }
}
