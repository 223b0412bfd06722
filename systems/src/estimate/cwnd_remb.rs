//! `cwnd-remb`: nine tenths of the lesser of QUIC's window per round trip and the receiver's
//! limit, smoothed.
//!
//! The window is sized as BBR sizes it, from the best recent delivery rate and the shortest round
//! trip, with the wait for an acknowledgement in place of a second round trip. A queue lengthens
//! the round trip, and that is what brings the estimate down.

use std::time::Duration;

use bevy_ecs::prelude::*;
use serde::{Deserialize, Serialize};
use tactus_components::{
    Bitrate, Clock, Deliveries, Estimate, Job, Parameter, Path, ProbeStatus, RateMeter, TICK, Time, Variants,
    Window,
};

use super::{ACK_DELAY, MARKED_BACKOFF, MIN_WINDOW, ceiling};

/// The seconds in which the estimate goes half the way to its target. With fewer it follows every
/// swing of the round trip, and with more a fall in capacity queues for longer.
pub const HALF_LIFE: Parameter = Parameter::new(Job::Estimate, "cwnd-remb", "half_life_s", 2.0, 0.05..=30.0);
/// How long the best delivery rate stands. It outlasts the pause between two probes.
const BEST_LIFE: Duration = Duration::from_secs(3);
/// A best rate that is overdue by this much was not kept up, so another variant has been running.
const UNATTENDED: Duration = TICK.saturating_mul(10);
/// A round trip this far above the shortest is a queue. Less may be the wait for an acknowledgement.
const QUEUE: Duration = Duration::from_millis(50);

/// The best rate at which a link has lately delivered.
#[derive(Component, Debug, Default, Serialize, Deserialize)]
pub struct BestDelivery {
    meter: RateMeter,
    best: Option<(Bitrate, Time)>,
    /// When an ECN mark was last answered.
    marked: Time,
}

impl BestDelivery {
    fn update(&mut self, delivered: usize, probed: Bitrate, estimate: Bitrate, now: Time) -> Bitrate {
        self.meter.record(delivered, now);
        let rate = self.meter.rate(now).max(probed);
        let best = match self.best {
            Some((best, at)) if now - at < BEST_LIFE && best > rate => (best, at),
            Some((_, at)) if now - at < BEST_LIFE + UNATTENDED => (rate, now),
            // This variant has only just become the active one.
            _ => (estimate, now),
        };
        self.best.insert(best).0
    }
}

/// Runs `estimate=cwnd-remb`.
pub fn estimate(
    clock: Res<Clock>,
    variants: Res<Variants>,
    mut links: Query<(&mut BestDelivery, &mut Estimate, &mut Window, &ProbeStatus, &Deliveries, &Path)>,
) {
    let kept = 0.5_f64.powf(TICK.as_secs_f64() / variants.value(&HALF_LIFE));
    for (mut best_delivery, mut estimate, mut window, probe, deliveries, path) in &mut links {
        let delivered = deliveries.packets.iter().filter(|it| it.arrived.is_some()).map(|it| it.size).sum();
        let probed = probe.result.map_or(Bitrate::ZERO, |result| result.rate());
        let best = best_delivery.update(delivered, probed, estimate.rate, clock.now());
        window.0 = (best.bytes_in(path.min_rtt + ACK_DELAY) as u64).max(MIN_WINDOW);

        let target = ceiling(*window, path, deliveries);
        estimate.rate = (estimate.rate * kept + target * (1.0 - kept)).max(Estimate::MIN);
        if path.is_marked && clock.now() - best_delivery.marked > path.rtt + ACK_DELAY {
            best_delivery.marked = clock.now();
            estimate.rate = (estimate.rate * MARKED_BACKOFF).max(Estimate::MIN);
        }
        // The REMB is in the target, and is followed as smoothly as the rest of it.
        estimate.limit = Estimate::MAX;
        estimate.congested = path.rtt > path.min_rtt + QUEUE || path.is_marked;
    }
}
