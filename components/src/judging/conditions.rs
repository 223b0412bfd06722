//! What the `classify` job reads: a window of once-a-second measurements of a link.

use std::collections::VecDeque;
use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{Bitrate, Flow, Path, Time, Traffic};

const INTERVAL: Duration = Duration::from_secs(1);

const WINDOW: usize = 30;

/// Loss is never taken over fewer packets than this. A silent microphone sends two or three a
/// second, and losing one of them says little.
const FEWEST_PACKETS: u32 = 20;

/// One of the two ways along a client's link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// From the client to the judge.
    Up,
    /// From the judge to the client.
    Down,
}

/// One direction of a link over one second.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct OneWay {
    /// Packets whose fate became known.
    pub packets: u32,
    /// How many of them were lost.
    pub lost: u32,
    /// The rate of all media, on the wire.
    pub carried: Bitrate,
    /// How many voices it has to carry.
    pub audio_streams: u8,
    /// It carries video, or would if there were room.
    pub has_video: bool,
}

/// A link over one second.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Measurement {
    /// The smoothed round trip when the second ended.
    pub rtt: Duration,
    /// The least that it was during the second.
    pub lowest_rtt: Duration,
    /// The jitter of the worse direction.
    pub jitter: Duration,
    /// From the client to the judge.
    pub up: OneWay,
    /// From the judge to the client.
    pub down: OneWay,
}

impl Measurement {
    /// `up` or `down`.
    pub fn way(&self, direction: Direction) -> &OneWay {
        match direction {
            Direction::Up => &self.up,
            Direction::Down => &self.down,
        }
    }
}

/// Beside a [`crate::Class`]: the link's last 30 s of loss, delay and jitter.
#[derive(Component, Debug, Default)]
pub struct Conditions {
    /// Newest first.
    measurements: VecDeque<Measurement>,
    count: u64,
    is_fresh: bool,
    open: Option<OpenSecond>,
}

/// The second that is being measured.
#[derive(Clone, Copy, Debug)]
struct OpenSecond {
    ends: Time,
    lowest_rtt: Duration,
    /// The link's totals of packets and losses when it began.
    up: (u64, u64),
    down: (u64, u64),
}

impl Conditions {
    /// How many measurements are kept.
    pub const WINDOW: usize = WINDOW;

    /// Whether the newest measurement was made on this tick, which is so once a second.
    pub const fn is_fresh(&self) -> bool {
        self.is_fresh
    }

    /// How many measurements there have ever been.
    pub const fn count(&self) -> u64 {
        self.count
    }

    /// Up to `count` measurements, newest first.
    pub fn newest(&self, count: usize) -> impl Iterator<Item = &Measurement> {
        self.measurements.iter().take(count)
    }

    /// Takes one tick's readings. Returns the second that they complete, to be filled in and pushed.
    #[doc(hidden)]
    pub fn measure(&mut self, path: &Path, traffic: &Traffic, now: Time) -> Option<Measurement> {
        let totals = |flow: &Flow| (flow.packets, flow.lost);
        let (up, down) = (totals(&traffic.received), totals(&traffic.sent));
        let next = OpenSecond { ends: now + INTERVAL, lowest_rtt: path.rtt, up, down };
        self.is_fresh = false;
        let open = self.open.get_or_insert(next);
        open.lowest_rtt = open.lowest_rtt.min(path.rtt);
        if now < open.ends {
            return None;
        }
        let ended = std::mem::replace(open, next);
        let since = |flow: &Flow, (packets, lost): (u64, u64)| OneWay {
            packets: flow.packets.saturating_sub(packets) as u32,
            lost: flow.lost.saturating_sub(lost) as u32,
            carried: flow.meter.rate(now),
            ..OneWay::default()
        };
        Some(Measurement {
            rtt: path.rtt,
            lowest_rtt: ended.lowest_rtt,
            jitter: traffic.sent.jitter.max(traffic.received.jitter),
            up: since(&traffic.received, ended.up),
            down: since(&traffic.sent, ended.down),
        })
    }

    #[doc(hidden)]
    pub fn push(&mut self, measurement: Measurement) {
        self.measurements.truncate(WINDOW - 1);
        self.measurements.push_front(measurement);
        self.count += 1;
        self.is_fresh = true;
    }

    /// The share of packets, from 0 to 1, lost in the newest `count` measurements, and in as
    /// many older ones as it takes to have enough packets.
    pub fn loss(&self, direction: Direction, count: usize) -> f64 {
        let (mut packets, mut lost) = (0u32, 0u32);
        for (age, measurement) in self.measurements.iter().enumerate() {
            if age >= count && packets >= FEWEST_PACKETS {
                break;
            }
            packets = packets.saturating_add(measurement.way(direction).packets);
            lost = lost.saturating_add(measurement.way(direction).lost);
        }
        f64::from(lost) / f64::from(packets.max(FEWEST_PACKETS))
    }

    /// The delay above the path's minimum that lasted through the newest second, less what jitter
    /// explains. Once the window is full it supplies the minimum, so a longer route is learned.
    pub fn queue(&self, min_rtt: Duration) -> Duration {
        let Some(newest) = self.measurements.front() else { return Duration::ZERO };
        let lowest = self.measurements.iter().map(|measurement| measurement.lowest_rtt).min();
        let floor = lowest.filter(|_| self.measurements.len() == WINDOW).unwrap_or(min_rtt);
        newest.lowest_rtt.saturating_sub(floor + 2 * newest.jitter)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn millis(count: u64) -> Duration {
        Duration::from_millis(count)
    }

    fn losing(lost: u32, packets: u32) -> Measurement {
        Measurement { up: OneWay { packets, lost, ..OneWay::default() }, ..Measurement::default() }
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
    fn a_measurement_leaves_the_window_after_thirty_seconds() {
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
        let measurement =
            Measurement { lowest_rtt: millis(250), jitter: millis(10), ..Measurement::default() };
        (0..29).for_each(|_| conditions.push(measurement));
        assert_eq!(conditions.queue(millis(20)), millis(210));
        conditions.push(measurement);
        assert_eq!(conditions.queue(millis(20)), Duration::ZERO);
    }
}
