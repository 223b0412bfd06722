//! One direction of a captured link, in a scenario's words.

use std::collections::BTreeMap;

use super::capacity::Capacity;
use super::loss::Losses;
use super::passage::Passage;
use super::sample;
use super::trace::trace;
use crate::lab::table::number;

/// A scenario's default, in seconds. A queue that never overflowed held at least this and a little over the longest wait.
const QUEUE: (f64, f64) = (0.3, 1.2);
/// A link that reorders more than this share of its packets does so as a rule.
const REORDERING: f64 = 0.02;
/// Of each kind, which keeps the scenario small.
const MAX_EVENTS: usize = 500;

pub(super) struct Direction {
    /// All but the trace's, as in `kbps = 800`.
    pub keys: Vec<String>,
    /// The text of its trace, if it needs one.
    pub trace: Option<String>,
    /// The `do` of each, when it begins and its length.
    pub events: Vec<(&'static str, f64, f64)>,
}

impl Direction {
    pub fn of(passages: &[Passage], delay: f64, seconds: f64) -> Self {
        let jitter = sample::jitter(passages);
        let mut capacity = Capacity::of(passages, jitter);
        let losses = Losses::of(passages, &capacity, jitter);
        let longest = passages.iter().map(Passage::wait).fold(0.0, f64::max);
        let mut queue = losses
            .queue
            .map(|queue| if capacity.is_erratic { longest } else { queue })
            .unwrap_or(QUEUE.0.max(longest * QUEUE.1));
        let mut keys = Vec::new();
        if let Some((rate, depth)) = losses.policer {
            (capacity.steps, capacity.is_erratic, queue) = (vec![(0.0, rate)], false, depth);
            keys.push(r#"queue = "policer""#.to_owned());
        }
        if capacity.is_erratic {
            capacity.stalls.clear();
        } else {
            keys.insert(0, schedule("kbps", &capacity.steps, 0.008, seconds));
            let overtaken =
                passages.windows(2).filter(|pair| pair[1].arrived < pair[0].arrived - 0.001).count();
            let is_reordered = overtaken as f64 > REORDERING * passages.len() as f64;
            keys.extend(
                (jitter > 0.0).then(|| millis(if is_reordered { "reorder_ms" } else { "jitter_ms" }, jitter)),
            );
        }
        keys.extend([millis("delay_ms", delay), millis("queue_ms", queue.max(0.001))]);
        keys.extend(
            (!losses.random.is_empty()).then(|| schedule("loss_pct", &losses.random, 100.0, seconds)),
        );
        keys.extend(losses.burst.map(|run| format!("burst = {}", number(Some(run.min(1000.0))))));
        let events = [("stall", &capacity.stalls), ("outage", &losses.outages)].into_iter().flat_map(
            |(kind, spans)| spans.iter().take(MAX_EVENTS).map(move |(at, length)| (kind, *at, *length)),
        );
        Self {
            keys,
            events: events.collect(),
            trace: capacity.is_erratic.then(|| trace(passages, &capacity, seconds)),
        }
    }
}

pub(super) fn millis(key: &str, seconds: f64) -> String {
    format!("{key} = {}", number(Some((seconds * 1000.0).clamp(0.0, 10_000.0))))
}

fn schedule(key: &str, steps: &[(f64, f64)], scale: f64, seconds: f64) -> String {
    // Of two steps that round to one time, the later stands.
    let hundredths =
        |(at, value): &(f64, f64)| ((at.clamp(0.0, seconds) * 100.0) as u32, number(Some(value * scale)));
    let steps: BTreeMap<_, _> = steps.iter().map(hundredths).collect();
    let written: Vec<_> =
        steps.iter().map(|(at, value)| format!(r#""{}" = {value}"#, f64::from(*at) / 100.0)).collect();
    match steps.values().next().filter(|_| steps.len() == 1) {
        Some(value) => format!("{key} = {value}"),
        None => format!("{key} = {{ {} }}", written.join(", ")),
    }
}
