//! What runs before and after every variant of `estimate`, so that one which knows only rates need
//! write nothing else, and one that writes nonsense ends no call.

use bevy_ecs::prelude::*;
use tactus_components::{
    Bitrate, Deliveries, Estimate, Guard, Job, Path, Traffic, Variants, Window, WindowSource,
};

use super::{CEILING, window_for};

/// RFC 9002's least window, of two packets. With less, QUIC could send nothing.
const LEAST_WINDOW: u64 = 2 * 1200;
/// Far more than the highest estimate needs on any path. Sums of windows stay far from overflow.
const MOST_WINDOW: u64 = 1 << 40;

/// There is no policer, only the REMB limits the rate, and loss without congestion is random. A
/// variant that has just been chosen inherits the rate, and nothing that it might never write.
pub fn assume_plain_path(
    variants: Res<Variants>,
    mut last_variant: Local<Option<&'static str>>,
    mut links: Query<(&mut Estimate, &mut WindowSource, &Deliveries, &Traffic)>,
) {
    let active = variants.active(Job::Estimate);
    let is_swapped = std::mem::replace(&mut *last_variant, active) != active;
    for (mut estimate, mut source, deliveries, traffic) in &mut links {
        if is_swapped {
            (estimate.congested, source.is_variant) = (false, false);
        }
        estimate.limit = (deliveries.limit * CEILING).clamp(Estimate::MIN, Estimate::MAX);
        estimate.is_policed = false;
        if !estimate.congested {
            estimate.random_loss = traffic.sent.loss;
        }
    }
}

/// Clamps what the variant wrote, and sizes the windows that it leaves alone.
pub fn guard_estimates(
    mut guard: Guard,
    mut links: Query<(&mut Estimate, &mut Window, &mut WindowSource, &Path)>,
) {
    let mut report = |fault| guard.report(Job::Estimate, fault);
    for (mut estimate, mut window, mut source, path) in &mut links {
        clamp_estimate(&mut estimate, &mut report);
        // A new link's window counts as changed, whether or not it was written.
        source.is_variant |= window.0 != source.last.0 || (window.is_changed() && !window.is_added());
        if !source.is_variant {
            *window = window_for(estimate.rate, *window, path);
        } else if !(LEAST_WINDOW..=MOST_WINDOW).contains(&window.0) {
            report(if window.0 < LEAST_WINDOW {
                "a window of under two packets"
            } else {
                "a window of over a terabyte"
            });
            *window = window_for(estimate.rate, Window(0), path);
        }
        source.last = *window;
    }
}

fn clamp_estimate(estimate: &mut Estimate, report: &mut impl FnMut(&'static str)) {
    // A rate is a whole number, so one that was multiplied by NaN is zero.
    if estimate.rate == Bitrate::ZERO {
        report("a rate of zero or NaN");
    } else if estimate.rate < Estimate::MIN {
        report("a rate under Estimate::MIN");
    } else if estimate.rate > Estimate::MAX {
        report("a rate over Estimate::MAX");
    }
    if estimate.limit < Estimate::MIN {
        report("a limit under Estimate::MIN");
    }
    if !(0.0..=1.0).contains(&estimate.random_loss) {
        report("a random loss that is not from 0 to 1");
        estimate.random_loss = if estimate.random_loss > 1.0 { 1.0 } else { 0.0 };
    }
    estimate.limit = estimate.limit.clamp(Estimate::MIN, Estimate::MAX);
    estimate.rate = estimate.rate.clamp(Estimate::MIN, estimate.limit);
}
