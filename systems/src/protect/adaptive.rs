//! `protect=adaptive`: as much parity as the path's random loss and the length of its bursts call
//! for, where that is sooner than a resend.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Bitrate, Clock, Deliveries, Delivery, Estimate, PACKET_OVERHEAD, PACKET_ROOM, Path, Protection, TICK,
    Traffic,
};

/// Losses are forgotten with this time constant. At 1% loss of 720p it holds a dozen.
const MEMORY: Duration = Duration::from_secs(5);
/// A longer run of losses is an outage, which no parity covers.
const LONGEST_BURST: u32 = 32;
/// Parity starts at this many bursts in memory, and stops under the other. Fewer are accidents.
const BURSTS_TO_START: f32 = 3.0;
const BURSTS_TO_STOP: f32 = 0.5;
/// The estimator's random loss is noisier than the measure here, so it is only a bound, with this leeway.
const RANDOM_LEEWAY: f32 = 2.0;

/// Parity is sized to make up for a loss within this time, in all but the unlucky cases that lie
/// more than `DEVIATIONS` standard deviations out. Those wait for a resend, so each second of round
/// trip adds `DEVIATIONS_PER_SECOND`.
const RECOVERY: Duration = Duration::from_millis(50);
const DEVIATIONS: f32 = 2.25;
const DEVIATIONS_PER_SECOND: f32 = 5.0;
/// On a full link parity takes from the picture, so it is held to this many times the loss. That
/// shrinks where a round trip holds fewer than `FULL_WORTH` packets: few pictures then wait for a
/// resend, and a thin picture misses the bits more.
const MAX_PER_LOSS: f32 = 8.0;
const FULL_WORTH: f32 = 20.0;
const MAX_RATIO: f32 = 0.6;
/// The share of the estimate up to which parity may use what the media leaves, whatever the loss.
const ROOMY: f64 = 0.7;
/// T1's share of parity against T0's. A lost T1 frame holds up no other, but its parity covers T0 too.
const T1_WEIGHT: f32 = 0.85;

/// A packet stays covered until its resend could have come twice, within these bounds.
const MIN_SPAN: Duration = Duration::from_millis(150);
const MAX_SPAN: Duration = Duration::from_millis(400);

/// On a link: how it loses packets while it has no queue. The counts decay.
#[derive(Component, Debug, Default)]
pub struct LossPattern {
    packets: f32,
    lost: f32,
    bursts: f32,
    /// Losses since the last packet that arrived.
    run: u32,
}

impl LossPattern {
    fn record(&mut self, packets: &[Delivery], is_congested: bool) {
        if is_congested {
            self.run = 0;
            return;
        }
        let kept = 1.0 - TICK.div_duration_f32(MEMORY);
        for count in [&mut self.packets, &mut self.lost, &mut self.bursts] {
            // Left to decay, a count would end as a denormal number, which is slow to multiply.
            *count = if *count > 1e-3 { *count * kept } else { 0.0 };
        }
        for packet in packets {
            if packet.arrived.is_none() {
                self.run = self.run.saturating_add(1);
                continue;
            }
            self.packets += 1.0;
            if let run @ 1..=LONGEST_BURST = std::mem::take(&mut self.run) {
                self.packets += run as f32;
                self.lost += run as f32;
                self.bursts += 1.0;
            }
        }
    }
}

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
    fn protection(self) -> Protection {
        let Self { loss, burst, rtt, video, spare } = self;
        let packets_in = |span| video.bytes_in(span) as f32 / (PACKET_ROOM + PACKET_OVERHEAD) as f32;
        // Runs of geometric length make the variance of the number lost 2 x burst - 1 times its mean.
        let deviation = (loss * (2.0 * burst - 1.0) / packets_in(RECOVERY).max(1.0)).sqrt();
        let deviations = DEVIATIONS + DEVIATIONS_PER_SECOND * rtt.as_secs_f32();
        let wanted = (loss + deviations * deviation) / (1.0 - loss);
        let free = spare.as_bps() as f32 / video.as_bps().max(1) as f32;
        let in_round_trip = packets_in(rtt + TICK);
        let affordable = loss * MAX_PER_LOSS * (in_round_trip / FULL_WORTH).min(1.0);
        let ratio = wanted.min(free.max(affordable)).min(MAX_RATIO);
        // On a short or thin path a resend comes before the next parity would.
        if rtt + TICK / 2 < RECOVERY || ratio * in_round_trip < 1.0 {
            return Protection::default();
        }
        Protection::new(ratio, ratio * T1_WEIGHT, (2 * rtt).clamp(MIN_SPAN, MAX_SPAN))
    }
}

pub fn protect_against_random_loss(
    clock: Res<Clock>,
    mut links: Query<(&mut LossPattern, &mut Protection, &Deliveries, &Estimate, &Traffic, &Path)>,
) {
    let now = clock.now();
    for (mut pattern, mut protection, deliveries, estimate, traffic, path) in &mut links {
        pattern.record(&deliveries.packets, estimate.congested);
        if pattern.bursts < if protection.is_on() { BURSTS_TO_STOP } else { BURSTS_TO_START } {
            *protection = Protection::default();
            continue;
        }
        let [sent, audio, resent, parity, padding] =
            [&traffic.sent.meter, &traffic.audio, &traffic.resent, &traffic.parity, &traffic.padding]
                .map(|meter| meter.rate(now));
        let conditions = Conditions {
            loss: (pattern.lost / pattern.packets).min(estimate.random_loss * RANDOM_LEEWAY),
            burst: pattern.lost / pattern.bursts,
            rtt: path.rtt,
            video: sent - audio - resent - parity - padding,
            spare: estimate.rate * ROOMY - (sent - parity - padding),
        };
        *protection = conditions.protection();
    }
}

#[cfg(test)]
mod tests {
    use tactus_components::Time;

    use super::*;

    fn percent(loss: f32, burst: f32, rtt_ms: u64, video_kbps: u64, spare_kbps: u64) -> u32 {
        let (video, spare) = (Bitrate::kbps(video_kbps), Bitrate::kbps(spare_kbps));
        let conditions = Conditions { loss, burst, rtt: Duration::from_millis(rtt_ms), video, spare };
        (100.0 * conditions.protection().t0).round() as u32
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

    #[test]
    fn neither_an_outage_nor_congestion_counts_as_bursts() {
        let fates = |lost: usize| {
            let fate = |n| Delivery::new(Time::ZERO, (n >= lost).then_some(Time::ZERO), 1000, None, 0);
            (0..100).map(fate).collect::<Vec<_>>()
        };
        let counts = [(4, false), (60, false), (4, true)].map(|(lost, is_congested)| {
            let mut pattern = LossPattern::default();
            pattern.record(&fates(lost), is_congested);
            (pattern.lost, pattern.bursts)
        });
        assert_eq!(counts, [(4.0, 1.0), (0.0, 0.0), (0.0, 0.0)]);
    }
}
