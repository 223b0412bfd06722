//! How far `gcc` believes what a probe found.

use std::time::Duration;

use tactus_components::{Bitrate, ProbeResult, Time};

use super::capacity::STEP;
use super::{PROBE_BACKOFF, UNPROVEN};

/// Congestion this soon after a probe raised the estimate shows that other flows were using what
/// it found. Probes then count for little during [`WARY`], unless they find [`FAR_MORE`].
const OVERREACH: Duration = Duration::from_secs(3);
const WARY: Duration = Duration::from_secs(15);
const FAR_MORE: f64 = 2.5;
/// A burst pushes other flows aside. So on a link that uses this share of its estimate only half of
/// what it finds is free, unless it finds [`CLEARLY_FREE`] times the estimate.
const BUSY: f64 = 0.7;
const CLEARLY_FREE: f64 = 1.6;
/// Congestion at under this share of the estimate is a fall in capacity, which no probe is to blame for.
const FALL: f64 = 0.3;
/// A smaller raise than this is within what the estimate would soon have grown by.
const RAISE: f64 = 1.15;

#[derive(Debug, Default)]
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
    /// The estimate after `finding`, on a link estimated at `rate` that sends `used`.
    pub fn weigh(&mut self, finding: ProbeResult, rate: Bitrate, used: Bitrate, now: Time) -> Bitrate {
        let found = finding.rate() * PROBE_BACKOFF;
        if finding.is_blurred {
            return self.raise(rate, found, now);
        }
        let (was_proven, doubt) = (self.is_proven, self.doubt.take());
        self.is_proven |= finding.filled_link() || finding.rate() >= rate;
        if !finding.filled_link() {
            self.raise(rate, finding.rate(), now)
        } else if !was_proven {
            found
        } else if found < rate {
            // One slow cluster may have met a hiccup. Two in a row have met the bottleneck.
            self.doubt = Some(found);
            doubt.map_or(rate, |earlier| rate.min(found.max(earlier).max(used * UNPROVEN)))
        } else {
            let free =
                if used < rate * BUSY || found > rate * CLEARLY_FREE { found } else { (rate + found) * 0.5 };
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
