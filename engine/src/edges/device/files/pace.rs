//! Turns the passing of the node's time into a count of samples.

use std::ops::Range;

use tactus_components::Time;

use crate::edges::device::SAMPLE_RATE;

/// After a longer wait than this second the rest is not made up, as with a real microphone.
const MAX_BACKLOG: u64 = SAMPLE_RATE as u64;

#[derive(Default)]
pub(super) struct Pace {
    next: Option<u64>,
}

impl Pace {
    /// The samples that have come due since the last call, numbered from [`Time::ZERO`].
    pub fn due(&mut self, now: Time) -> Range<u64> {
        let end = now.as_micros() * u64::from(SAMPLE_RATE / 1000) / 1000;
        let start = self.next.unwrap_or(end).max(end.saturating_sub(MAX_BACKLOG));
        start..*self.next.insert(end.max(start))
    }
}
