//! Checks what a `police` variant wrote.

use bevy_ecs::prelude::*;
use tactus_components::{Guard, Job, Sanctions};

/// In bytes. It has to fit a control message, and a line of the sender's window.
const LONGEST_REASON: usize = 200;

/// Clamps what the variant wrote.
pub fn check_sanctions(mut guard: Guard, mut streams: Query<&mut Sanctions>) {
    for sanctions in &mut streams {
        let Sanctions { ceiling, cap, reason, .. } = sanctions.into_inner();
        for (limit, fault) in [(ceiling, "a ceiling under 32 kbit/s"), (cap, "a cap under 32 kbit/s")] {
            if limit.is_some_and(|rate| rate < Sanctions::LOWEST_RATE) {
                *limit = Some(Sanctions::LOWEST_RATE);
                guard.report(Job::Police, fault);
            }
        }
        if reason.take_if(|reason| !(1..=LONGEST_REASON).contains(&reason.len())).is_some() {
            guard.report(Job::Police, "a reason that is empty or over 200 bytes");
        }
    }
}
