//! How many threads a relay has.

use std::str::FromStr;

use anyhow::Context;
use tactus_engine::RelayOptions;

const MOST: usize = RelayOptions::MAX_THREADS;

#[derive(Clone, Copy)]
pub struct ThreadCount(pub usize);

/// One for each core that this process may use, by its affinity and its container's quota.
impl Default for ThreadCount {
    fn default() -> Self {
        Self(std::thread::available_parallelism().map_or(1, |cores| cores.get().min(MOST)))
    }
}

impl FromStr for ThreadCount {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        let count = text.parse().ok().filter(|count| (1..=MOST).contains(count));
        count.map(Self).with_context(|| format!("give a number of threads from 1 to {MOST}"))
    }
}
