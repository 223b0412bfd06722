//! `padding`: once loss has been under 1% for 10 s, the link is filled to 5% over its estimate,
//! rising to 10% while all stays well. Any sign of trouble stops it for another 10 s.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Awake, Bitrate, Clock, DesiredRate, Estimate, Probing, Serves, Time, Traffic};

use super::need;

const MAX_LOSS: f32 = 0.01;
const CALM: Duration = Duration::from_secs(10);
const MIN_EXTRA: f64 = 0.05;
const MAX_EXTRA: f64 = 0.10;
/// How much the extra share grows per second.
const EXTRA_GROWTH: f64 = 0.01;

#[derive(Component, Debug, Default)]
pub struct Padding {
    calm_since: Option<Time>,
}

pub fn probe(
    clock: Res<Clock>,
    mut awake: ResMut<Awake>,
    mut links: Query<(Entity, &mut Padding, &mut Probing, &Estimate, &DesiredRate, &Traffic), With<Serves>>,
) {
    let now = clock.now();
    for (link, mut padding, mut probing, estimate, desired, traffic) in &mut links {
        if estimate.congested || traffic.sent.loss >= MAX_LOSS {
            padding.calm_since = None;
        }
        let calm = now - *padding.calm_since.get_or_insert(now);
        probing.padding = Bitrate::ZERO;
        if calm >= CALM && estimate.rate < need(*desired) {
            let extra = (MIN_EXTRA + (calm - CALM).as_secs_f64() * EXTRA_GROWTH).min(MAX_EXTRA);
            let media = traffic.sent.meter.rate(now) - traffic.padding.rate(now);
            probing.padding = (estimate.rate * (1.0 + extra)).min(estimate.limit) - media;
            awake.sending.push(link);
        }
    }
}
