//! What a relay does as its processor fills: it sends in batches, and then takes no newcomers. Past that
//! its rooms are [shed](super::Shed).

use std::time::Duration;

use bevy_ecs::prelude::*;

/// The reason with which a newcomer is refused for want of processor time.
pub const TOO_BUSY: &str = "the relay is too busy to take anyone more; try again shortly";

/// Batching begins at this workload, and is at its longest from the second on.
const BATCHES_FROM: f32 = 0.3;
const LONGEST_FROM: f32 = 0.6;
/// With [`Capacity::rest`] after it, a packet is delayed by less than a tick.
const LONGEST_HOLD: Duration = Duration::from_millis(18);
const LONGEST_REST: Duration = Duration::from_millis(1);

/// Newcomers are taken up to this workload. The rest is for keyframes, and for people who come back.
const FULL: f32 = 0.9;
/// Until their video flows, a newcomer is taken to need this share of the processor, as one of a
/// meeting does. A relay that has next to nothing to do is not held to that.
const NEWCOMER: f32 = 1.0 / 500.0;
const NEWCOMER_OF_WORKLOAD: f32 = 1.0 / 100.0;
/// The share of the newcomers whose cost begins to show in each period.
const SETTLING: f32 = 0.05;

/// The weight of each period's workload, so that one busy moment changes little.
const SMOOTHING: f32 = 0.25;

/// The share of recent time that this node's schedule was at work. Its runner writes it.
#[derive(Resource, Clone, Copy, Debug, Default)]
pub struct Workload(pub f32);

/// How this node keeps up with its [`Workload`].
#[derive(Resource, Clone, Copy, Debug, Default)]
pub struct Capacity {
    workload: f32,
    newcomers: f32,
    /// It forwards only on the tick, so it sends in batches already.
    pub is_tick_only: bool,
}

impl Capacity {
    /// How long a packet may wait for more of its room's, so that they leave together. Each send that this saves costs as
    /// much as several packets do.
    pub fn hold(&self) -> Duration {
        if self.is_tick_only { Duration::ZERO } else { LONGEST_HOLD.mul_f32(self.batching()) }
    }

    /// The least time from one run of the schedule to the next, so that each has several packets to handle.
    pub fn rest(&self) -> Duration {
        LONGEST_REST.mul_f32(self.batching())
    }

    fn batching(&self) -> f32 {
        ((self.workload - BATCHES_FROM) / (LONGEST_FROM - BATCHES_FROM)).clamp(0.0, 1.0)
    }

    /// Whether there is room for a newcomer, beside those who have only just come.
    pub fn has_room(&self) -> bool {
        self.workload + self.newcomers * NEWCOMER.min(self.workload * NEWCOMER_OF_WORKLOAD) < FULL
    }

    /// Counts someone who has been admitted.
    pub fn add_newcomer(&mut self) {
        self.newcomers += 1.0;
    }

    /// Takes the `workload` of the last 200 ms.
    pub fn follow(&mut self, workload: f32) {
        self.workload += SMOOTHING * (workload - self.workload);
        self.newcomers *= 1.0 - SETTLING;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settled(workload: f32) -> Capacity {
        let mut capacity = Capacity::default();
        (0..50).for_each(|_| capacity.follow(workload));
        capacity
    }

    #[test]
    fn batching_adds_nothing_on_a_quiet_relay_and_less_than_a_tick_on_a_full_one() {
        let added = [0.0, 0.29, 0.45, 0.7, 1.0].map(settled).map(|it| it.hold() + it.rest());
        assert_eq!(added.map(|it| (it.as_secs_f32() * 2000.0).round() / 2.0), [0.0, 0.0, 9.5, 19.0, 19.0]);
    }

    #[test]
    fn a_crowd_is_let_in_no_faster_than_its_cost_shows() {
        // Each of them comes to cost a 560th of the processor over 3 s, as measured, and 80 knock in each period.
        let (mut capacity, mut admitted, mut most) = (settled(0.4), Vec::new(), 0.0_f32);
        for period in 0..150 {
            for _ in 0..80 {
                if capacity.has_room() {
                    capacity.add_newcomer();
                    admitted.push(period);
                }
            }
            let cost = |since: &i32| ((period - since) as f32 / 15.0).min(1.0) / 560.0;
            let workload = 0.4 + admitted.iter().map(cost).sum::<f32>();
            most = most.max(workload);
            capacity.follow(workload.min(1.0));
        }
        assert!((0.88..0.92).contains(&most), "{most}");
    }
}
