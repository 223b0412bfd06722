//! Says of each client what it can't be trusted to say, or could not: that it moderates, or is badly connected.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Attendee, Behind, Clock, Path, Status, Strain, Time, Traffic};

/// Past any of these a connection is called weak.
const WEAK_LOSS: f32 = 0.08;
const WEAK_QUEUE: Duration = Duration::from_millis(250);
const WEAK_SILENCE: Duration = Duration::from_millis(1500);

/// A link must be weak for this long before the room is told, and then well for this long. Each change
/// costs a message to everyone.
const ONSET: Duration = Duration::from_secs(1);
const RECOVERY: Duration = Duration::from_secs(4);

/// Whether loss, delay or silence is hurting a link now.
pub fn is_weak(path: &Path, traffic: &Traffic, now: Time) -> bool {
    traffic.sent.loss.max(traffic.received.loss) > WEAK_LOSS
        || path.rtt > path.min_rtt + WEAK_QUEUE
        || now - path.last_heard > WEAK_SILENCE
}

/// Writes the status of this node's own clients.
pub fn judge_clients(
    clock: Res<Clock>,
    mut links: Query<(&Attendee, &Behind, &Path, &Traffic, &mut Strain)>,
    mut statuses: Query<&mut Status>,
) {
    let now = clock.now();
    for (attendee, behind, path, traffic, mut strain) in &mut links {
        let Some(mut status) = behind.iter().next().and_then(|it| statuses.get_mut(it).ok()) else {
            continue;
        };
        let seems_weak = is_weak(path, traffic, now);
        strain.0 = (seems_weak != status.weak).then(|| strain.0.unwrap_or(now));
        let patience = if seems_weak { ONSET } else { RECOVERY };
        let weak = if strain.0.take_if(|since| now - *since >= patience).is_some() {
            seems_weak
        } else {
            status.weak
        };
        status.set_if_neq(Status { hand: status.hand, weak, moderator: attendee.is_moderator });
    }
}
