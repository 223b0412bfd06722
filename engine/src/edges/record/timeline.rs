//! Keeps a person's sound in step with the client's clock, from which a speaker's clock drifts.

use tactus_components::Time;

use crate::edges::device::SAMPLE_RATE;

const SAMPLES_PER_MILLI: i64 = SAMPLE_RATE as i64 / 1000;
/// Sound that has been out by more than this for [`STRAYS`] blocks in a row is put right, in a pause.
/// Late ticks and a speaker's gulps put it out for fewer.
const DRIFT: i64 = 10 * SAMPLES_PER_MILLI;
const STRAYS: u32 = 12;
/// Sound that is out by more than this is put right at once, even in the middle of a word.
const GAP: i64 = 200 * SAMPLES_PER_MILLI;
/// A block whose samples are all below this, -50 dBFS, is a pause.
const QUIET: f32 = 0.003;

#[derive(Default)]
pub(super) struct Timeline {
    /// The sample at which the last block ended.
    end: Option<i64>,
    /// How many blocks in a row have been out to the same side, and the least that any was.
    strays: u32,
    least_lag: i64,
}

impl Timeline {
    /// The sample at which a block that is heard `at` this time goes, and what is kept of it.
    pub fn place<'a>(&mut self, at: Time, block: &'a [f32]) -> Option<(u64, &'a [f32])> {
        let due = at.as_micros() as i64 * SAMPLES_PER_MILLI / 1000;
        let end = self.end.unwrap_or(due);
        let lag = due - end;
        self.note(lag);
        let shift = match lag.abs() {
            GAP.. => lag,
            _ if self.strays >= STRAYS && block.iter().all(|sample| sample.abs() < QUIET) => self.least_lag,
            _ => 0,
        };
        let (start, cut) = (end + shift.max(0), block.len().min((-shift).max(0) as usize));
        self.least_lag -= start - end - cut as i64;
        let kept = &block[cut..];
        self.end = Some(start + kept.len() as i64);
        (!kept.is_empty()).then_some((start as u64, kept))
    }

    fn note(&mut self, lag: i64) {
        let goes_on = lag.abs() > DRIFT && self.least_lag.abs() > DRIFT && (lag > 0) == (self.least_lag > 0);
        self.strays = if goes_on { self.strays.saturating_add(1) } else { 0 };
        if !goes_on || lag.abs() < self.least_lag.abs() {
            self.least_lag = lag;
        }
    }
}
