//! The parameters of `gcc`, as in `estimate=gcc:backoff=0.9`.

use std::time::Duration;

use tactus_components::{Job, Parameter, Variants};

/// The share of the rate out of a queue that is kept. With more, flows are slow to even out.
pub const BACKOFF: Parameter = Parameter::new(Job::Estimate, "gcc", "backoff", 0.87, 0.5..=0.99);
/// The increase per second, as a share, on a link that is thin or far from full. With more, the
/// estimate overshoots further before the queue shows.
pub const GROWTH: Parameter = Parameter::new(Job::Estimate, "gcc", "growth", 0.12, 0.01..=1.0);
/// The standing queue that counts as one on a path without jitter. The default is about one full
/// packet's time at 800 kbit/s, and much less would take a packet's own wait for a queue.
pub const THRESHOLD: Parameter = Parameter::new(Job::Estimate, "gcc", "threshold_ms", 12.0, 2.0..=40.0);

/// Their values on one tick.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tuning {
    pub backoff: f64,
    pub growth: f64,
    pub threshold: Duration,
}

impl Tuning {
    pub fn of(variants: &Variants) -> Self {
        Self {
            backoff: variants.value(&BACKOFF),
            growth: variants.value(&GROWTH),
            threshold: Duration::from_secs_f64(variants.value(&THRESHOLD) / 1000.0),
        }
    }
}
