//! How late a stream's packets come.
//!
//! A packet's transit is its arrival on the local clock less the end of its sound on the sender's
//! sample clock. The two clocks differ by an unknown amount that drifts, so only recent transits
//! say anything, and only in comparison with each other.

use std::collections::VecDeque;

use super::{Samples, millis};

/// Transits are summed up by the worst in each period. In a silence, a period waits for its packets.
const PERIOD: Samples = millis(500);
const PERIOD_PACKETS: u32 = 6;
const PERIODS: usize = 24;
/// The worst period and this many on either side are put down to a stall, which is cheaper to
/// conceal once than to wait for always. Stalls that come again are waited for.
const ONE_STALL: usize = 2;
/// A queue that has stayed drained for this many periods is taken to be gone.
const RECENT: usize = 4;
/// Periods that were this much later than the last `CALM` ones were a stall, however long it lasted.
const LONG_STALL: Samples = millis(300);
const CALM: usize = 2;
/// Past this much jitter, conversation suffers more from the wait than from the gaps.
const MAX_JITTER: Samples = millis(1000);
/// After a break or a jump this long, what was measured no longer holds.
const BREAK: Samples = millis(5000);

#[derive(Clone, Copy, Debug)]
struct Period {
    began: Samples,
    packets: u32,
    best: Samples,
    worst: Samples,
    /// The best transit of the period before.
    from: Samples,
}

impl Period {
    fn new(began: Samples, transit: Samples, from: Samples) -> Self {
        Self { began, packets: 0, best: transit, worst: transit, from }
    }
}

#[derive(Debug)]
pub struct Transit {
    current: Period,
    /// Newest first.
    past: VecDeque<Period>,
    /// The worst transit that the past periods give reason to expect.
    usual_worst: Option<Samples>,
    latest: Samples,
    mean: Samples,
    last_arrival: Samples,
}

impl Transit {
    pub fn new(arrival: Samples, transit: Samples) -> Self {
        Self {
            current: Period::new(arrival, transit, transit),
            past: VecDeque::new(),
            usual_worst: None,
            latest: transit,
            mean: transit,
            last_arrival: arrival,
        }
    }

    pub fn silent_for(&self, now: Samples) -> Samples {
        now - self.last_arrival
    }

    pub fn is_stale(&self, now: Samples) -> bool {
        self.silent_for(now) > BREAK
    }

    /// Whether a packet belongs to the same run of the stream as those before it.
    pub fn continues(&self, arrival: Samples, transit: Samples) -> bool {
        !self.is_stale(arrival) && (transit - self.latest).abs() <= BREAK
    }

    pub fn record(&mut self, arrival: Samples, transit: Samples) {
        if arrival - self.current.began >= PERIOD && self.current.packets >= PERIOD_PACKETS {
            self.close_period();
            self.current = Period::new(arrival, transit, self.current.best);
        }
        let Period { packets, best, worst, .. } = &mut self.current;
        (*packets, *best, *worst) = (packets.saturating_add(1), transit.min(*best), transit.max(*worst));
        self.mean += (transit - self.mean) / 16;
        (self.latest, self.last_arrival) = (transit, arrival);
    }

    /// A queue that built up slowly and has drained needs no allowance beyond the speed at which
    /// it built up, since stretching can follow it the next time.
    fn close_period(&mut self) {
        self.past.truncate(PERIODS - 1);
        self.past.push_front(self.current);
        let recent = self.past.iter().take(RECENT).map(|it| it.worst).fold(self.current.worst, Samples::max);
        let rise = self.usual(|period| period.worst - period.from).max(0);
        let usual = self.usual(|period| period.worst).min(recent + rise);
        self.usual_worst = Some(self.without_long_stall().map_or(usual, |rest| rest.min(usual)));
    }

    /// The worst transit before and since a stall, if there has been just one and it is over. When a
    /// link's rate falls, TCP can take seconds to deliver its backlog.
    fn without_long_stall(&self) -> Option<Samples> {
        let worsts = || self.past.iter().map(|period| period.worst);
        let calm = worsts().take(CALM).max()?;
        let mut late = worsts().enumerate().filter(|(_, it)| *it > calm + LONG_STALL).map(|(place, _)| place);
        let newest = late.next()?;
        let oldest = late.try_fold(newest, |last, place| (place - last <= ONE_STALL).then_some(place))?;
        let before = worsts().skip(oldest + ONE_STALL + 1);
        (oldest - newest > ONE_STALL).then(|| before.fold(calm, Samples::max))
    }

    /// The highest `measure` of a past period that is not put down to a stall.
    fn usual(&self, measure: impl Fn(&Period) -> Samples) -> Samples {
        let measures = || self.past.iter().map(&measure).enumerate();
        let (worst, _) = measures().max_by_key(|(_, measure)| *measure).unwrap_or_default();
        let others = measures().filter(|(place, _)| place.abs_diff(worst) > ONE_STALL).map(|(_, it)| it);
        others.max().or(measures().map(|(_, it)| it).min()).unwrap_or_default()
    }

    /// The transit to allow for.
    pub fn expected(&self) -> Samples {
        self.usual_worst.unwrap_or(self.current.worst).clamp(self.latest, self.latest + MAX_JITTER)
    }

    /// The same or more: it also covers the last second, in case that was the start of something.
    pub fn feared(&self) -> Samples {
        let recent = self.past.front().unwrap_or(&self.current).worst.max(self.current.worst);
        recent.clamp(self.expected(), self.latest + MAX_JITTER)
    }

    pub fn mean(&self) -> Samples {
        self.mean
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What is allowed for at second 12, if packets were 900 ms late in those seconds and else 50 ms.
    fn expected(late_seconds: &[u8]) -> Samples {
        let (mut transit, mut arrival) = (Transit::new(0, millis(50)), 0);
        for second in 0..12 {
            for _ in 0..50 {
                transit.record(arrival, millis(if late_seconds.contains(&second) { 900 } else { 50 }));
                arrival += millis(20);
            }
        }
        transit.expected()
    }

    #[test]
    fn one_long_stall_is_forgotten_once_it_is_over_but_two_are_waited_for() {
        assert_eq!(expected(&[6, 7, 8, 9]), millis(50));
        assert_eq!(expected(&[2, 3, 8, 9]), millis(900));
        assert_eq!(expected(&[8, 9, 10, 11]), millis(900));
    }
}
