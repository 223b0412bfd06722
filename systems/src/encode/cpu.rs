//! Sheds spatial layers while the encoder can't keep up, and takes them back later.

use std::time::Duration;

use tactus_components::{MAX_SPATIAL, Time};

/// How much backlog the encoder may build up before a layer goes. A stall of this length is
/// forgiven; running a tenth too slow for four seconds is not.
const MAX_BACKLOG: Duration = Duration::from_millis(400);

/// One picture counts for no more than this, so that a single pause of the process sheds nothing.
const MAX_COUNTED: Duration = Duration::from_millis(150);

/// One more layer triples the work, so it is tried only while the encoder is this idle.
const IDLE_LOAD: f32 = 0.45;

/// The wait before a layer is tried again grows with each failure, between these.
const FIRST_WAIT: Duration = Duration::from_secs(2);
const LONGEST_WAIT: Duration = Duration::from_secs(120);

#[derive(Debug)]
pub struct CpuBudget {
    layers: u8,
    /// Time spent coding beyond what the pictures' slots allowed, less the time saved since.
    backlog: Duration,
    /// The smoothed share of each slot that coding takes.
    load: f32,
    changed: Time,
    wait: Duration,
}

impl CpuBudget {
    pub const fn new(layers: u8, now: Time) -> Self {
        Self { layers, backlog: Duration::ZERO, load: 0.0, changed: now, wait: FIRST_WAIT }
    }

    /// How many spatial layers may be coded.
    pub const fn layers(&self) -> u8 {
        self.layers
    }

    /// Notes that a picture of `coded` layers took `took`, with `slot` between pictures.
    pub fn record(&mut self, coded: u8, took: Duration, slot: Duration, now: Time) {
        self.backlog = (self.backlog + took.min(slot + MAX_COUNTED)).saturating_sub(slot);
        self.load += (took.div_duration_f32(slot).min(4.0) - self.load) * 0.05;
        let held_for = now - self.changed;
        if self.backlog > MAX_BACKLOG && coded > 1 {
            self.wait = if held_for > LONGEST_WAIT { FIRST_WAIT } else { (self.wait * 3).min(LONGEST_WAIT) };
            self.change_to(coded - 1, now);
        } else if coded == self.layers
            && usize::from(coded) < MAX_SPATIAL
            && self.load < IDLE_LOAD
            && held_for > self.wait
        {
            self.change_to(coded + 1, now);
        }
        self.backlog = self.backlog.min(MAX_BACKLOG);
    }

    fn change_to(&mut self, layers: u8, now: Time) {
        (self.layers, self.backlog, self.changed) = (layers, Duration::ZERO, now);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SLOT: Duration = Duration::from_millis(33);

    /// Runs for `seconds` on a machine that takes `millis` for one, two and three layers.
    fn run(budget: &mut CpuBudget, now: &mut Time, seconds: u64, millis: [u64; 3]) {
        let end = *now + Duration::from_secs(seconds);
        while *now < end {
            let took = Duration::from_millis(millis[usize::from(budget.layers()) - 1]);
            *now += took.max(SLOT);
            budget.record(budget.layers(), took, SLOT, *now);
        }
    }

    #[test]
    fn a_slow_machine_sheds_a_layer_and_takes_it_back_when_it_can() {
        let (mut budget, mut now) = (CpuBudget::new(3, Time::ZERO), Time::ZERO);
        run(&mut budget, &mut now, 10, [3, 9, 30]);
        assert_eq!(budget.layers(), 3);
        run(&mut budget, &mut now, 2, [6, 18, 60]);
        assert_eq!(budget.layers(), 2);
        run(&mut budget, &mut now, 30, [6, 18, 60]);
        assert_eq!(budget.layers(), 2);
        run(&mut budget, &mut now, 2, [2, 6, 20]);
        assert_eq!(budget.layers(), 3);
    }

    #[test]
    fn one_long_stall_sheds_nothing() {
        let mut budget = CpuBudget::new(3, Time::ZERO);
        budget.record(3, Duration::from_secs(5), SLOT, Time::from_millis(5000));
        assert_eq!(budget.layers(), 3);
    }
}
