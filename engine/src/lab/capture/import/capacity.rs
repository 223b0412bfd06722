//! A bottleneck's capacity over time, in bytes a second.
//!
//! A capacity holds until a sample shows that it has changed.

use super::passage::Passage;
use super::quantile;
use super::sample::{Sample, WINDOW};

/// A sample with this many seconds of waiting needs no other to bear it out.
const SURE: f64 = 0.15;
/// Otherwise one of the next so many must.
const WITNESSES: usize = 12;
/// Rates within this factor are of one capacity.
const ALIKE: f64 = 1.2;
/// A sender who uses this share of the fastest rate for so many samples, and finds no more, has met the capacity.
const PRESSED: (f64, usize) = (0.75, 16);
/// The fastest runs above this quantile are taken for flukes.
const FLUKES: f64 = 0.9;
/// A sender finds a rise within about so many seconds.
const UNNOTICED: f64 = 1.5;
/// A new sample is held against this many of its step's.
const RECENT: usize = 40;
/// A link that changes more often than once in so many seconds has no steps to speak of.
const SHORTEST_STEPS: f64 = 5.0;
/// A packet that takes this many seconds longer than the capacity and the jitter explain was stalled.
const STALL: f64 = 0.08;
/// Nor has a link that is stalled for over this share of the time.
const MAX_STALLED: f64 = 0.03;
/// 100 Mbit/s, which is a scenario's default, and 8 kbit/s.
const AMPLE: f64 = 12_500_000.0;
const LEAST: f64 = 1000.0;

pub(super) struct Capacity {
    /// From each time on. The first is 0.
    pub steps: Vec<(f64, f64)>,
    /// When the link held all packets up, and for how long.
    pub stalls: Vec<(f64, f64)>,
    /// It takes a trace to say what it did.
    pub is_erratic: bool,
}

impl Capacity {
    pub fn of(passages: &[Passage], jitter: f64) -> Self {
        let samples = Sample::all(passages, jitter);
        let steps =
            steps(&samples).iter().map(|it| (it.from, it.rate(usize::MAX).clamp(LEAST, AMPLE))).collect();
        let mut capacity = Self { steps, stalls: Vec::new(), is_erratic: false };
        let stall = |pair: &[Passage]| {
            let (began, rate) = (
                pair[0].arrived.max(pair[1].latest),
                capacity.at(pair[1].latest).min(capacity.at(pair[1].arrived + WINDOW)),
            );
            let excess = pair[1].arrived - began - pair[1].bytes / rate;
            (excess > STALL + jitter && pair[1].lost_before == 0 && !pair[1].follows_gap)
                .then_some((began, excess))
        };
        capacity.stalls = passages.windows(2).filter_map(stall).collect();
        let seconds =
            passages.first().zip(passages.last()).map_or(0.0, |(first, last)| last.arrived - first.arrived);
        capacity.is_erratic = (capacity.steps.len() as f64 - 2.0) * SHORTEST_STEPS > seconds
            || (capacity.stalls.len() > 2
                && capacity.stalls.iter().map(|(_, it)| it).sum::<f64>() > MAX_STALLED * seconds);
        capacity
    }

    pub fn at(&self, at: f64) -> f64 {
        self.steps[self.steps.partition_point(|(from, _)| *from <= at).saturating_sub(1)].1
    }
}

#[derive(Default)]
struct Step {
    from: f64,
    /// When it was last borne out.
    until: f64,
    full: Vec<f64>,
    fastest: Vec<f64>,
    at_least: f64,
    pressed: usize,
}

impl Step {
    fn rate(&self, recent: usize) -> f64 {
        let of = |rates: &[f64], share| quantile(rates.iter().rev().take(recent).copied(), share);
        of(&self.full, 0.5).unwrap_or_else(|| self.at_least.max(of(&self.fastest, FLUKES).unwrap_or(0.0)))
    }

    /// Whether its rate is the capacity, and not only under it.
    fn is_known(&self) -> bool {
        !self.full.is_empty() || self.pressed >= PRESSED.1
    }

    fn add(&mut self, sample: &Sample) {
        self.full.extend(sample.full.map(|(rate, _)| rate));
        self.fastest.extend(sample.fastest);
        self.at_least = self.at_least.max(sample.at_least);
        self.pressed += usize::from(sample.used > PRESSED.0 * self.rate(RECENT));
        if sample.full.is_some() {
            self.until = sample.at;
        }
    }
}

fn steps(samples: &[Sample]) -> Vec<Step> {
    let is_alike = |one: f64, other: f64| one < other * ALIKE && other < one * ALIKE;
    let (mut ended, mut step) = (Vec::new(), Step::default());
    for (index, sample) in samples.iter().enumerate() {
        let (rate, later) = (step.rate(RECENT), samples[index + 1..].iter().take(WITNESSES));
        let next_full = later.clone().find_map(|it| it.full).map(|(rate, _)| rate);
        let is_at_odds = match sample.full {
            Some((found, _)) => !is_alike(found, rate) && (found < rate || step.is_known()),
            None => sample.highest() > rate * ALIKE && step.is_known(),
        };
        if is_at_odds {
            let is_borne_out = match sample.full {
                Some((found, busy)) => busy > SURE || next_full.is_some_and(|next| is_alike(next, found)),
                None => {
                    later.filter(|it| it.highest() > rate * ALIKE).count() >= 2
                        && next_full.is_none_or(|next| next > rate * ALIKE)
                }
            };
            if !is_borne_out {
                continue;
            }
            // A fall shows at once, and a rise only when it is next tried.
            let is_fall = sample.full.is_some_and(|(found, _)| found < rate);
            let rise = step.until.midpoint(sample.at).max(sample.at - UNNOTICED);
            let from = if is_fall { sample.at } else { rise }.max(step.from + WINDOW / 10.0);
            ended.push(std::mem::replace(&mut step, Step { from, until: from, ..Step::default() }));
        }
        step.add(sample);
    }
    if step.rate(RECENT) == 0.0 {
        step.at_least = AMPLE;
    }
    ended.push(step);
    // A step's first samples may have misled.
    ended.dedup_by(|later, earlier| {
        let is_same = is_alike(later.rate(RECENT), earlier.rate(RECENT));
        if is_same {
            earlier.full.append(&mut later.full);
        }
        is_same
    });
    ended
}
