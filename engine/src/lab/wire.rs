//! One direction of a link: a drop-tail bottleneck, then loss, then delay.

use std::time::Duration;

use fastrand::Rng;
use tactus_components::{Bitrate, Time};

/// IPv4's and UDP's headers, which take capacity like any other bytes.
pub(crate) const IP_UDP_HEADER: usize = 28;

/// How much later than its place a reordered packet comes: a few packets' time at a call's rates.
const REORDER_DELAY: Duration = Duration::from_millis(15);

/// What a wire is like at present. Any of it may change between two packets.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Conditions {
    pub capacity: Bitrate,
    /// A packet that would wait longer than this is dropped.
    pub queue: Duration,
    pub delay: Duration,
    /// Up to this much more delay, with the order kept.
    pub jitter: Duration,
    /// The share of packets lost, from 0 to 1.
    pub loss: f64,
    /// The mean length of a run of losses, in packets. At 1, losses are independent.
    pub burst: f64,
    /// The share of packets that later ones overtake.
    pub reorder: f64,
    /// Larger IP packets vanish.
    pub mtu: usize,
    /// Until then every packet is lost.
    pub out_until: Time,
    /// Until then packets are held, to come out together.
    pub stalled_until: Time,
}

impl Default for Conditions {
    fn default() -> Self {
        Self {
            capacity: Bitrate::kbps(100_000),
            queue: Duration::from_millis(300),
            delay: Duration::ZERO,
            jitter: Duration::ZERO,
            loss: 0.0,
            burst: 1.0,
            reorder: 0.0,
            mtu: 1500,
            out_until: Time::ZERO,
            stalled_until: Time::ZERO,
        }
    }
}

impl Conditions {
    /// A clean path with this capacity and one-way delay.
    #[cfg(test)]
    pub fn new(kbps: u64, delay_millis: u64) -> Self {
        Self { capacity: Bitrate::kbps(kbps), delay: Duration::from_millis(delay_millis), ..Self::default() }
    }
}

/// What became of a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fate {
    Arrives { at: Time, queued: Duration },
    Overflowed,
    Lost,
}

#[derive(Debug)]
pub(crate) struct Wire {
    pub conditions: Conditions,
    random: Rng,
    busy_until: Time,
    last_arrival: Time,
    losing: bool,
}

impl Wire {
    pub fn new(conditions: Conditions, seed: u64) -> Self {
        let random = Rng::with_seed(seed);
        Self { conditions, random, busy_until: Time::ZERO, last_arrival: Time::ZERO, losing: false }
    }

    /// How long a packet that came now would wait.
    pub fn backlog(&self, now: Time) -> Duration {
        self.busy_until - now
    }

    /// Decides the fate of an IP packet of `size` bytes. Packets must be offered in order of time.
    pub fn carry(&mut self, now: Time, size: usize) -> Fate {
        let Conditions { capacity, queue, delay, jitter, reorder, mtu, out_until, stalled_until, .. } =
            self.conditions;
        if size > mtu || now < out_until {
            return Fate::Lost;
        }
        let queued = self.backlog(now);
        if queued > queue {
            return Fate::Overflowed;
        }
        self.busy_until = now + queued + capacity.time_for(size);
        if self.loses() {
            return Fate::Lost;
        }
        let jitter = if jitter.is_zero() { jitter } else { jitter.mul_f64(self.random.f64()) };
        self.last_arrival = self.last_arrival.max(self.busy_until.max(stalled_until) + delay + jitter);
        let overtaken = reorder > 0.0 && self.random.f64() < reorder;
        let at = if overtaken { self.last_arrival + REORDER_DELAY } else { self.last_arrival };
        Fate::Arrives { at, queued }
    }

    /// Gilbert's two-state model, with its transitions set by the mean loss and the mean run.
    fn loses(&mut self) -> bool {
        let Conditions { loss, burst, .. } = self.conditions;
        // Past this point independent losses already come in runs as long as those asked for.
        let chance = if loss <= 0.0 || burst * (1.0 - loss) <= 1.0 {
            loss
        } else if self.losing {
            1.0 - 1.0 / burst
        } else {
            loss / (burst * (1.0 - loss))
        };
        self.losing = chance > 0.0 && self.random.f64() < chance;
        self.losing
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The fates of 1250-byte packets offered at 10 Mbit/s.
    fn offer(conditions: Conditions, packets: u64) -> Vec<Fate> {
        let mut wire = Wire::new(conditions, 1);
        (0..packets).map(|millis| wire.carry(Time::from_millis(millis), 1250)).collect()
    }

    fn arrivals(fates: &[Fate]) -> Vec<Time> {
        let arrival = |fate: &Fate| if let Fate::Arrives { at, .. } = fate { Some(*at) } else { None };
        fates.iter().filter_map(arrival).collect()
    }

    #[test]
    fn a_full_wire_delivers_its_capacity_after_its_queue_and_delay() {
        let arrivals = arrivals(&offer(Conditions::new(1000, 50), 10_000));
        assert_eq!(arrivals[0], Time::from_millis(60));
        assert_eq!(arrivals.len(), 1030);
        assert_eq!(arrivals[1029], Time::from_millis(10_350));
    }

    #[test]
    fn bursts_keep_the_mean_loss_and_set_the_length_of_its_runs() {
        for (burst, run) in [(1.0, 1.05..1.17), (5.0, 4.6..5.4)] {
            let fates = offer(Conditions { loss: 0.1, burst, ..Conditions::default() }, 100_000);
            let lost = fates.iter().filter(|fate| **fate == Fate::Lost).count();
            let runs = fates.windows(2).filter(|pair| pair[0] != Fate::Lost && pair[1] == Fate::Lost).count();
            assert!((9_300..10_700).contains(&lost), "{lost} lost");
            assert!(run.contains(&(lost as f64 / runs as f64)), "{lost} in {runs} runs");
        }
    }

    #[test]
    fn jitter_keeps_the_order_and_reordering_breaks_it() {
        let overtaken = |conditions| {
            arrivals(&offer(conditions, 10_000)).windows(2).filter(|pair| pair[0] > pair[1]).count()
        };
        assert_eq!(overtaken(Conditions { jitter: Duration::from_millis(30), ..Conditions::default() }), 0);
        assert!((400..560).contains(&overtaken(Conditions { reorder: 0.05, ..Conditions::default() })));
    }

    #[test]
    fn an_outage_and_a_small_mtu_lose_packets_and_a_stall_holds_them() {
        let (clean, end) = (Conditions::default(), Time::from_millis(40));
        assert_eq!(arrivals(&offer(Conditions { out_until: end, ..clean }, 100)).len(), 60);
        assert_eq!(arrivals(&offer(Conditions { mtu: 1249, ..clean }, 100)), []);
        assert_eq!(arrivals(&offer(Conditions { stalled_until: end, ..clean }, 40)), [end; 40]);
    }
}
