//! `repair=deadline`: asks for a packet for as long as a resend can still help.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Clock, Gaps, Job, Parameter, TICK, Time, Variants};

use super::LOSSY;

/// Time for a resend to get through the sender's pacer, before it is asked for again.
const RETRY_MARGIN: Duration = Duration::from_millis(10);

/// The least that reordered packets are waited for on a path too long to repair.
const REORDERING: Duration = Duration::from_millis(40);

/// How long after a loss its resend is still worth having.
pub const DEADLINE: Parameter = Parameter::new(Job::Repair, "deadline", "deadline_ms", 500.0, 0.0..=500.0);

/// How long a gap that parity is likely to fill is left to it, before it is asked for as well.
pub const PARITY_WAIT: Parameter =
    Parameter::new(Job::Repair, "deadline", "parity_wait_ms", 40.0, 0.0..=500.0);

/// No wait uses the last of the time in which the sender still has the packet.
const LAST_CALL: Duration = Duration::from_millis(60);

/// Runs `repair=deadline`.
pub fn nack_until_deadline(clock: Res<Clock>, variants: Res<Variants>, mut streams: Query<&mut Gaps>) {
    let [deadline, parity_wait] =
        [DEADLINE, PARITY_WAIT].map(|it| Duration::from_millis(variants.value(&it) as u64));
    for mut gaps in &mut streams {
        decide(&mut gaps, deadline, parity_wait, clock.now());
    }
}

fn decide(gaps: &mut Gaps, deadline: Duration, parity_wait: Duration, now: Time) {
    let Gaps { rtt, reordering, .. } = *gaps;
    let can_resend = rtt < deadline;
    let repair = if can_resend || gaps.has_parity() { deadline } else { Duration::ZERO };
    gaps.patience = repair + reordering.max(REORDERING);
    // Gaps that no resend can fill stay listed, so that the path's reordering can be learnt.
    if !can_resend || gaps.is_empty() {
        return;
    }
    gaps.missing_mut().for_each(|it| it.give_up = now - it.noticed + rtt > deadline);
    let lost = gaps.missing().filter(|it| !it.give_up && now - it.noticed >= reordering).count();
    let wait =
        reordering + if lost <= gaps.parity_outlook(parity_wait) { parity_wait } else { Duration::ZERO };
    let wait = wait.min(deadline.saturating_sub(rtt + LAST_CALL));
    let retry = rtt + reordering + RETRY_MARGIN;
    for missing in gaps.missing_mut().filter(|it| !it.give_up) {
        missing.nack = missing.asked.map_or(now - missing.noticed >= wait, |at| now - at >= retry);
    }
    // A NACK can be lost too, and that would cost a whole round trip.
    gaps.repeats_nacks = gaps.loss > LOSSY && rtt > 3 * TICK;
}
