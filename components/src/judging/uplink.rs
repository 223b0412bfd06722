//! Only a sender can estimate its uplink, so it tells the judge.

use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{Bitrate, Estimate, Time};

/// Above this no estimate changes a class, so a good uplink is reported once.
const PLENTY: Bitrate = Bitrate::kbps(2000);

/// Clients without [`crate::Feature::ThinAudio`] report no more than this, however much they have.
const FIRST_RELEASE_PLENTY: Bitrate = Bitrate::kbps(1000);

/// Smaller changes are not worth a message on a link that is already thin.
const STEP: f64 = 0.1;

/// Bad news is urgent. Good news is read only once a second.
const FALL_INTERVAL: Duration = Duration::from_millis(200);
const RISE_INTERVAL: Duration = Duration::from_secs(1);

/// Beside a [`crate::Class`]: the client's own estimate of its uplink. The downlink's is the link's
/// [`Estimate`].
#[derive(Component, Clone, Copy, Debug)]
pub struct ReportedUplink(Bitrate);

impl Default for ReportedUplink {
    fn default() -> Self {
        Self(Estimate::START)
    }
}

impl ReportedUplink {
    /// What it last reported, up to 2 Mbit/s. It reports changes of a tenth or more.
    pub const fn rate(&self) -> Bitrate {
        self.0
    }

    #[doc(hidden)]
    pub fn hear(&mut self, rate: Bitrate, knows_thin_audio: bool) {
        let is_plenty = rate >= FIRST_RELEASE_PLENTY && !knows_thin_audio;
        self.0 = if is_plenty { PLENTY } else { rate.clamp(Estimate::MIN, PLENTY) };
    }
}

/// On the link to a judge: the estimate that this node last reported, and when.
#[derive(Component, Clone, Copy, Debug)]
pub struct ToldUplink {
    rate: Bitrate,
    at: Time,
}

impl Default for ToldUplink {
    fn default() -> Self {
        Self { rate: Estimate::START, at: Time::ZERO }
    }
}

impl ToldUplink {
    /// The rate to report now, if any.
    pub fn update(&mut self, estimate: Bitrate, now: Time) -> Option<Bitrate> {
        let rate = estimate.min(PLENTY);
        let fell = rate < self.rate * (1.0 - STEP) && now - self.at >= FALL_INTERVAL;
        let rose = rate > self.rate
            && rate >= (self.rate * (1.0 + STEP)).min(PLENTY)
            && now - self.at >= RISE_INTERVAL;
        (fell || rose).then(|| {
            *self = Self { rate, at: now };
            rate
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reports(kbps_at: impl Fn(u64) -> u64) -> Vec<(u64, u64)> {
        let mut reported = ToldUplink::default();
        let report = |millis| {
            let rate = reported.update(Bitrate::kbps(kbps_at(millis)), Time::from_millis(millis))?;
            Some((millis, rate.as_bps() / 1000))
        };
        (0..60_000).step_by(20).filter_map(report).collect()
    }

    #[test]
    fn a_good_uplink_is_reported_once_however_it_varies() {
        assert_eq!(reports(|millis| 2500 + millis % 900), [(1000, 2000)]);
    }

    #[test]
    fn a_fall_is_reported_at_once_and_a_wobble_never() {
        assert_eq!(reports(|millis| if millis < 5000 { 500 } else { 48 + millis % 3 }), [(5000, 50)]);
    }
}
