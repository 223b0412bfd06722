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

/// One picture being shown.
#[derive(Clone, Copy, Debug, Default)]
pub struct Showing {
    /// When it was shown.
    pub at: Time,
    /// Since its capture.
    pub latency: Duration,
    /// Milliseconds by which it came after the sound that was captured with it, if there is any.
    pub after_sound: Option<i32>,
}

/// Counts a stream's pictures and freezes.
#[derive(Clone, Debug, Default)]
pub struct Smoothness {
    /// The pictures of the last second.
    recent: VecDeque<Showing>,
    total: u64,
    last: Option<Time>,
    gaps: VecDeque<Duration>,
    freezes: u64,
    frozen: Duration,
}

impl Smoothness {
    /// Notes a picture.
    pub fn record(&mut self, showing: Showing) {
        let now = showing.at;
        self.total += 1;
        (self.freezes, self.frozen) = self.freezes(now);
        if let Some(last) = self.last.replace(now) {
            // One long freeze must not hide the next by making long gaps usual.
            let gap = self.threshold().map_or(now - last, |threshold| threshold.min(now - last));
            if self.gaps.len() == GAPS {
                self.gaps.pop_front();
            }
            self.gaps.push_back(gap);
        }
        while self.recent.front().is_some_and(|oldest| now - oldest.at >= SECOND) {
            self.recent.pop_front();
        }
        self.recent.push_back(showing);
    }

    /// Notes that no picture is expected, so that the wait for the next one is no freeze.
    pub fn rest(&mut self, now: Time) {
        (self.freezes, self.frozen) = self.freezes(now);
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

    /// How many pictures have been shown.
    pub const fn total(&self) -> u64 {
        self.total
    }

    /// The pictures of the last second.
    pub fn last_second(&self, now: Time) -> impl Iterator<Item = &Showing> {
        self.recent.iter().filter(move |showing| now - showing.at < SECOND)
    }

    /// The median of some figure over the last second.
    pub fn median<T: Ord + Copy>(&self, now: Time, figure: impl Fn(&Showing) -> Option<T>) -> Option<T> {
        let mut values: Vec<T> = self.last_second(now).filter_map(figure).collect();
        values.sort_unstable();
        values.get(values.len() / 2).copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after_gap(usual: u64, gap: u64) -> (u64, Duration) {
        let mut smoothness = Smoothness::default();
        let times = (0..=40).map(|n| n * usual).chain([40 * usual + gap]);
        times.for_each(|millis| {
            smoothness.record(Showing { at: Time::from_millis(millis), ..Default::default() })
        });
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
