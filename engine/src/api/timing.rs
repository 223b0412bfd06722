//! What the benchmark needs to know of a call, and users do not.

use std::time::Duration;

use super::Call;
use crate::core::runner::TickTimes;

impl Call {
    /// How many ticks since the start took up to each bound and more than the one before. This is
    /// for the project's own benchmark and is not held stable.
    #[doc(hidden)]
    pub fn tick_times(&self) -> Vec<(Duration, u64)> {
        let counts = self.runner.ask(|node| node.world().resource::<TickTimes>().counts).unwrap_or_default();
        TickTimes::BOUNDS.into_iter().chain([Duration::MAX]).zip(counts).collect()
    }
}
