//! `padding`: once loss has been under 1% for 10 s, the link is filled to 5% over its estimate,
//! rising to 10% while all stays well. Any sign of trouble stops it for another 10 s.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Clock, DesiredRate, Estimate, Job, Parameter, ProbeRequest, Time, Traffic, Variants,
};

use super::need;

/// The seconds without trouble after which padding begins. With fewer, it meets a full link more often.
pub const CALM: Parameter = Parameter::new(Job::Probe, "padding", "calm_s", 10.0, 0.0..=120.0);
/// The most that the link is filled to over its estimate, as a share. It is what a full link must queue.
pub const MAX_EXTRA: Parameter = Parameter::new(Job::Probe, "padding", "extra", 0.10, MIN_EXTRA..=0.5);

/// More loss than this may be a full queue's, which padding would add to.
const MAX_LOSS: f32 = 0.01;
/// The share at first. Less would be lost in the swing of the media's own rate.
const MIN_EXTRA: f64 = 0.05;
/// How much the share grows per second, so that a queue shows before the next step.
const EXTRA_GROWTH: f64 = 0.01;

/// On a link: this variant's own state.
#[derive(Component, Debug, Default)]
pub struct Padding {
    calm_since: Option<Time>,
}

/// Runs `probe=padding`.
pub fn probe(
    clock: Res<Clock>,
    variants: Res<Variants>,
    mut links: Query<(&mut Padding, &mut ProbeRequest, &Estimate, &DesiredRate, &Traffic)>,
) {
    let now = clock.now();
    let (wait, max_extra) = (Duration::from_secs_f64(variants.value(&CALM)), variants.value(&MAX_EXTRA));
    for (mut padding, mut request, estimate, desired, traffic) in &mut links {
        if estimate.congested || traffic.sent.loss >= MAX_LOSS {
            padding.calm_since = None;
        }
        let calm = now - *padding.calm_since.get_or_insert(now);
        if calm >= wait && estimate.rate < need(*desired) {
            let extra = (MIN_EXTRA + (calm - wait).as_secs_f64() * EXTRA_GROWTH).min(max_extra);
            let media = traffic.sent.meter.rate(now) - traffic.padding.rate(now);
            request.padding = (estimate.rate * (1.0 + extra)).min(estimate.limit) - media;
        }
    }
}
