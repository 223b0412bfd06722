//! Sorts a link's losses by their cause: a full queue, a policer, an outage, or chance.

use super::capacity::Capacity;
use super::passage::Passage;
use super::quantile;

/// A queue that overflows holds at least so many seconds, beyond twice the jitter.
const SHORTEST_QUEUE: f64 = 0.02;
/// It overflows if packets are lost this many times as often, and this share more, when it is over half full.
const OVERFLOWING: (f64, f64) = (3.0, 0.02);
/// Fewer losses than this may have met a long wait by chance.
const OVERFLOWED: f64 = 5.0;
/// An outage loses at least so many datagrams in a row, over so many seconds.
const OUTAGE: (u32, f64) = (10, 0.3);
/// A policer is believed from so many runs of loss, if its bucket was this near to empty at them on average.
const POLICED: (usize, f64) = (8, 0.85);
/// A bucket holds no more seconds than this, and no fewer bytes. With fewer, one packet empties it.
const DEEPEST: f64 = 3.0;
const SHALLOWEST: f64 = 3000.0;
/// A bucket is fitted to so many packets from the first loss on.
const FITTED_PACKETS: usize = 30_000;
/// The loss has changed if that makes it e to the power of this times as likely.
const LIKELIER: f64 = 12.0;
/// It is split in two so many times at most.
const SPLITS: u32 = 4;
/// Runs of loss are bursts if they are this many times as long as chance makes them.
const BURSTY: f64 = 1.4;

#[derive(Default)]
pub(super) struct Losses {
    /// The seconds that the queue holds, if it overflowed.
    pub queue: Option<f64>,
    /// Its rate in bytes a second, and its bucket in seconds.
    pub policer: Option<(f64, f64)>,
    /// When each began, and its length.
    pub outages: Vec<(f64, f64)>,
    /// The share that is lost by chance, from each time on.
    pub random: Vec<(f64, f64)>,
    pub burst: Option<f64>,
}

impl Losses {
    pub fn of(passages: &[Passage], capacity: &Capacity, jitter: f64) -> Self {
        let wait = |pair: &[Passage]| pair[0].wait().max(pair[1].wait());
        let pairs = || passages.windows(2);
        let half_full = pairs().filter(|it| it[1].lost_before > 0).map(wait).fold(0.0, f64::max) / 2.0;
        let (full, calm): (Vec<_>, Vec<_>) = pairs().partition(|pair| wait(pair) > half_full);
        let [when_full, when_calm] = [&full, &calm].map(|pairs| Tally::of(pairs.iter().map(|it| &it[1])));
        // One loss more, since a few packets may all get through by chance.
        let usual = when_calm.plus(Tally { arrived: 0.0, lost: 1.0 }, 1.0).share();
        let overflows = half_full > SHORTEST_QUEUE / 2.0 + jitter
            && when_full.lost >= OVERFLOWED
            && when_full.share() > usual * OVERFLOWING.0 + OVERFLOWING.1;

        let mut losses = Self::default();
        if overflows {
            let own_turn = |it: &Passage| it.bytes / capacity.at(it.latest);
            let waits = full.iter().filter(|it| it[1].lost_before > 0);
            losses.queue = quantile(
                waits.map(|it| (it[0].wait() - own_turn(&it[0])).max(it[1].wait() - own_turn(&it[1]))),
                0.5,
            );
        }
        let is_outage =
            |it: &&[Passage]| it[1].lost_before >= OUTAGE.0 && it[1].earliest - it[0].latest > OUTAGE.1;
        let (outages, rest): (Vec<_>, Vec<_>) =
            if overflows { calm } else { pairs().collect() }.into_iter().partition(is_outage);
        losses.outages = outages.iter().map(|it| (it[0].latest, it[1].earliest - it[0].latest)).collect();
        losses.policer = fit_bucket(passages).filter(|_| !overflows);
        if losses.policer.is_some() {
            losses.outages.clear();
        } else {
            losses.fit_chance(&rest.iter().map(|pair| pair[1]).collect::<Vec<_>>());
        }
        losses
    }

    fn fit_chance(&mut self, passages: &[Passage]) {
        let (all, runs) =
            (Tally::of(passages.iter()), passages.iter().filter(|it| it.lost_before > 0).count());
        if runs == 0 {
            return;
        }
        let run = all.lost / runs as f64;
        let in_packets = run * passages.len() as f64 / all.arrived;
        self.burst = (in_packets > BURSTY / (1.0 - all.share())).then_some(in_packets);
        let seconds = passages.chunk_by(|one, next| one.latest.floor() == next.latest.floor());
        let seconds: Vec<_> = seconds.map(|it| (it[0].latest.floor(), Tally::of(it.iter()))).collect();
        split(&seconds, LIKELIER * (2.0 * run - 1.0), SPLITS, &mut self.random);
        self.random[0].0 = 0.0;
    }
}

#[derive(Clone, Copy, Default)]
struct Tally {
    arrived: f64,
    lost: f64,
}

impl Tally {
    fn of<'a>(passages: impl Iterator<Item = &'a Passage>) -> Self {
        passages.fold(Self::default(), |sum, it| {
            sum.plus(Self { arrived: it.datagrams.into(), lost: it.lost_before.into() }, 1.0)
        })
    }

    fn plus(self, other: Self, times: f64) -> Self {
        Self { arrived: self.arrived + times * other.arrived, lost: self.lost + times * other.lost }
    }

    fn share(self) -> f64 {
        self.lost / (self.lost + self.arrived).max(1.0)
    }

    fn log_likelihood(self) -> f64 {
        let terms = [(self.lost, self.share()), (self.arrived, 1.0 - self.share())];
        terms.iter().filter(|(count, _)| *count > 0.0).map(|(count, chance)| count * chance.ln()).sum()
    }
}

/// Adds the loss of `seconds` to `steps`, as one step or as those on either side of its clearest change.
fn split(seconds: &[(f64, Tally)], needed: f64, depth: u32, steps: &mut Vec<(f64, f64)>) {
    let all = seconds.iter().fold(Tally::default(), |sum, (_, tally)| sum.plus(*tally, 1.0));
    let mut before = Tally::default();
    let gains = (1..seconds.len()).map(|place| {
        before = before.plus(seconds[place - 1].1, 1.0);
        (place, before.log_likelihood() + all.plus(before, -1.0).log_likelihood() - all.log_likelihood())
    });
    match gains.max_by(|one, other| one.1.total_cmp(&other.1)).filter(|(_, gain)| depth > 0 && *gain > needed)
    {
        Some((place, _)) => {
            [&seconds[..place], &seconds[place..]].iter().for_each(|it| split(it, needed, depth - 1, steps))
        }
        None => steps.push((seconds[0].0, all.share())),
    }
}

/// The token bucket that was emptiest whenever packets were lost, if any was near enough to empty.
fn fit_bucket(passages: &[Passage]) -> Option<(f64, f64)> {
    let first = passages.iter().position(|it| it.lost_before > 0)?.saturating_sub(FITTED_PACKETS / 30);
    let passages = &passages[first..passages.len().min(first + FITTED_PACKETS)];
    if passages.iter().filter(|it| it.lost_before > 0).count() < POLICED.0 {
        return None;
    }
    let best = |from: f64, step: f64, count: i32| {
        let fits =
            (0..count).map(|index| from * step.powi(index)).map(|rate| (rate, emptiness(passages, rate)));
        let fits = fits.filter(|(rate, (_, depth))| (SHALLOWEST..rate * DEEPEST).contains(depth));
        fits.max_by(|(_, (one, _)), (_, (other, _))| one.total_cmp(other))
    };
    // From 40 kbit/s to 40 Mbit/s, and then closely.
    let (rough, _) = best(5000.0, 1.02, 350)?;
    let (rate, (emptiness, depth)) = best(rough / 1.02, 1.001, 40)?;
    (emptiness > POLICED.1).then_some((rate, depth / rate))
}

/// How near to empty a bucket of `rate` was at the losses, from 0 to 1, and the bytes that it must hold.
fn emptiness(passages: &[Passage], rate: f64) -> (f64, f64) {
    let (mut debt, mut depth, mut at_losses, mut losses) = (0.0_f64, 0.0_f64, 0.0, 0.0);
    for pair in passages.windows(2) {
        let before = debt;
        debt = (debt - rate * (pair[1].arrived - pair[0].arrived)).max(0.0) + pair[1].bytes;
        depth = depth.max(debt);
        if pair[1].lost_before > 0 {
            (at_losses, losses) = (at_losses + debt.max(before), losses + 1.0);
        }
    }
    (at_losses / losses / depth, depth)
}
