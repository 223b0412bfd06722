//! `protect=adaptive`: as much parity as the path's random loss and the length of its bursts call
//! for, where that is sooner than a resend.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Bitrate, Clock, Estimate, Job, LossPattern, PACKET_OVERHEAD, PACKET_ROOM, Parameter, Path, Protection,
    TICK, Traffic, Variants,
};

/// Parity starts at this many bursts in memory, and stops under the other. Fewer are accidents.
const BURSTS_TO_START: f32 = 3.0;
const BURSTS_TO_STOP: f32 = 0.5;
/// The estimator's random loss is noisier than the measure here, so it is only a bound, with this leeway.
const RANDOM_LEEWAY: f32 = 2.0;

/// Parity is sized to make up for a loss within this time, in all but the unlucky cases that lie
/// more than `DEVIATIONS` standard deviations out. Those wait for a resend, so each second of round
/// trip adds `DEVIATIONS_PER_SECOND`.
const RECOVERY: Duration = Duration::from_millis(50);
/// Parity covers the expected loss and so many standard deviations.
pub const DEVIATIONS: Parameter = Parameter::new(Job::Protect, "adaptive", "deviations", 2.25, 0.0..=10.0);
const DEVIATIONS_PER_SECOND: f32 = 5.0;
/// On a full link parity takes from the picture, so it is held to this many times the loss. That
/// shrinks where a round trip holds fewer than `FULL_WORTH` packets: few pictures then wait for a
/// resend, and a thin picture misses the bits more.
const MAX_PER_LOSS: f32 = 8.0;
const FULL_WORTH: f32 = 20.0;
/// The most parity for each byte of video.
pub const MAX_RATIO: Parameter = Parameter::new(Job::Protect, "adaptive", "max_ratio", 0.6, 0.0..=1.0);
/// The share of the estimate up to which parity may use what the media leaves, whatever the loss.
const ROOMY: f64 = 0.7;
/// T1's share of parity against T0's. A lost T1 frame holds up no other, but its parity covers T0 too.
const T1_WEIGHT: f32 = 0.85;

/// A packet stays covered until its resend could have come twice, within these bounds.
const MIN_SPAN: Duration = Duration::from_millis(150);
const MAX_SPAN: Duration = Duration::from_millis(400);

/// What the decision for one link stands on.
#[derive(Clone, Copy, Debug)]
struct Conditions {
    loss: f32,
    /// The mean length of a run of losses.
    burst: f32,
    rtt: Duration,
    video: Bitrate,
    /// What parity can have without taking from the picture.
    spare: Bitrate,
}

impl Conditions {
    fn protection(self, deviations: f32, max_ratio: f32) -> Protection {
        let Self { loss, burst, rtt, video, spare } = self;
        let packets_in = |span| video.bytes_in(span) as f32 / (PACKET_ROOM + PACKET_OVERHEAD) as f32;
        // Runs of geometric length make the variance of the number lost 2 x burst - 1 times its mean.
        let deviation = (loss * (2.0 * burst - 1.0) / packets_in(RECOVERY).max(1.0)).sqrt();
        let deviations = deviations + DEVIATIONS_PER_SECOND * rtt.as_secs_f32();
        let wanted = (loss + deviations * deviation) / (1.0 - loss);
        let free = spare.as_bps() as f32 / video.as_bps().max(1) as f32;
        let in_round_trip = packets_in(rtt + TICK);
        let affordable = loss * MAX_PER_LOSS * (in_round_trip / FULL_WORTH).min(1.0);
        let ratio = wanted.min(free.max(affordable)).min(max_ratio);
        // On a short or thin path a resend comes before the next parity would.
        if rtt + TICK / 2 < RECOVERY || ratio * in_round_trip < 1.0 {
            return Protection::default();
        }
        Protection::new(ratio, ratio * T1_WEIGHT, (2 * rtt).clamp(MIN_SPAN, MAX_SPAN))
    }
}

/// Runs `protect=adaptive`.
pub fn protect_against_random_loss(
    clock: Res<Clock>,
    variants: Res<Variants>,
    mut links: Query<(&LossPattern, &mut Protection, &Estimate, &Traffic, &Path)>,
) {
    let now = clock.now();
    let [deviations, max_ratio] = [DEVIATIONS, MAX_RATIO].map(|it| variants.value(&it) as f32);
    for (pattern, mut protection, estimate, traffic, path) in &mut links {
        if pattern.bursts() < if protection.is_on() { BURSTS_TO_STOP } else { BURSTS_TO_START } {
            *protection = Protection::default();
            continue;
        }
        let [sent, audio, resent, parity, padding] =
            [&traffic.sent.meter, &traffic.audio, &traffic.resent, &traffic.parity, &traffic.padding]
                .map(|meter| meter.rate(now));
        let conditions = Conditions {
            loss: pattern.loss().min(estimate.random_loss * RANDOM_LEEWAY),
            burst: pattern.burst_length(),
            rtt: path.rtt,
            video: sent - audio - resent - parity - padding,
            spare: estimate.rate * ROOMY - (sent - parity - padding),
        };
        *protection = conditions.protection(deviations, max_ratio);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn percent(loss: f32, burst: f32, rtt_ms: u64, video_kbps: u64, spare_kbps: u64) -> u32 {
        let (video, spare) = (Bitrate::kbps(video_kbps), Bitrate::kbps(spare_kbps));
        let conditions = Conditions { loss, burst, rtt: Duration::from_millis(rtt_ms), video, spare };
        let protection = conditions.protection(DEVIATIONS.default() as f32, MAX_RATIO.default() as f32);
        (100.0 * protection.t0).round() as u32
    }

    #[test]
    fn parity_grows_with_loss_and_with_bursts() {
        let by_loss = [0.0, 0.01, 0.05, 0.2, 0.9].map(|loss| percent(loss, 1.0, 100, 2000, 0));
        assert_eq!(by_loss, [0, 8, 25, 60, 60]);
        assert_eq!([0, 2000].map(|spare| percent(0.05, 4.0, 100, 2000, spare)), [40, 58]);
    }

    #[test]
    fn there_is_none_where_a_resend_comes_sooner() {
        assert_eq!([20, 100].map(|rtt| percent(0.05, 1.0, rtt, 2000, 0)), [0, 25]);
        assert_eq!([100, 600].map(|rtt| percent(0.02, 1.0, rtt, 200, 0)), [0, 10]);
    }
}
