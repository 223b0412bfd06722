//! Bit rates, and a meter that measures them.

use std::fmt;
use std::iter::Sum;
use std::ops::{Add, AddAssign, Mul, Sub, SubAssign};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::Time;

/// Bits per second. Arithmetic saturates, since rates can come from a peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Bitrate(u64);

impl Bitrate {
    /// Nothing.
    pub const ZERO: Self = Self(0);

    /// From bits a second.
    pub const fn bps(bits_per_second: u64) -> Self {
        Self(bits_per_second)
    }

    /// From kilobits a second, of 1,000 bits.
    pub const fn kbps(kilobits_per_second: u64) -> Self {
        Self(kilobits_per_second.saturating_mul(1000))
    }

    /// The rate at which `bytes` pass in `span`. An empty span gives zero.
    pub fn of(bytes: usize, span: Duration) -> Self {
        if span.is_zero() { Self::ZERO } else { Self((bytes as f64 * 8.0 / span.as_secs_f64()) as u64) }
    }

    /// In bits a second.
    pub const fn as_bps(self) -> u64 {
        self.0
    }

    /// The bytes that it carries in `span`.
    pub fn bytes_in(self, span: Duration) -> usize {
        (self.0 as f64 * span.as_secs_f64() / 8.0) as usize
    }

    /// How long `bytes` take at this rate.
    pub fn time_for(self, bytes: usize) -> Duration {
        Duration::from_micros((bytes as u64).saturating_mul(8_000_000) / self.0.max(1))
    }
}

impl Add for Bitrate {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Bitrate {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl AddAssign for Bitrate {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Bitrate {
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Mul<f64> for Bitrate {
    type Output = Self;

    fn mul(self, factor: f64) -> Self {
        Self((self.0 as f64 * factor) as u64)
    }
}

impl Sum for Bitrate {
    fn sum<I: Iterator<Item = Self>>(rates: I) -> Self {
        rates.fold(Self::ZERO, Add::add)
    }
}

impl fmt::Display for Bitrate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} kbit/s", self.0 / 1000)
    }
}

/// The rate of whatever was recorded in the last second.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct RateMeter {
    bytes: [u32; Self::BUCKETS as usize],
    newest: u64,
}

impl RateMeter {
    const BUCKETS: u64 = 11;
    const BUCKET_MICROS: u64 = 100_000;

    /// Counts `bytes` that passed at `now`.
    pub fn record(&mut self, bytes: usize, now: Time) {
        let bucket = (now.as_micros() / Self::BUCKET_MICROS).max(self.newest);
        for stale in (self.newest + 1..=bucket).take(Self::BUCKETS as usize) {
            self.bytes[(stale % Self::BUCKETS) as usize] = 0;
        }
        self.newest = bucket;
        let total = &mut self.bytes[(bucket % Self::BUCKETS) as usize];
        *total = total.saturating_add(bytes as u32);
    }

    /// The recent rate.
    pub fn rate(&self, now: Time) -> Bitrate {
        let span = (Self::BUCKETS - 1) * Self::BUCKET_MICROS + now.as_micros() % Self::BUCKET_MICROS;
        Bitrate::of(self.bytes(now), Duration::from_micros(span))
    }

    /// The bytes that make that rate. A new meter that records them at `now` reads the same.
    pub fn bytes(&self, now: Time) -> usize {
        let current = (now.as_micros() / Self::BUCKET_MICROS).max(self.newest);
        let oldest = current.saturating_sub(Self::BUCKETS - 1);
        (oldest..=self.newest).map(|bucket| self.bytes[(bucket % Self::BUCKETS) as usize] as usize).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_meter_reads_a_steady_rate_and_forgets_it_after_a_second() {
        let mut meter = RateMeter::default();
        for millis in (0..3000).step_by(10) {
            meter.record(1250, Time::from_millis(millis));
        }
        assert_eq!(meter.rate(Time::from_millis(3000)), Bitrate::kbps(1000));
        assert_eq!(meter.rate(Time::from_millis(3500)), Bitrate::kbps(500));
        assert_eq!(meter.rate(Time::from_millis(4000)), Bitrate::ZERO);
    }
}
