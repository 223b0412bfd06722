//! `repair=deadline`: asks for a packet for as long as a resend can still help.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Awake, Clock, Counters, Inbound, Nack, Outbox, Path, TICK, Traffic};

use super::gaps::send_nack;
use super::{Gaps, RESEND_WINDOW, is_lossy};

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
    mut links: Query<(&Path, &Traffic, &mut Outbox)>,
) {
    let now = clock.now();
    for (inbound, mut gaps) in &mut streams {
        let Ok((path, traffic, mut outbox)) = links.get_mut(inbound.link) else { continue };
        gaps.refill(BUDGET_PER_PACKET, MAX_BUDGET);
        gaps.patience = if path.rtt < RESEND_WINDOW { RESEND_WINDOW + REORDERING } else { REORDERING };
        gaps.forget(|missing| now - missing.noticed + path.rtt > RESEND_WINDOW);
        // A NACK can be lost too, and that would cost a whole round trip. So on a lossy path it is
        // sent again on the next tick. The sender answers only one of the two.
        let is_doubled = is_lossy(traffic) && path.rtt > 3 * TICK;
        let copies = gaps.asked_within(TICK + TICK / 2, now).filter(|_| is_doubled);
        let mut missing: Vec<_> = copies.take(Nack::MAX_PACKETS / 2).collect();
        missing.extend(gaps.ask(now, path.rtt + RETRY_MARGIN, Nack::MAX_PACKETS - missing.len()));
        if !missing.is_empty() {
            send_nack(inbound.id, missing, &mut outbox, &mut counters);
            awake.sending.push(inbound.link);
        }
    }
}
