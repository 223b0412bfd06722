//! `repair=rtt-gate`: asks for packets on a short path, and for a new picture on a long one.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Clock, Gaps, Job, Parameter, TICK, Time, Variants, frame_rate};

/// A resend is worth asking for if it takes less than this many frame intervals.
pub const FRAMES: Parameter = Parameter::new(Job::Repair, "rtt-gate", "frames", 2.0, 0.0..=15.0);

/// The most packets of a stream that are asked for in a second.
pub const RATE: Parameter = Parameter::new(Job::Repair, "rtt-gate", "nacks_per_s", 50.0, 1.0..=800.0);

/// The rest of a large gap waits for the next tick.
const MAX_PER_TICK: usize = 16;

/// On an inbound video stream: how much of a second's NACKs has been used.
#[derive(Component, Debug, Default)]
pub struct Spent(f32);

/// Runs `repair=rtt-gate`.
pub fn nack_on_short_paths(
    clock: Res<Clock>,
    variants: Res<Variants>,
    mut streams: Query<(&mut Gaps, &mut Spent)>,
) {
    let [frames, rate] = [FRAMES, RATE].map(|it| variants.value(&it) as f32);
    for (mut gaps, mut spent) in &mut streams {
        decide(&mut gaps, &mut spent.0, frames, rate, clock.now());
    }
}

/// With no patience, the incomplete frames are abandoned on this tick and a PLI follows.
fn decide(gaps: &mut Gaps, spent: &mut f32, frames: f32, rate: f32, now: Time) {
    *spent = (*spent - rate * TICK.as_secs_f32()).max(0.0);
    let rtt = gaps.rtt;
    let is_short = rtt < Duration::from_secs_f32(frames / frame_rate(gaps.kind));
    let due = gaps.missing_mut().filter(|it| is_short && it.asked.is_none_or(|at| now - at >= 2 * rtt));
    for missing in due.take(MAX_PER_TICK.min((rate - *spent) as usize)) {
        missing.nack = true;
        *spent += 1.0;
    }
    let is_starved = rate - *spent < 1.0 && gaps.missing().any(|it| it.asked.is_none() && !it.nack);
    if !is_short || is_starved {
        gaps.patience = Duration::ZERO;
        gaps.missing_mut().for_each(|it| it.give_up = true);
    }
}

#[cfg(test)]
mod tests {
    use tactus_components::Seq;

    use super::*;

    fn asked_each_tick(lost: u32, rtt_ms: u64, ticks: u64) -> (Vec<usize>, Gaps) {
        let (mut gaps, mut spent) = (Gaps::new(Seq(0)), 0.0);
        gaps.record(Seq(lost), Time::ZERO);
        gaps.rtt = Duration::from_millis(rtt_ms);
        let tick = |n| {
            let now = Time::from_millis(n * 20);
            gaps.refill(1.0, 256.0);
            decide(&mut gaps, &mut spent, FRAMES.default() as f32, RATE.default() as f32, now);
            gaps.close(now).len()
        };
        ((0..ticks).map(tick).collect(), gaps)
    }

    #[test]
    fn a_packet_is_asked_for_once_in_two_round_trips() {
        assert_eq!(asked_each_tick(1, 30, 7).0, [1, 0, 0, 1, 0, 0, 1]);
    }

    #[test]
    fn a_long_path_gets_no_nack() {
        let (asked, gaps) = asked_each_tick(1, 67, 1);
        assert_eq!((asked, gaps.patience), (vec![0], Duration::ZERO));
    }

    #[test]
    fn a_large_gap_is_spread_over_ticks_until_the_budget_is_spent() {
        let (asked, gaps) = asked_each_tick(200, 60, 5);
        assert_eq!(asked, [16, 16, 16, 5, 0]);
        assert!(gaps.is_empty());
    }
}
