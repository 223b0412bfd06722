//! Spends spare processor time on a better picture, and gives up pixels when there is none.

use std::time::Duration;

use tactus_components::{Effort, Time};

/// Effort is raised as long as coding takes this share of the time between pictures, and lowered
/// past the second. The time is delay as well, and a laptop's battery.
const SPARE_LOAD: f64 = 0.42;
const BUSY_LOAD: f64 = 0.55;

/// The same for leaving the least effort, and for falling back on it.
const EASED_LOAD: f64 = 0.65;
const STRAINED_LOAD: f64 = 0.85;

/// The load that more pixels may bring, at the least effort.
const FULL_LOAD: f64 = 0.7;

/// How much backlog the encoder may build up before pixels go. A stall of this length is
/// forgiven; running a tenth too slow for four seconds is not.
const MAX_BACKLOG: Duration = Duration::from_millis(400);

/// One picture counts for no more than this, so that a single pause of the process sheds nothing.
const MAX_COUNTED: Duration = Duration::from_millis(150);

/// Up to this many pixels, which are 360p over 180p, a slow encoder may fall to half its frame rate
/// before pixels go. A smaller picture than that looks worse than a jerkier one.
const SMALL_PIXELS: u64 = 640 * 360 + 320 * 180;

/// The share of the pixels that is kept when the encoder falls behind.
const KEPT: f64 = 0.8;

/// The wait before more pixels are tried grows with each failure, between these.
const FIRST_WAIT: Duration = Duration::from_secs(3);
const LONGEST_WAIT: Duration = Duration::from_secs(120);

/// The time that a pixel takes is averaged over about this many pictures.
const MEMORY: f64 = 30.0;

/// Before anything is measured, and where coding takes no time: the seconds for a pixel at the
/// least effort, on a fast processor.
const FASTEST: f64 = 5e-9;

#[derive(Debug)]
pub(super) struct CpuBudget {
    max_pixels: u64,
    effort: Effort,
    /// Time spent coding beyond what the pictures' slots allowed, less the time saved since.
    backlog: Duration,
    /// Smoothed seconds for a pixel at the least effort.
    pixel_time: f64,
    changed: Time,
    wait: Duration,
    /// The last change was to more pixels, so falling behind now is that try failing.
    has_risen: bool,
    /// The encoder can leave pictures out without falling further behind.
    pub may_slow_down: bool,
}

impl CpuBudget {
    pub const fn new(max_pixels: u64, now: Time) -> Self {
        let (effort, backlog, pixel_time) = (Effort::Usual, Duration::ZERO, 1.5 * FASTEST);
        Self {
            max_pixels,
            effort,
            backlog,
            pixel_time,
            changed: now,
            wait: FIRST_WAIT,
            has_risen: true,
            may_slow_down: false,
        }
    }

    /// The most pixels of one picture, over all its layers.
    pub const fn max_pixels(&self) -> u64 {
        self.max_pixels
    }

    /// The effort for a picture of this many pixels, with `slot` between pictures.
    pub fn effort(&mut self, pixels: u64, slot: Duration) -> Effort {
        let load = self.pixel_time.max(FASTEST) * pixels as f64 / slot.as_secs_f64();
        let within = |most: f64, most_for_less: f64| {
            let fits =
                |it: &Effort| load * it.cost() <= if *it == Effort::Less { most_for_less } else { most };
            Effort::ALL.into_iter().rfind(fits).unwrap_or(Effort::Least)
        };
        let (least, most) = (within(SPARE_LOAD, EASED_LOAD), within(BUSY_LOAD, STRAINED_LOAD));
        self.effort = self.effort.clamp(least, most);
        self.effort
    }

    /// Notes that a picture of this many pixels took `took`, with `slot` between pictures.
    pub fn record(&mut self, pixels: u64, took: Duration, slot: Duration, now: Time) {
        let took = took.min(slot + MAX_COUNTED);
        let allowed = if self.may_slow_down && pixels <= SMALL_PIXELS { slot * 2 } else { slot };
        self.backlog = (self.backlog + took).saturating_sub(allowed);
        self.pixel_time +=
            (took.as_secs_f64() / self.effort.cost() / pixels.max(1) as f64 - self.pixel_time) / MEMORY;
        let affordable = (FULL_LOAD * slot.as_secs_f64() / self.pixel_time) as u64;
        let held_for = now - self.changed;
        if self.backlog > MAX_BACKLOG && self.effort == Effort::Least {
            if held_for > LONGEST_WAIT {
                self.wait = FIRST_WAIT;
            } else if self.has_risen {
                self.wait = (self.wait * 3).min(LONGEST_WAIT);
            }
            self.has_risen = false;
            let kept = (pixels as f64 * KEPT) as u64;
            (self.max_pixels, self.backlog, self.changed) = (kept, Duration::ZERO, now);
        } else if held_for > self.wait && affordable > self.max_pixels {
            (self.max_pixels, self.changed, self.has_risen) = (affordable, now, true);
        }
        self.backlog = self.backlog.min(MAX_BACKLOG);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SLOT: Duration = Duration::from_millis(33);
    const SIZES: [u64; 3] = [640 * 360, 960 * 540, 1280 * 720];

    /// Runs for `seconds` on a machine that takes `millis` for 720p at the least effort. Returns
    /// the place of the last size, and its effort.
    fn run(budget: &mut CpuBudget, now: &mut Time, seconds: u64, millis: f64) -> (usize, Effort) {
        let end = *now + Duration::from_secs(seconds);
        loop {
            let place = SIZES.iter().rposition(|pixels| *pixels <= budget.max_pixels()).unwrap_or(0);
            let effort = budget.effort(SIZES[place], SLOT);
            let took = Duration::from_secs_f64(
                millis / 1000.0 * effort.cost() * SIZES[place] as f64 / SIZES[2] as f64,
            );
            *now += took.max(SLOT);
            budget.record(SIZES[place], took, SLOT, *now);
            if *now >= end {
                return (place, effort);
            }
        }
    }

    #[test]
    fn effort_gives_way_before_size_and_both_come_back() {
        let (mut budget, mut now) = (CpuBudget::new(u64::MAX, Time::ZERO), Time::ZERO);
        assert_eq!(run(&mut budget, &mut now, 10, 5.0), (2, Effort::Most));
        assert_eq!(run(&mut budget, &mut now, 10, 30.0), (2, Effort::Least));
        assert_eq!(run(&mut budget, &mut now, 3, 50.0), (1, Effort::Least));
        assert_eq!(run(&mut budget, &mut now, 60, 50.0), (1, Effort::Least));
        assert_eq!(run(&mut budget, &mut now, 15, 5.0), (2, Effort::Most));
    }

    #[test]
    fn a_small_picture_gives_up_half_its_frame_rate_before_its_size() {
        for (millis, keeps_360p) in [(200.0, true), (320.0, false)] {
            let (mut budget, mut now) = (CpuBudget::new(u64::MAX, Time::ZERO), Time::ZERO);
            budget.may_slow_down = true;
            assert_eq!(run(&mut budget, &mut now, 30, millis), (0, Effort::Least));
            assert_eq!(budget.max_pixels() >= SIZES[0], keeps_360p, "{millis}");
        }
    }

    #[test]
    fn one_long_stall_sheds_nothing() {
        let mut budget = CpuBudget::new(u64::MAX, Time::ZERO);
        budget.effort = Effort::Least;
        budget.record(SIZES[2], Duration::from_secs(5), SLOT, Time::from_millis(5000));
        assert_eq!(budget.max_pixels(), u64::MAX);
    }
}
