//! `repair=deadline`: asks for a packet for as long as a resend can still help.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Awake, Clock, Counters, Inbound, Nack, Outbox, Path, TICK, Traffic};

use super::gaps::send_nack;
use super::{Gaps, RESEND_WINDOW, is_lossy};
use crate::protect::Decoder;

/// Time for a resend to get through the sender's pacer, before it is asked for again.
const RETRY_MARGIN: Duration = Duration::from_millis(10);

/// The least that reordered packets are waited for on a path too long to repair.
const REORDERING: Duration = Duration::from_millis(40);

/// How long a gap that parity is likely to fill is left to it, before it is asked for as well.
const PARITY_WAIT: Duration = Duration::from_millis(40);

/// No wait uses the last of the time in which the sender still has the packet.
const LAST_CALL: Duration = Duration::from_millis(60);

/// A stream may ask for as many packets as it carries, and save up about a second of that.
const BUDGET_PER_PACKET: f32 = 1.0;
const MAX_BUDGET: f32 = 256.0;

pub fn nack_until_deadline(
    clock: Res<Clock>,
    mut awake: ResMut<Awake>,
    mut counters: ResMut<Counters>,
    mut streams: Query<(&Inbound, &mut Gaps, &Decoder)>,
    mut links: Query<(&Path, &Traffic, &mut Outbox)>,
) {
    let now = clock.now();
    for (inbound, mut gaps, decoder) in &mut streams {
        let Ok((path, traffic, mut outbox)) = links.get_mut(inbound.link) else { continue };
        gaps.refill(BUDGET_PER_PACKET, MAX_BUDGET);
        let (reordering, can_resend) = (gaps.reordering(now), path.rtt < RESEND_WINDOW);
        let repair = if can_resend || decoder.is_fed(now) { RESEND_WINDOW } else { Duration::ZERO };
        gaps.patience = repair + reordering.max(REORDERING);
        if !can_resend {
            // They are kept only so that the path's reordering can be learnt.
            gaps.forget(|missing| now - missing.noticed > RESEND_WINDOW);
            continue;
        }
        gaps.forget(|missing| now - missing.noticed + path.rtt > RESEND_WINDOW);
        if gaps.is_empty() {
            continue;
        }
        let is_covered = gaps.missing_for(reordering, now) <= decoder.outlook(PARITY_WAIT, now);
        let wait = reordering + if is_covered { PARITY_WAIT } else { Duration::ZERO };
        let wait = wait.min(RESEND_WINDOW.saturating_sub(path.rtt + LAST_CALL));
        // A NACK can be lost too, and that would cost a whole round trip. So on a lossy path it is
        // sent again on the next tick. The sender answers only one of the two.
        let is_doubled = is_lossy(traffic) && path.rtt > 3 * TICK;
        let copies = gaps.asked_within(TICK + TICK / 2, now).filter(|_| is_doubled);
        let mut missing: Vec<_> = copies.take(Nack::MAX_PACKETS / 2).collect();
        missing.extend(gaps.ask_after(
            wait,
            now,
            path.rtt + reordering + RETRY_MARGIN,
            Nack::MAX_PACKETS - missing.len(),
        ));
        if !missing.is_empty() {
            send_nack(inbound.id, missing, &mut outbox, &mut counters);
            awake.sending.push(inbound.link);
        }
    }
}
