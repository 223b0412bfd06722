//! The loss that forward error correction (FEC) can help with. The `protect` job reads it.

use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{Delivery, TICK};

/// Losses are forgotten with this time constant. At 1% loss of 720p it holds a dozen.
const MEMORY: Duration = Duration::from_secs(5);
/// A longer run of losses is an outage, which no parity covers.
const LONGEST_BURST: u32 = 32;

/// On a link: how it has lost the packets that this node sent, over about the last 5 s. Outages and
/// loss during congestion are left out, since parity does not help with those.
#[derive(Component, Debug, Default)]
#[non_exhaustive]
pub struct LossPattern {
    packets: f32,
    lost: f32,
    bursts: f32,
    /// Losses since the last packet that arrived.
    run: u32,
}

impl LossPattern {
    /// The share of packets that are lost, from 0 to 1.
    pub fn loss(&self) -> f32 {
        if self.packets > 0.0 { self.lost / self.packets } else { 0.0 }
    }

    /// How many packets are lost in a row, on average. It is at least 1.
    pub fn burst_length(&self) -> f32 {
        if self.bursts > 0.0 { (self.lost / self.bursts).max(1.0) } else { 1.0 }
    }

    /// How many runs of losses these figures stand on. One or two may be accidents.
    pub const fn bursts(&self) -> f32 {
        self.bursts
    }

    #[doc(hidden)]
    pub fn record(&mut self, packets: &[Delivery], is_congested: bool) {
        if is_congested {
            self.run = 0;
            return;
        }
        let kept = 1.0 - TICK.div_duration_f32(MEMORY);
        for count in [&mut self.packets, &mut self.lost, &mut self.bursts] {
            // Left to decay, a count would end as a denormal number, which is slow to multiply.
            *count = if *count > 1e-3 { *count * kept } else { 0.0 };
        }
        for packet in packets {
            if packet.arrived.is_none() {
                self.run = self.run.saturating_add(1);
                continue;
            }
            self.packets += 1.0;
            if let run @ 1..=LONGEST_BURST = std::mem::take(&mut self.run) {
                self.packets += run as f32;
                self.lost += run as f32;
                self.bursts += 1.0;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Time;

    #[test]
    fn neither_an_outage_nor_congestion_counts_as_bursts() {
        let fates = |lost: usize| {
            let fate = |n| Delivery::new(Time::ZERO, (n >= lost).then_some(Time::ZERO), 1000, None, 0);
            (0..100).map(fate).collect::<Vec<_>>()
        };
        let counts = [(4, false), (60, false), (4, true)].map(|(lost, is_congested)| {
            let mut pattern = LossPattern::default();
            pattern.record(&fates(lost), is_congested);
            (pattern.lost, pattern.bursts)
        });
        assert_eq!(counts, [(4.0, 1.0), (0.0, 0.0), (0.0, 0.0)]);
    }
}
