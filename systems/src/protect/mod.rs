//! The `protect` job: forward error correction (FEC) for video, hop by hop beside NACK.
//!
//! The active variant reads each link's [`LossPattern`] and writes its [`Protection`]. As video
//! leaves, the link's [`FecEncoder`] adds that much parity, and at the far end each stream's
//! [`FecDecoder`] rebuilds what was lost.

pub mod adaptive;
#[cfg(test)]
mod tests;

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Awake, Clock, Counters, Deliveries, DropReason, Estimate, Feature, FecDecoder, FecEncoder, Guard, Job,
    LossPattern, Path, PeerFeatures, Protection, TICK, Variants,
};

/// No receiver waits longer for a packet than this, unless its own variant is very patient.
const MAX_SPAN: Duration = Duration::from_secs(1);

/// For a variant that names none: about two round trips on a usual path.
const USUAL_SPAN: Duration = Duration::from_millis(200);

/// Gathers what a variant reads. One that has just been chosen inherits no parity.
pub fn measure_loss(
    variants: Res<Variants>,
    mut last_variant: Local<Option<&'static str>>,
    mut links: Query<(&mut LossPattern, &mut Protection, &Deliveries, &Estimate)>,
) {
    let active = variants.active(Job::Protect);
    let is_swapped = std::mem::replace(&mut *last_variant, active) != active;
    for (mut pattern, mut protection, deliveries, estimate) in &mut links {
        if is_swapped {
            *protection = Protection::default();
        }
        pattern.record(&deliveries.packets, estimate.congested);
    }
}

/// `protect=off`: loss is repaired by resends alone. Parity that arrives is still used.
pub fn off(mut links: Query<&mut Protection>) {
    links.iter_mut().for_each(|mut protection| *protection = Protection::default());
}

/// Checks the job's decision, and hands it to each link's encoder.
pub fn apply_protection(
    clock: Res<Clock>,
    mut awake: ResMut<Awake>,
    mut guard: Guard,
    mut links: Query<(Entity, &mut Protection, &PeerFeatures, &Path, &mut FecEncoder)>,
) {
    for (link, mut protection, features, path, mut encoder) in &mut links {
        clamp(&mut protection, &mut guard);
        // TCP loses nothing that parity could make up for.
        let is_of_use = features.has(Feature::Parity) && !path.is_tunnelled;
        let protection = if is_of_use { *protection } else { Protection::default() };
        encoder.follow(protection, clock.now());
        if encoder.has_parity() {
            awake.sending.push(link);
        }
    }
}

fn clamp(protection: &mut Protection, guard: &mut Guard) {
    for ratio in [&mut protection.t0, &mut protection.t1] {
        if ratio.is_nan() || *ratio < 0.0 {
            guard.report(Job::Protect, "a parity ratio that is negative or NaN");
            *ratio = 0.0;
        } else if *ratio > 1.0 {
            guard.report(Job::Protect, "a parity ratio over 1");
            *ratio = 1.0;
        }
    }
    if protection.is_on() && protection.span.is_zero() {
        protection.span = USUAL_SPAN;
    }
    if protection.is_on() && !(TICK..=MAX_SPAN).contains(&protection.span) {
        guard.report(Job::Protect, "a span outside 20 ms to 1 s");
        protection.span = protection.span.clamp(TICK, MAX_SPAN);
    }
}

/// Lets go of the parity that can no longer help.
pub fn rest_decoders(
    clock: Res<Clock>,
    mut counters: ResMut<Counters>,
    mut decoders: Query<&mut FecDecoder>,
) {
    for mut decoder in &mut decoders {
        counters.drop_many(DropReason::ParityUnsolved, decoder.tick(clock.now()));
    }
}
