//! What `gcc` remembers of a link's capacity, and how fast that lets the estimate grow.
//!
//! A wired link is found full at the same rate each time, and is best approached slowly. A radio's
//! rate swings, so the rate at which it was last full says little a second later.

use std::time::Duration;

use tactus_components::Bitrate;

use super::gcc::UNPROVEN;

/// The increase per second near a steady capacity. It is the same for all flows, which is what
/// evens out their shares.
pub(super) const STEP: Bitrate = Bitrate::kbps(40);
/// The increase per second, as a share, on a link too thin for [`STEP`] and on one far from full.
pub(super) const GROWTH: f64 = 0.12;

/// A congestion adds this share of its change in capacity to the swing. One step counts for no more
/// than a halving, so that a wired link is steady again after a few congestions.
const SWING_WEIGHT: f64 = 0.4;
const MAX_CHANGE: f64 = 0.7;
/// The swing that measuring alone makes, and the swing of a link that is wholly unsteady.
const STEADY: f64 = 0.06;
const UNSTEADY: f64 = 0.2;
/// The increase per second, as a share, on an unsteady link. Any faster only lengthens its queues.
const UNSTEADY_GROWTH: f64 = 0.35;
/// The queue that an unsteady link may keep beyond the usual. A radio's grants are about this far apart.
const UNSTEADY_QUEUE: Duration = Duration::from_millis(30);

#[derive(Debug, Default)]
pub(super) struct Capacity {
    /// The rate at which the link was last found full.
    pub rate: Option<Bitrate>,
    /// The same at the end of the last congestion.
    settled: Option<Bitrate>,
    /// The mean change from one congestion to the next, as the logarithm of their ratio.
    swing: f64,
}

impl Capacity {
    /// Notes the end of a congestion.
    pub fn settle(&mut self) {
        if let (Some(last), Some(rate)) = (std::mem::replace(&mut self.settled, self.rate), self.rate) {
            let change = (rate.as_bps().max(1) as f64 / last.as_bps().max(1) as f64).ln().abs();
            self.swing += (change.min(MAX_CHANGE) - self.swing) * SWING_WEIGHT;
        }
    }

    /// From 0 on a steady link to 1 on one that swings widely.
    pub fn unsteadiness(&self) -> f64 {
        ((self.swing - STEADY) / (UNSTEADY - STEADY)).clamp(0.0, 1.0)
    }

    /// How much more queue than usual is let stand, since the next swing may well clear it.
    pub fn tolerance(&self) -> Duration {
        UNSTEADY_QUEUE.mul_f64(self.unsteadiness())
    }

    /// The increase per second of an estimate of `rate`.
    pub fn growth(&self, rate: Bitrate) -> Bitrate {
        let is_near = self.rate.is_some_and(|capacity| rate < capacity * UNPROVEN);
        let steady = if is_near { STEP.min(rate * GROWTH) } else { rate * GROWTH };
        steady.max(rate * (UNSTEADY_GROWTH * self.unsteadiness()))
    }
}
