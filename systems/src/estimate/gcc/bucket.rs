//! Tells loss that follows the rate from random loss, without changing the rate.
//!
//! A policer refuses a packet only when its token bucket is empty. So the packets are played through
//! a bucket of a guessed rate. If those that were lost found it emptier than those that passed, the
//! guess is right. Random loss takes no notice of any bucket.

use std::collections::VecDeque;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tactus_components::{Bitrate, Delivery, Time};

/// Two seconds of 720p, which hold enough runs of loss from 3% up.
const MAX_SAMPLES: usize = 512;
/// Only this many runs of loss are judged, so that a policer soon outweighs the random loss before it.
pub(super) const MAX_RUNS: usize = 32;
/// A small bucket fills up between pictures and wastes tokens, so its rate is above the delivered
/// one. These multiples are tried.
const SPILLING_RATES: [f64; 7] = [1.08, 1.2, 1.35, 1.6, 2.0, 2.6, 3.5];
/// A higher rate must explain the loss this much better. A limit that is too low costs no packets.
const BETTER: f64 = 0.02;
/// A small packet may pass where a large one is refused. So a delivered packet is compared with the
/// lost ones only if their mean size is at most this many times its own.
const COMPARABLE: usize = 2;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Sample {
    sent: Time,
    /// The bytes that had passed before it.
    #[serde(with = "super::exact")]
    passed: f64,
    size: usize,
    is_lost: bool,
}

/// The token bucket that best explains recent loss.
#[derive(Clone, Copy, Debug)]
pub(super) struct Fit {
    pub rate: Bitrate,
    /// The chance that a lost packet found the bucket emptier than a delivered one did. It is near
    /// 1 for a policer and a little over a half for random loss.
    pub separation: f64,
    /// The runs of loss that were judged, and the share of the packets that they took.
    pub runs: usize,
    pub loss: f64,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct LossHistory {
    samples: VecDeque<Sample>,
    #[serde(with = "super::exact")]
    passed: f64,
    /// [`Delivery::total`] of the last packet.
    total: Option<u64>,
}

impl LossHistory {
    /// Packets whose report was lost are taken to have met the link's recent `loss`.
    pub fn record(&mut self, packets: &[Delivery], loss: f64) {
        for packet in packets {
            let last_total = self.total.replace(packet.total).unwrap_or(packet.total);
            self.passed += packet.total.saturating_sub(last_total + packet.size as u64) as f64 * (1.0 - loss);
            let is_lost = packet.arrived.is_none();
            // A link that loses nothing needs no history.
            if is_lost || !self.samples.is_empty() {
                if self.samples.len() == MAX_SAMPLES {
                    self.samples.pop_front();
                }
                self.samples.push_back(Sample {
                    sent: packet.sent,
                    passed: self.passed,
                    size: packet.size,
                    is_lost,
                });
            }
            self.passed += if is_lost { 0.0 } else { packet.size as f64 };
        }
    }

    pub fn clear(&mut self) {
        self.samples.clear();
    }

    /// `None` until there are `min_runs` runs of loss.
    pub fn fit(&mut self, min_runs: usize) -> Option<Fit> {
        let samples = &*self.samples.make_contiguous();
        let begins_run =
            |index: &usize| samples[*index].is_lost && (*index == 0 || !samples[index - 1].is_lost);
        let starts = (0..samples.len()).rev().filter(begins_run).take(MAX_RUNS);
        let (runs, first) = starts.fold((0, 0), |(runs, _), index| (runs + 1, index));
        if runs < min_runs {
            return None;
        }
        let samples = samples.get(first..=samples.iter().rposition(|it| it.is_lost)?)?;
        let loss = samples.iter().filter(|it| it.is_lost).count() as f64 / samples.len() as f64;
        let delivered = rate_between_losses(samples)?;
        let (mut rate, mut best) = (delivered, separation(samples, delivered, f64::NEG_INFINITY));
        for guess in SPILLING_RATES.map(|multiple| delivered * multiple) {
            let separation = separation(samples, guess, spill_level(samples, guess));
            if separation > best + BETTER {
                (rate, best) = (guess, separation);
            }
        }
        Some(Fit { rate: Bitrate::of(rate as usize, Duration::from_secs(1)), separation: best, runs, loss })
    }
}

/// Bytes a second, by least squares. A bucket is empty at each loss, so this is its rate unless it spills.
fn rate_between_losses(samples: &[Sample]) -> Option<f64> {
    let first = samples.first()?;
    let lost = samples.iter().filter(|it| it.is_lost);
    let points = lost.map(|it| ((it.sent - first.sent).as_secs_f64(), it.passed - first.passed));
    let mean = points.clone().map(|(seconds, _)| seconds).sum::<f64>() / points.clone().count() as f64;
    let spread: f64 = points.clone().map(|(seconds, _)| (seconds - mean).powi(2)).sum();
    (spread > 0.0).then(|| points.map(|(seconds, bytes)| (seconds - mean) * bytes).sum::<f64>() / spread)
}

/// Each packet, with the tokens that it found missing, counted from what the first one found. At
/// `full` the bucket spills.
fn debts(samples: &[Sample], rate: f64, full: f64) -> impl Iterator<Item = (&Sample, f64)> {
    samples.iter().zip(samples.iter().skip(1)).scan(0.0, move |debt: &mut f64, (last, next)| {
        *debt = (*debt + next.passed - last.passed - rate * (next.sent - last.sent).as_secs_f64()).max(full);
        Some((next, *debt))
    })
}

/// The first packet was lost, so it found the bucket empty. Later losses show how deep that is.
fn spill_level(samples: &[Sample], rate: f64) -> f64 {
    let lost = debts(samples, rate, 0.0).filter(|(sample, _)| sample.is_lost);
    lost.last().map_or(0.0, |(_, debt)| -debt)
}

fn separation(samples: &[Sample], rate: f64, full: f64) -> f64 {
    let (mut lost, mut lost_bytes) = (Vec::new(), 0);
    for (sample, debt) in debts(samples, rate, full).filter(|(sample, _)| sample.is_lost) {
        lost.push(debt);
        lost_bytes += sample.size;
    }
    lost.sort_unstable_by(f64::total_cmp);
    let is_comparable =
        |sample: &Sample| !sample.is_lost && COMPARABLE * sample.size * lost.len() >= lost_bytes;
    let passed = debts(samples, rate, full).filter(|(sample, _)| is_comparable(sample));
    let (pairs, ordered) = passed.fold((0, 0), |(pairs, ordered), (_, debt)| {
        (pairs + lost.len(), ordered + lost.len() - lost.partition_point(|it| *it <= debt))
    });
    ordered as f64 / pairs.max(1) as f64
}
