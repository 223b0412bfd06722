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
/// This many of the worst periods are put down to a stall, which is cheaper to conceal once than
/// to wait for always.
const IGNORED: usize = 2;
/// Past this much jitter, conversation suffers more from the wait than from the gaps.
const MAX_JITTER: Samples = millis(400);
/// After a break or a jump this long, what was measured no longer holds.
const BREAK: Samples = millis(5000);

#[derive(Debug)]
pub struct Transit {
    worst_of_periods: VecDeque<Samples>,
    /// The worst transit that is not put down to a stall.
    usual_worst: Option<Samples>,
    period_began: Samples,
    period_packets: u32,
    period_worst: Samples,
    latest: Samples,
    mean: Samples,
    last_arrival: Samples,
}

impl Transit {
    pub fn new(arrival: Samples, transit: Samples) -> Self {
        Self {
            worst_of_periods: VecDeque::new(),
            usual_worst: None,
            period_began: arrival,
            period_packets: 0,
            period_worst: transit,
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
        if arrival - self.period_began >= PERIOD && self.period_packets >= PERIOD_PACKETS {
            self.close_period();
            (self.period_began, self.period_packets, self.period_worst) = (arrival, 0, transit);
        }
        self.period_packets = self.period_packets.saturating_add(1);
        self.period_worst = self.period_worst.max(transit);
        self.mean += (transit - self.mean) / 16;
        (self.latest, self.last_arrival) = (transit, arrival);
    }

    fn close_period(&mut self) {
        self.worst_of_periods.truncate(PERIODS - 1);
        self.worst_of_periods.push_front(self.period_worst);
        let mut sorted = Vec::from(self.worst_of_periods.clone());
        sorted.sort_unstable_by(|a, b| b.cmp(a));
        self.usual_worst = Some(sorted[IGNORED.min(sorted.len() / 2)]);
    }

    /// The transit to allow for.
    pub fn expected(&self) -> Samples {
        self.usual_worst.unwrap_or(self.period_worst).clamp(self.latest, self.latest + MAX_JITTER)
    }

    /// The same or more: it also covers the last second, in case that was the start of something.
    pub fn feared(&self) -> Samples {
        let recent = self.worst_of_periods.front().map_or(self.period_worst, |it| self.period_worst.max(*it));
        recent.clamp(self.expected(), self.latest + MAX_JITTER)
    }

    pub fn mean(&self) -> Samples {
        self.mean
    }
}
