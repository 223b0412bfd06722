//! A relay sheds load as its processor fills. [`Capacity`] says what it gives up.

use bevy_ecs::prelude::*;
use tactus_components::{Capacity, Clock, Workload};

/// The runner measures the workload over spans of this many ticks.
const PERIOD_TICKS: u64 = 10;

/// Sheds layers as the workload rises, and takes them back.
pub fn follow_workload(clock: Res<Clock>, workload: Res<Workload>, mut capacity: ResMut<Capacity>) {
    if clock.ticks().is_multiple_of(PERIOD_TICKS) {
        capacity.follow(workload.0);
    }
}
