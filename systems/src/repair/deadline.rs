//! `repair=deadline`: asks for a packet for as long as a resend can still help.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Awake, Clock, Counters, Inbound, Nack, Outbox, Path};

use super::gaps::send_nack;
use super::{Gaps, RESEND_WINDOW};

/// Time for a resend to get through the sender's pacer, before it is asked for again.
const RETRY_MARGIN: Duration = Duration::from_millis(10);

/// How long reordered packets are waited for on a path too long to repair.
const REORDERING: Duration = Duration::from_millis(40);

/// A stream may ask for as many packets as it carries, and save up about a second of that.
const BUDGET_PER_PACKET: f32 = 1.0;
const MAX_BUDGET: f32 = 256.0;

pub fn nack_until_deadline(
    clock: Res<Clock>,
    mut awake: ResMut<Awake>,
    mut counters: ResMut<Counters>,
    mut streams: Query<(&Inbound, &mut Gaps)>,
    mut links: Query<(&Path, &mut Outbox)>,
) {
    let now = clock.now();
    for (inbound, mut gaps) in &mut streams {
        let Ok((path, mut outbox)) = links.get_mut(inbound.link) else { continue };
        gaps.refill(BUDGET_PER_PACKET, MAX_BUDGET);
        gaps.patience = if path.rtt < RESEND_WINDOW { RESEND_WINDOW + REORDERING } else { REORDERING };
        gaps.forget(|missing| now - missing.noticed + path.rtt > RESEND_WINDOW);
        let missing = gaps.ask(now, path.rtt + RETRY_MARGIN, Nack::MAX_PACKETS);
        if !missing.is_empty() {
            send_nack(inbound.id, missing, &mut outbox, &mut counters);
            awake.sending.push(inbound.link);
        }
    }
}
