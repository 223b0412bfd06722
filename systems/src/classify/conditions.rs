//! The window of once-a-second reports from which a link is classified.

use std::collections::VecDeque;
use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Bitrate, Time};

pub(super) const REPORT_INTERVAL: Duration = Duration::from_secs(1);

/// In reports.
pub(super) const WINDOW: usize = 30;

/// Loss is never taken over fewer packets than this. A silent microphone sends two or three a
/// second, and losing one of them says little.
const FEWEST_PACKETS: u32 = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Direction {
    /// From the client to the judge.
    Up,
    Down,
}

/// One direction of a link over one second.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Leg {
    pub packets: u32,
    pub lost: u32,
    pub carried: Bitrate,
    pub audio_streams: u8,
    pub has_video: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Report {
    /// The smoothed round trip when the second ended.
    pub rtt: Duration,
    /// The least that it was during the second.
    pub lowest_rtt: Duration,
    pub jitter: Duration,
    pub up: Leg,
    pub down: Leg,
}

impl Report {
    pub fn leg(&self, direction: Direction) -> &Leg {
        match direction {
            Direction::Up => &self.up,
            Direction::Down => &self.down,
        }
    }
}

/// On a client's link, at its judge: the last 30 s of loss, delay and jitter.
#[derive(Component, Debug, Default)]
pub struct Conditions {
    /// Newest first.
    reports: VecDeque<Report>,
    /// How many reports there have ever been.
    pub(super) count: u64,
    /// The newest report was made on this tick.
    pub(super) is_fresh: bool,
    pub(super) open: Option<OpenReport>,
}

/// The second that is being measured.
#[derive(Clone, Copy, Debug)]
pub(super) struct OpenReport {
    pub due: Time,
    pub lowest_rtt: Duration,
    /// The link's totals of packets and losses when it began.
    pub up: (u64, u64),
    pub down: (u64, u64),
}

impl Conditions {
    pub(super) fn push(&mut self, report: Report) {
        self.reports.truncate(WINDOW - 1);
        self.reports.push_front(report);
        self.count += 1;
        self.is_fresh = true;
    }

    /// Up to `count` reports, newest first.
    pub(super) fn newest(&self, count: usize) -> impl Iterator<Item = &Report> {
        self.reports.iter().take(count)
    }

    /// The share of packets lost in the newest `count` reports, and in as many older ones as it
    /// takes to have enough packets.
    pub(super) fn loss(&self, direction: Direction, count: usize) -> f64 {
        let (mut packets, mut lost) = (0u32, 0u32);
        for (age, report) in self.reports.iter().enumerate() {
            if age >= count && packets >= FEWEST_PACKETS {
                break;
            }
            packets = packets.saturating_add(report.leg(direction).packets);
            lost = lost.saturating_add(report.leg(direction).lost);
        }
        f64::from(lost) / f64::from(packets.max(FEWEST_PACKETS))
    }

    /// The delay above the path's minimum that lasted through the newest second, less what jitter
    /// explains. Once the window is full it supplies the minimum, so a longer route is learned.
    pub(super) fn queue(&self, min_rtt: Duration) -> Duration {
        let Some(newest) = self.reports.front() else { return Duration::ZERO };
        let lowest = self.reports.iter().map(|report| report.lowest_rtt).min();
        let floor = lowest.filter(|_| self.reports.len() == WINDOW).unwrap_or(min_rtt);
        newest.lowest_rtt.saturating_sub(floor + 2 * newest.jitter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn millis(count: u64) -> Duration {
        Duration::from_millis(count)
    }

    fn losing(lost: u32, packets: u32) -> Report {
        Report { up: Leg { packets, lost, ..Leg::default() }, ..Report::default() }
    }

    #[test]
    fn one_loss_among_few_packets_is_weighed_with_earlier_seconds() {
        let mut conditions = Conditions::default();
        (0..20).for_each(|_| conditions.push(losing(0, 2)));
        conditions.push(losing(1, 2));
        assert_eq!(conditions.loss(Direction::Up, 1), 0.05);
        assert_eq!(conditions.loss(Direction::Down, 1), 0.0);
    }

    #[test]
    fn a_report_leaves_the_window_after_thirty_seconds() {
        let mut conditions = Conditions::default();
        conditions.push(losing(30, 100));
        (0..29).for_each(|_| conditions.push(losing(0, 100)));
        assert_eq!(conditions.loss(Direction::Up, WINDOW), 0.01);
        conditions.push(losing(0, 100));
        assert_eq!(conditions.loss(Direction::Up, WINDOW), 0.0);
    }

    #[test]
    fn jitter_is_no_queue_and_a_longer_route_stops_being_one() {
        let mut conditions = Conditions::default();
        let report = Report { lowest_rtt: millis(250), jitter: millis(10), ..Report::default() };
        (0..29).for_each(|_| conditions.push(report));
        assert_eq!(conditions.queue(millis(20)), millis(210));
        conditions.push(report);
        assert_eq!(conditions.queue(millis(20)), Duration::ZERO);
    }
}
