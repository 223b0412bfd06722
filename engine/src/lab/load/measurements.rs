//! What was sent, what arrived, and how long it took.

use std::ops::Range;
use std::time::Duration;

use bevy_ecs::prelude::*;
use bytes::{Buf, Bytes};
use serde::Serialize;
use tactus_components::Time;

/// Latencies are counted in steps of this, up to two seconds.
const STEP: Duration = Duration::from_micros(10);
const STEPS: usize = 200_000;

/// What a run of [`super::Load`] found.
///
/// A packet is an audio frame, or about 1000 bytes of a picture. Only the first field includes the warm-up.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LoadReport {
    /// Packets that reached viewers.
    pub packets_delivered: u64,
    /// Of every packet that a viewer asked for. A layer that the relay dropped counts as missing.
    pub delivered_share: f64,
    /// From the sender's socket to the viewer's.
    pub latency_ms_p50: f64,
    /// The 99th percentile of the same.
    pub latency_ms_p99: f64,
    /// Until the viewer read the packet, which adds this process's own delays.
    pub read_latency_ms_p99: f64,
    /// The share of sound that was delivered.
    pub audio_delivered_share: f64,
    /// The share of video.
    pub video_delivered_share: f64,
    /// Delivered, to all viewers together.
    pub packets_per_second: f64,
    /// Those whom the relay had been too busy to let in when measuring began.
    pub clients_outside: usize,
}

/// The start of the first payload in each packet: when it was sent.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    pub sent: Time,
}

impl Mark {
    /// By this a browser finds the marks in a whole picture.
    const TAG: &[u8] = b"mark";

    pub fn payload(self, length: usize) -> Bytes {
        let mut payload = [Self::TAG, &self.sent.as_micros().to_be_bytes()].concat();
        payload.resize(length.max(payload.len()), 0);
        payload.into()
    }

    pub fn read(payload: &[u8]) -> Option<Self> {
        Some(Self { sent: Time::from_micros(payload.strip_prefix(Self::TAG)?.try_get_u64().ok()?) })
    }

    #[cfg(feature = "browsers")]
    pub fn find_all(bytes: &[u8]) -> impl Iterator<Item = Self> {
        (0..bytes.len())
            .filter(|start| bytes[*start] == Self::TAG[0])
            .filter_map(|start| Self::read(&bytes[start..]))
    }
}

#[derive(Resource, Default)]
pub(super) struct Measurements {
    /// Packets that were sent in this span are measured.
    pub window: Range<Time>,
    total: u64,
    /// Audio, then video.
    expected: [u64; 2],
    delivered: [u64; 2],
    to_socket: Latencies,
    to_reader: Latencies,
}

impl Measurements {
    pub fn expect(&mut self, is_video: bool, sent: Time, deliveries: usize) {
        if self.window.contains(&sent) {
            self.expected[usize::from(is_video)] += deliveries as u64;
        }
    }

    pub fn deliver(&mut self, is_video: bool, sent: Time, arrived: Time, read: Time) {
        self.total += 1;
        if self.window.contains(&sent) {
            self.delivered[usize::from(is_video)] += 1;
            self.to_socket.record(arrived - sent);
            self.to_reader.record(read - sent);
        }
    }

    pub fn report(&self, span: Duration) -> LoadReport {
        let share = |delivered: u64, expected: u64| {
            if expected == 0 { 1.0 } else { delivered as f64 / expected as f64 }
        };
        let delivered = self.delivered.iter().sum();
        LoadReport {
            packets_delivered: self.total,
            delivered_share: share(delivered, self.expected.iter().sum()),
            latency_ms_p50: self.to_socket.quantile_ms(0.5),
            latency_ms_p99: self.to_socket.quantile_ms(0.99),
            read_latency_ms_p99: self.to_reader.quantile_ms(0.99),
            audio_delivered_share: share(self.delivered[0], self.expected[0]),
            video_delivered_share: share(self.delivered[1], self.expected[1]),
            packets_per_second: (delivered as f64 / span.as_secs_f64()).round(),
            clients_outside: 0,
        }
    }
}

struct Latencies(Vec<u64>);

impl Default for Latencies {
    fn default() -> Self {
        Self(vec![0; STEPS])
    }
}

impl Latencies {
    fn record(&mut self, latency: Duration) {
        self.0[((latency.as_micros() / STEP.as_micros()) as usize).min(STEPS - 1)] += 1;
    }

    /// Rounded up to a step.
    fn quantile_ms(&self, share: f64) -> f64 {
        let (rank, mut seen) = ((self.0.iter().sum::<u64>() as f64 * share).ceil() as u64, 0);
        let step = self.0.iter().position(|count| {
            seen += count;
            seen >= rank
        });
        step.filter(|_| rank > 0).map_or(0.0, |step| (STEP * (step as u32 + 1)).as_micros() as f64 / 1000.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shares_and_latencies_leave_out_the_warm_up() {
        let mut measurements =
            Measurements { window: Time::from_millis(1000)..Time::from_millis(2000), ..Default::default() };
        for (n, sent) in (0..2000).step_by(10).map(Time::from_millis).enumerate() {
            measurements.expect(true, sent, 2);
            measurements.deliver(true, sent, sent + Duration::from_millis(n as u64), sent);
        }
        let report = measurements.report(Duration::from_secs(1));
        assert_eq!(
            (report.packets_delivered, report.delivered_share, report.packets_per_second),
            (200, 0.5, 100.0)
        );
        assert_eq!((report.latency_ms_p50, report.latency_ms_p99), (149.01, 198.01));
    }
}
