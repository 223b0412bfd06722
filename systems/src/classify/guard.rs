//! Checks what a `classify` variant wrote.

use bevy_ecs::prelude::*;
use tactus_components::{Class, ClassHistory, Clock, Guard, Job};

/// Every class is a valid one, so the only nonsense is one that flaps.
pub fn check_classes(clock: Res<Clock>, mut guard: Guard, mut links: Query<(&mut Class, &mut ClassHistory)>) {
    for (mut class, mut history) in &mut links {
        let steady = history.steady(*class, clock.now());
        if class.set_if_neq(steady) {
            guard.report(Job::Classify, "a class that rose straight after it fell");
        }
    }
}
