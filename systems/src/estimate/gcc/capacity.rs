//! What `gcc` remembers of a link's capacity, and how far and how fast that lets the estimate grow.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tactus_components::{Bitrate, ProbeResult, Time};

use super::UNPROVEN;

/// The increase per second near a steady capacity. It is the same for all flows, which is what
/// evens out their shares.
pub(super) const STEP: Bitrate = Bitrate::kbps(80);

/// The estimate grows up to this share of a measured capacity. Reports and acknowledgements take the rest.
const PLATEAU: f64 = 0.98;
/// How long a probe's measure holds. It spans several probes of a busy link, so one may be missed.
const PROBED_LIFE: Duration = Duration::from_secs(10);
/// The measure of a fall only has to last until the next probe.
const FALLEN_LIFE: Duration = Duration::from_secs(4);
/// Probes within this ratio of each other have measured the same capacity, and their mean is the
/// better measure.
const SAME: f64 = 1.15;

pub(super) fn mean(one: Bitrate, other: Bitrate) -> Bitrate {
    Bitrate::bps(one.as_bps().midpoint(other.as_bps()))
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Capacity {
    /// The rate at which the link was last found full.
    pub rate: Option<Bitrate>,
    /// The most that the link can carry, and until when that holds. A flow that shares the link
    /// finds more than it has, and so goes on growing.
    measured: Option<(Bitrate, Time)>,
}

impl Capacity {
    pub fn note_probe(&mut self, result: ProbeResult, now: Time) {
        let (known, found) = (self.measured.map(|(rate, _)| rate), result.rate());
        if result.filled_link() && !result.is_blurred {
            let alike = known.filter(|known| found < *known * SAME && *known < found * SAME);
            self.measured = Some((alike.map_or(found, |known| mean(known, found)), now + PROBED_LIFE));
        } else if known.is_some_and(|known| found > known) {
            self.measured = None;
        }
    }

    /// Notes that far less came out of the link's queue than went in.
    pub fn note_fall(&mut self, share: Bitrate, now: Time) {
        self.measured = Some((share, now + FALLEN_LIFE));
    }

    /// Where growth stops. Going on would only find the same capacity again, by filling its queue.
    pub fn plateau(&self, now: Time) -> Option<Bitrate> {
        self.measured.filter(|(_, until)| now < *until).map(|(rate, _)| rate * PLATEAU)
    }

    /// The increase per second of an estimate of `rate`: that `share` of it, or a step near the capacity.
    pub fn growth(&self, rate: Bitrate, share: f64) -> Bitrate {
        let is_near = self.rate.is_some_and(|capacity| rate < capacity * UNPROVEN);
        if is_near { STEP.min(rate * share) } else { rate * share }
    }
}
