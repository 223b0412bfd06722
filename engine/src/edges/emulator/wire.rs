//! One direction of a link: a bottleneck, then loss, then delay.

use std::sync::Arc;
use std::time::Duration;

use fastrand::Rng;
use tactus_components::{Bitrate, Time};

use super::codel::Codel;
use super::recording::Recording;

/// IPv4's and UDP's headers, which take capacity like any other bytes.
pub(crate) const IP_UDP_HEADER: usize = 28;

/// How much later than its place a reordered packet comes: a few packets' time at a call's rates.
const REORDER_DELAY: Duration = Duration::from_millis(15);

/// What a bottleneck does with more than it can carry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Discipline {
    DropTail,
    /// A token bucket. What a drop-tail queue would hold passes at once, and the rest is refused.
    Policer,
    /// Marks packets that are ECN-capable and drops others, well before the queue is full.
    Codel,
}

/// What a wire is like at present. Any of it may change between two packets.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Conditions {
    pub capacity: Bitrate,
    /// A packet that would wait longer than this is dropped.
    pub queue: Duration,
    pub discipline: Discipline,
    pub delay: Duration,
    /// Up to this much more delay, with the order kept.
    pub jitter: Duration,
    /// The share of packets lost, from 0 to 1.
    pub loss: f64,
    /// The mean length of a run of losses, in packets. At 1, losses are independent.
    pub burst: f64,
    /// The share of packets that later ones overtake.
    pub reorder: f64,
    /// Up to this much more delay, drawn for each packet, so that the order is lost.
    pub spread: Duration,
    /// The share of packets that come twice.
    pub duplicate: f64,
    /// Packets are held and come out together, as Wi-Fi's do, at moments up to this far apart.
    pub bunch: Duration,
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
            discipline: Discipline::DropTail,
            delay: Duration::ZERO,
            jitter: Duration::ZERO,
            loss: 0.0,
            burst: 1.0,
            reorder: 0.0,
            spread: Duration::ZERO,
            duplicate: 0.0,
            bunch: Duration::ZERO,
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
    Arrives {
        at: Time,
        queued: Duration,
        is_marked: bool,
    },
    /// The bottleneck refused it.
    Overflowed,
    Lost,
}

#[derive(Debug)]
pub(crate) struct Wire {
    pub conditions: Conditions,
    /// Takes the place of the conditions' capacity.
    pub recording: Option<Arc<Recording>>,
    random: Rng,
    codel: Codel,
    busy_until: Time,
    /// How much of the recording's capacity has been used or has gone by.
    spent_bytes: u64,
    next_bunch: Time,
    last_arrival: Time,
    losing: bool,
}

impl Wire {
    pub fn new(conditions: Conditions, seed: u64) -> Self {
        Self {
            conditions,
            recording: None,
            random: Rng::with_seed(seed),
            codel: Codel::default(),
            busy_until: Time::ZERO,
            spent_bytes: 0,
            next_bunch: Time::ZERO,
            last_arrival: Time::ZERO,
            losing: false,
        }
    }

    pub fn capacity(&self, now: Time) -> Bitrate {
        self.recording.as_ref().map_or(self.conditions.capacity, |recording| recording.capacity(now))
    }

    /// How long a packet that came now would wait.
    pub fn backlog(&self, now: Time) -> Duration {
        if self.conditions.discipline == Discipline::Policer { Duration::ZERO } else { self.busy_until - now }
    }

    /// Decides the fate of an IP packet of `size` bytes. Packets must be offered in order of time.
    pub fn carry(&mut self, now: Time, size: usize, is_ecn_capable: bool) -> Fate {
        let Conditions { capacity, queue, discipline, mtu, out_until, .. } = self.conditions;
        if size > mtu || now < out_until {
            return Fate::Lost;
        }
        let (queued, through, spent_bytes) = match &self.recording {
            Some(recording) => {
                let spent = self.spent_bytes.max(recording.bytes_before(now)) + size as u64;
                let through = recording.time_of(spent);
                (through - now, through, spent)
            }
            None => (self.busy_until - now, self.busy_until.max(now) + capacity.time_for(size), 0),
        };
        if queued > queue {
            return Fate::Overflowed;
        }
        let is_marked = discipline == Discipline::Codel
            && self.codel.signals(now + queued, queued, self.capacity(now).time_for(mtu));
        if is_marked && !is_ecn_capable {
            return Fate::Overflowed;
        }
        (self.busy_until, self.spent_bytes) = (through, spent_bytes);
        if self.loses() {
            return Fate::Lost;
        }
        let (queued, through) =
            if discipline == Discipline::Policer { (Duration::ZERO, now) } else { (queued, through) };
        Fate::Arrives { at: self.arrival(through), queued, is_marked }
    }

    /// Whether the packet just carried comes twice.
    pub fn duplicates(&mut self) -> bool {
        self.happens(self.conditions.duplicate)
    }

    /// When a packet that is through the bottleneck reaches the far end.
    fn arrival(&mut self, through: Time) -> Time {
        let Conditions { delay, jitter, reorder, spread, bunch, stalled_until, .. } = self.conditions;
        let through = through.max(stalled_until);
        if through > self.next_bunch {
            self.next_bunch = through + self.up_to(bunch);
        }
        let in_order = self.next_bunch + delay + self.up_to(jitter);
        self.last_arrival = self.last_arrival.max(in_order);
        let overtaken = if self.happens(reorder) { REORDER_DELAY } else { Duration::ZERO };
        self.last_arrival + overtaken + self.up_to(spread)
    }

    fn up_to(&mut self, most: Duration) -> Duration {
        if most.is_zero() { most } else { most.mul_f64(self.random.f64()) }
    }

    fn happens(&mut self, chance: f64) -> bool {
        chance > 0.0 && self.random.f64() < chance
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
        self.losing = self.happens(chance);
        self.losing
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The fates of 1250-byte packets offered at 10 Mbit/s.
    fn offer(conditions: Conditions, packets: u64) -> Vec<Fate> {
        let mut wire = Wire::new(conditions, 1);
        (0..packets).map(|millis| wire.carry(Time::from_millis(millis), 1250, false)).collect()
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
    fn a_policer_passes_its_bucket_and_then_its_rate_with_no_wait() {
        let policer = Conditions { discipline: Discipline::Policer, ..Conditions::new(1000, 50) };
        let arrivals = arrivals(&offer(policer, 10_000));
        assert_eq!(arrivals[..34], (50..84).map(Time::from_millis).collect::<Vec<_>>());
        assert_eq!((arrivals.len(), arrivals[1029]), (1030, Time::from_millis(10_040)));
    }

    #[test]
    fn codel_marks_what_is_ecn_capable_and_drops_the_rest_to_keep_its_queue_short() {
        let codel = Conditions { discipline: Discipline::Codel, ..Conditions::new(9800, 0) };
        let fates = offer(codel, 10_000);
        assert!((150..220).contains(&(10_000 - arrivals(&fates).len())));
        assert!(arrivals(&fates).last() < Some(&Time::from_millis(10_030)));

        let mut wire = Wire::new(codel, 1);
        let fates: Vec<_> =
            (0..2000).map(|millis| wire.carry(Time::from_millis(millis), 1250, true)).collect();
        let marked =
            fates.iter().filter(|fate| matches!(fate, Fate::Arrives { is_marked: true, .. })).count();
        assert!(arrivals(&fates).len() == 2000 && (60..110).contains(&marked), "{marked} marked");
    }

    #[test]
    fn a_full_wire_delivers_what_its_trace_allows() {
        let recording = Arc::new(Recording::cellular(Bitrate::kbps(1000), 1));
        let mut wire = Wire::new(Conditions { queue: Duration::from_secs(2), ..Conditions::default() }, 1);
        wire.recording = Some(recording.clone());
        let fates: Vec<_> =
            (0..20_000).map(|millis| wire.carry(Time::from_millis(millis), 1250, false)).collect();
        let end = Time::from_millis(20_000);
        let delivered = arrivals(&fates).iter().filter(|at| **at < end).count() as u64;
        assert!(delivered.abs_diff(recording.bytes_before(end) / 1250) <= 2);
    }

    #[test]
    fn a_spread_loses_the_order_and_bunches_keep_it() {
        let span = Duration::from_millis(50);
        let spread = arrivals(&offer(Conditions { spread: span, ..Conditions::default() }, 10_000));
        assert!((4500..5100).contains(&spread.windows(2).filter(|pair| pair[0] > pair[1]).count()));
        let mut bunched = arrivals(&offer(Conditions { bunch: span, ..Conditions::default() }, 10_000));
        assert!(bunched.is_sorted());
        bunched.dedup();
        assert!((350..450).contains(&bunched.len()), "{} bunches", bunched.len());
    }

    #[test]
    fn an_outage_and_a_small_mtu_lose_packets_and_a_stall_holds_them() {
        let (clean, end) = (Conditions::default(), Time::from_millis(40));
        assert_eq!(arrivals(&offer(Conditions { out_until: end, ..clean }, 100)).len(), 60);
        assert_eq!(arrivals(&offer(Conditions { mtu: 1249, ..clean }, 100)), []);
        assert_eq!(arrivals(&offer(Conditions { stalled_until: end, ..clean }, 40)), [end; 40]);
    }
}
