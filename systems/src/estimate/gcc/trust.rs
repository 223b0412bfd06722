//! How far `gcc` believes what a probe found.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tactus_components::{Bitrate, ProbeResult, Time};

use super::capacity::{STEP, mean};
use super::{PROBE_BACKOFF, UNPROVEN};

/// Congestion this soon after a probe raised the estimate shows that other flows were using what
/// it found.
const OVERREACH: Duration = Duration::from_secs(3);
/// Probes then count for little for this long, in which growth by steps evens out the flows' shares.
const WARY: Duration = Duration::from_secs(15);
/// A probe that finds this many times the estimate ends that. The others have gone, or the link has grown.
const FAR_MORE: f64 = 2.5;
/// A burst pushes other flows aside. So on a link that uses this share of its estimate only half of
/// what it finds is free.
const BUSY: f64 = 0.7;
/// A burst that finds this many times the estimate has found more than pushing aside would give it.
const CLEARLY_FREE: f64 = 1.6;
/// Congestion at under this share of the estimate is a fall in capacity, which no probe is to blame for.
const FALL: f64 = 0.3;
/// A smaller raise than this is within the error of a probe. Any larger may have been taken from a
/// smaller flow, for which it is much.
const RAISE: f64 = 1.04;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Trust {
    /// Whether the estimate has met the link yet, or is still the guess that it began as.
    is_proven: bool,
    /// The rate that the last probe found, if that was less than the estimate.
    doubt: Option<Bitrate>,
    /// When a probe last raised the estimate.
    raised: Option<Time>,
    wary_until: Time,
}

impl Trust {
    /// The estimate after `result`, on a link estimated at `rate` that sends `used`.
    pub fn weigh(&mut self, result: ProbeResult, rate: Bitrate, used: Bitrate, now: Time) -> Bitrate {
        let found = result.rate() * PROBE_BACKOFF;
        if result.is_blurred {
            return self.raise(rate, found, now);
        }
        let (was_proven, doubt) = (self.is_proven, self.doubt.take());
        self.is_proven |= result.filled_link() || result.rate() >= rate;
        if !result.filled_link() {
            self.raise(rate, result.rate(), now)
        } else if !was_proven {
            found
        } else if found < rate {
            // One slow cluster may have met a hiccup. Two in a row have met the bottleneck.
            self.doubt = Some(found);
            doubt.map_or(rate, |earlier| rate.min(found.max(earlier).max(used * UNPROVEN)))
        } else {
            let free =
                if used < rate * BUSY || found > rate * CLEARLY_FREE { found } else { mean(rate, found) };
            self.raise(rate, free, now)
        }
    }

    pub fn note_congestion(&mut self, share: Bitrate, rate: Bitrate, now: Time) {
        self.is_proven = true;
        if self.raised.is_some_and(|at| now - at < OVERREACH) && share > rate * FALL {
            self.wary_until = now + WARY;
        }
    }

    fn raise(&mut self, rate: Bitrate, found: Bitrate, now: Time) -> Bitrate {
        if found > rate * FAR_MORE {
            self.wary_until = now;
        }
        if found > (rate * RAISE).max(rate + STEP) {
            self.raised = Some(now);
        }
        rate.max(if now < self.wary_until { found.min(rate + STEP) } else { found })
    }
}
