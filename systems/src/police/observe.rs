//! `police=observe`: streams are scored and logged, and nothing is dropped or closed.

use bevy_ecs::prelude::*;

use super::Restraint;

pub fn lift_restraints(mut streams: Query<&mut Restraint>) {
    for mut restraint in &mut streams {
        (restraint.ceiling, restraint.cap, restraint.has_overrun) = (None, None, false);
    }
}
