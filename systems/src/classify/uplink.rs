//! Only a sender can estimate its uplink, so it tells the judge.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Bitrate, Clock, Control, Estimate, Feature, Inbox, Outbox, Peer, PeerFeatures, QualityMessage, Time,
};

/// Above this no estimate changes a class, so a good uplink is reported once.
const PLENTY: Bitrate = Bitrate::kbps(2000);

/// Clients without [`Feature::ThinAudio`] report no more than this, however much they have.
const FIRST_RELEASE_PLENTY: Bitrate = Bitrate::kbps(1000);

/// Smaller changes are not worth a message on a link that is already thin.
const STEP: f64 = 0.1;

/// Bad news is urgent. Good news is read only once a second.
const FALL_INTERVAL: Duration = Duration::from_millis(200);
const RISE_INTERVAL: Duration = Duration::from_secs(1);

/// At both ends of a client's link: the uplink estimate that the client last reported.
#[derive(Component, Clone, Copy, Debug)]
pub struct ReportedUplink {
    rate: Bitrate,
    at: Time,
}

impl Default for ReportedUplink {
    fn default() -> Self {
        Self { rate: Estimate::START, at: Time::ZERO }
    }
}

impl ReportedUplink {
    pub fn rate(&self) -> Bitrate {
        self.rate
    }

    /// The rate to report now, if any.
    fn update(&mut self, estimate: Bitrate, now: Time) -> Option<Bitrate> {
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

pub fn report_uplink(
    clock: Res<Clock>,
    mut links: Query<(&Peer, &Estimate, &mut ReportedUplink, &mut Outbox)>,
) {
    for (peer, estimate, mut reported, mut outbox) in &mut links {
        if *peer == Peer::Host
            && let Some(rate) = reported.update(estimate.rate, clock.now())
        {
            outbox.control.push(Control::Quality(QualityMessage::Uplink { rate }));
        }
    }
}

/// A client that overstates its uplink is still judged by the queue and the loss that it causes.
pub fn hear_uplinks(mut links: Query<(&Peer, &PeerFeatures, &Inbox, &mut ReportedUplink)>) {
    for (peer, features, inbox, mut reported) in &mut links {
        for message in &inbox.control {
            if let (Peer::Client { .. }, Control::Quality(QualityMessage::Uplink { rate })) = (peer, message)
            {
                let is_plenty = *rate >= FIRST_RELEASE_PLENTY && !features.has(Feature::ThinAudio);
                reported.rate = if is_plenty { PLENTY } else { (*rate).clamp(Estimate::MIN, PLENTY) };
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reports(kbps_at: impl Fn(u64) -> u64) -> Vec<(u64, u64)> {
        let mut reported = ReportedUplink::default();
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
