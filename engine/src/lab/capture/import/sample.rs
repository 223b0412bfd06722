//! What a quarter of a second of arrivals shows of a bottleneck's capacity, in bytes a second.
//!
//! While packets wait behind each other, they come out at exactly the capacity. At other times they show only
//! that it is no less than their rate.

use super::passage::Passage;
use super::quantile;

/// Seconds of arrivals that make one sample.
pub(super) const WINDOW: f64 = 0.25;
/// What the rounding of times and a busy machine add to any link's jitter.
const NOISE: f64 = 0.001;
/// A rate is measured from this many seconds of waiting, and this many times the jitter.
const MIN_BUSY: (f64, f64) = (0.02, 3.0);
/// So many packets in a row, each with at least so many bytes, show a rate.
const RUN: (usize, f64) = (4, 300.0);
/// The least delay is that of a packet of about this size.
const SMALLEST: f64 = 100.0;

/// How much the delay varies where no queue explains it: on packets that found the link idle.
pub(super) fn jitter(passages: &[Passage]) -> f64 {
    const ENOUGH: usize = 20;
    let is_known = |it: &Passage| it.latest - it.earliest < 2.0 * NOISE;
    let idle =
        passages.windows(2).filter(|it| is_known(&it[1]) && it[1].latest >= it[0].arrived).map(|it| it[1]);
    // Packets of very different sizes take different times on a thin link.
    let (small, large): (Vec<_>, Vec<_>) = idle.partition(|it| it.bytes < RUN.1);
    let alike = [small, large.into_iter().filter(|it| it.bytes > 3.0 * RUN.1).collect()];
    let Some(idle) = alike.into_iter().find(|it| it.len() >= ENOUGH) else { return 0.0 };
    let [low, high] = [0.1, 0.7].map(|share| quantile(idle.iter().map(Passage::wait), share).unwrap_or(0.0));
    Some((high - low) / 0.6).filter(|jitter| *jitter > 3.0 * NOISE).unwrap_or(0.0)
}

pub(super) struct Sample {
    pub at: f64,
    /// The rate at which packets came out of a queue, and for how many seconds they did.
    pub full: Option<(f64, f64)>,
    /// The rate over the whole window.
    pub used: f64,
    /// The capacity is no less than this.
    pub at_least: f64,
    /// The fastest run of packets, unless they had been held up together.
    pub fastest: Option<f64>,
}

impl Sample {
    pub fn all(passages: &[Passage], jitter: f64) -> Vec<Self> {
        let windows =
            passages.chunk_by(|one, next| (one.arrived / WINDOW) as i64 == (next.arrived / WINDOW) as i64);
        windows.map(|window| Self::of(window, jitter + NOISE)).collect()
    }

    pub fn highest(&self) -> f64 {
        self.at_least.max(self.fastest.unwrap_or(0.0))
    }

    fn of(window: &[Passage], error: f64) -> Self {
        let is_queued = |pair: &&[Passage]| {
            pair[1].latest + error < pair[0].arrived && pair[1].lost_before == 0 && !pair[1].follows_gap
        };
        let queued = window.windows(2).filter(is_queued);
        let at = queued.clone().next().map_or(window[0].latest, |pair| pair[0].latest);
        let mut gaps: Vec<_> =
            queued.map(|pair| (pair[1].bytes, pair[1].arrived - pair[0].arrived)).collect();
        if error == NOISE {
            keep_usual(&mut gaps);
        }
        let (bytes, seconds) = gaps.iter().fold((0.0, 0.0), |sum, gap| (sum.0 + gap.0, sum.1 + gap.1));
        let full = (seconds > MIN_BUSY.0 + MIN_BUSY.1 * error).then_some((bytes / seconds, seconds));
        let used = window[1..].iter().map(|it| it.bytes).sum::<f64>() / (WINDOW + error);
        let runs = (1..=RUN.0).flat_map(|length| window.windows(length));
        let at_least = runs.filter_map(rate_since_sent).fold(used, f64::max);
        let fastest = window.windows(RUN.0).filter_map(|run| rate_of_arrival(run, error)).reduce(f64::max);
        Self { at, full, used, at_least, fastest }
    }
}

/// Drops the gaps that a pause of either machine stretched or squeezed.
fn keep_usual(gaps: &mut Vec<(f64, f64)>) {
    let slowness = |(bytes, seconds): &(f64, f64)| seconds / bytes;
    gaps.sort_by(|one, other| slowness(one).total_cmp(&slowness(other)));
    let mut left = gaps.iter().map(|(bytes, _)| bytes).sum::<f64>() / 2.0;
    let middle = gaps.iter().find(|(bytes, _)| {
        left -= bytes;
        left <= 0.0
    });
    let usual = middle.map_or(0.0, slowness);
    gaps.retain(|gap| (usual / 2.0..=usual * 2.0).contains(&slowness(gap)));
}

fn rate_since_sent(run: &[Passage]) -> Option<f64> {
    let (bytes, seconds) =
        (run.iter().map(|it| it.bytes).sum::<f64>(), run.last()?.arrived - run[0].earliest);
    run[0].is_exact.then(|| (bytes - SMALLEST) / (seconds.max(0.0) + NOISE))
}

/// It is that of the slowest pair, since packets that were held up come out together, but seldom all of a run.
fn rate_of_arrival(run: &[Passage], error: f64) -> Option<f64> {
    let (bytes, seconds) =
        (run[1..].iter().map(|it| it.bytes).sum::<f64>(), run.last()?.arrived - run[0].arrived);
    let pairs = run.windows(2).map(|pair| pair[1].bytes / (pair[1].arrived - pair[0].arrived).abs());
    let is_telling = !run[0].is_exact && run[1..].iter().all(|it| it.bytes >= RUN.1);
    is_telling.then(|| pairs.fold(bytes / (seconds.abs() + error), f64::min))
}
