//! An erratic link as a trace: nothing passes while a packet is known to have waited, and what arrived passes then.

use std::fmt::Write;

use super::capacity::Capacity;
use super::passage::Passage;

const CHANCE_BYTES: f64 = 1500.0;
/// What was lost before a packet that waited so many seconds was refused by a queue that stood still.
const FADE: f64 = 0.3;
/// A trace of so many lines is still small enough for a scenario.
const MAX_LINES: f64 = 5_000_000.0;

/// The text of a trace in Mahimahi's format that lasts for `seconds`. While the link was idle, it has `capacity`.
pub(super) fn trace(passages: &[Passage], capacity: &Capacity, seconds: f64) -> String {
    let mut trace =
        Trace { chances: Vec::new(), now: 0.0, earned: 0.0, fastest: MAX_LINES * CHANCE_BYTES / seconds };
    // What is left of the last chance.
    let mut room = 0.0;
    for passage in passages.iter().filter(|it| it.arrived < seconds) {
        let has_overflowed = passage.lost_before > 0 && passage.wait() > FADE;
        let waits_from = if has_overflowed {
            trace.now
        } else if passage.follows_gap {
            passage.arrived
        } else {
            passage.latest
        };
        if waits_from > trace.now {
            trace.idle_until(waits_from, capacity);
            (room, trace.earned) = (0.0, (trace.earned - CHANCE_BYTES).max(-CHANCE_BYTES));
        }
        trace.now = trace.now.max(passage.arrived);
        room -= passage.bytes;
        while room < 0.0 {
            trace.chances.push(trace.now);
            room += CHANCE_BYTES;
        }
    }
    trace.idle_until(seconds, capacity);
    trace.chances.iter().chain([&seconds]).fold(String::new(), |mut text, at| {
        _ = writeln!(text, "{}", (at * 1000.0).round());
        text
    })
}

struct Trace {
    chances: Vec<f64>,
    now: f64,
    /// Bytes toward the next chance of an idle link.
    earned: f64,
    fastest: f64,
}

impl Trace {
    fn idle_until(&mut self, end: f64, capacity: &Capacity) {
        loop {
            let rate = capacity.at(self.now).min(self.fastest);
            let next = self.now + (CHANCE_BYTES - self.earned) / rate;
            if next >= end {
                self.earned += (end - self.now).max(0.0) * rate;
                self.now = self.now.max(end);
                return;
            }
            self.chances.push(next);
            (self.now, self.earned) = (next, 0.0);
        }
    }
}
