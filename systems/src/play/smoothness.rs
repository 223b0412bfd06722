//! Counts the pictures shown of one stream, and the freezes between them.

use std::collections::VecDeque;
use std::time::Duration;

use tactus_components::Time;

const SECOND: Duration = Duration::from_secs(1);

/// A freeze is a gap longer than both this many usual gaps and one usual gap plus `FREEZE_EXCESS`.
const FREEZE_GAPS: u32 = 3;
const FREEZE_EXCESS: Duration = Duration::from_millis(150);

/// The usual gap is the mean of this many.
const GAPS: usize = 30;

#[derive(Clone, Debug, Default)]
pub struct Smoothness {
    /// When each picture of the last second was shown, and how long after its capture.
    recent: VecDeque<(Time, Duration)>,
    last: Option<Time>,
    gaps: VecDeque<Duration>,
    freezes: u64,
    frozen: Duration,
}

impl Smoothness {
    pub fn record(&mut self, now: Time, latency: Duration) {
        (self.freezes, self.frozen) = self.freezes(now);
        if let Some(last) = self.last.replace(now) {
            // One long freeze must not hide the next by making long gaps usual.
            let gap = self.threshold().map_or(now - last, |threshold| threshold.min(now - last));
            if self.gaps.len() == GAPS {
                self.gaps.pop_front();
            }
            self.gaps.push_back(gap);
        }
        while self.recent.front().is_some_and(|(at, _)| now - *at >= SECOND) {
            self.recent.pop_front();
        }
        self.recent.push_back((now, latency));
    }

    /// Notes that no picture is expected, so that the wait for the next one is no freeze.
    pub fn rest(&mut self) {
        self.last = None;
    }

    fn threshold(&self) -> Option<Duration> {
        let usual = self.gaps.iter().sum::<Duration>().checked_div(self.gaps.len() as u32)?;
        Some((usual * FREEZE_GAPS).max(usual + FREEZE_EXCESS))
    }

    /// How many freezes there have been and their total length, including one that is going on.
    pub fn freezes(&self, now: Time) -> (u64, Duration) {
        let gap = self.last.map_or(Duration::ZERO, |last| now - last);
        let is_frozen = gap > FREEZE_EXCESS && self.threshold().is_some_and(|threshold| gap > threshold);
        if is_frozen { (self.freezes + 1, self.frozen + gap) } else { (self.freezes, self.frozen) }
    }

    /// The pictures of the last second, and their median latency.
    pub fn last_second(&self, now: Time) -> (u32, Option<Duration>) {
        let mut latencies: Vec<Duration> =
            self.recent.iter().filter(|(at, _)| now - *at < SECOND).map(|(_, it)| *it).collect();
        latencies.sort_unstable();
        (latencies.len() as u32, latencies.get(latencies.len() / 2).copied())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after_gap(usual: u64, gap: u64) -> (u64, Duration) {
        let mut smoothness = Smoothness::default();
        let times = (0..=40).map(|n| n * usual).chain([40 * usual + gap]);
        times.for_each(|millis| smoothness.record(Time::from_millis(millis), Duration::ZERO));
        smoothness.freezes(Time::from_millis(40 * usual + gap))
    }

    #[test]
    fn a_freeze_must_exceed_both_thresholds() {
        assert_eq!(after_gap(33, 183), (0, Duration::ZERO));
        assert_eq!(after_gap(33, 184), (1, Duration::from_millis(184)));
        assert_eq!(after_gap(200, 600), (0, Duration::ZERO));
        assert_eq!(after_gap(200, 601), (1, Duration::from_millis(601)));
    }
}
