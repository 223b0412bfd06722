//! `cwnd-remb`: nine tenths of the lesser of QUIC's window per round trip and the receiver's
//! limit, smoothed.
//!
//! The window is sized as BBR sizes it, from the best recent delivery rate and the shortest round
//! trip, with the wait for an acknowledgement in place of a second round trip. A queue lengthens
//! the round trip, and that is what brings the estimate down.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Bitrate, Clock, Deliveries, Estimate, Path, Probing, RateMeter, TICK, Time, Window};

use super::{ACK_DELAY, MARKED_BACKOFF, MIN_WINDOW, ceiling};

const HALF_LIFE: Duration = Duration::from_secs(2);
/// How long the best delivery rate stands.
const BEST_LIFE: Duration = Duration::from_secs(3);

/// The best rate at which a link has lately delivered.
#[derive(Component, Debug, Default)]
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
            Some((_, at)) if now - at < BEST_LIFE + TICK * 10 => (rate, now),
            // This variant has only just become the active one.
            _ => (estimate, now),
        };
        self.best.insert(best).0
    }
}

pub fn estimate(
    clock: Res<Clock>,
    mut links: Query<(&mut BestDelivery, &mut Estimate, &mut Window, &mut Probing, &Deliveries, &Path)>,
) {
    let kept = 0.5_f64.powf(TICK.div_duration_f64(HALF_LIFE));
    for (mut best_delivery, mut estimate, mut window, mut probing, deliveries, path) in &mut links {
        let delivered = deliveries.packets.iter().filter(|it| it.arrived.is_some()).map(|it| it.size).sum();
        let probed = probing.finding.take().map_or(Bitrate::ZERO, |finding| finding.rate());
        let best = best_delivery.update(delivered, probed, estimate.rate, clock.now());
        window.0 = (best.bytes_in(path.min_rtt + ACK_DELAY) as u64).max(MIN_WINDOW);

        let target = ceiling(*window, path, deliveries);
        estimate.rate = (estimate.rate * kept + target * (1.0 - kept)).max(Estimate::MIN);
        if path.is_marked && clock.now() - best_delivery.marked > path.rtt + ACK_DELAY {
            best_delivery.marked = clock.now();
            estimate.rate = (estimate.rate * MARKED_BACKOFF).max(Estimate::MIN);
        }
        estimate.congested = path.rtt > path.min_rtt + ACK_DELAY / 2 || path.is_marked;
    }
}
