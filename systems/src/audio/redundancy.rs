//! How often to repeat each frame, and at what bitrate to code it so that the repeats fit.

use std::time::Duration;

use tactus_components::{Bitrate, Demand, MediaPacket, PACKET_OVERHEAD, Profile, TICK, Time};

use super::payload::{CHUNK_HEADER_BYTES, HEADER_BYTES};

/// The share of frames that may be lost with all their repeats. At this rate PESQ falls by 0.05.
const RESIDUAL_LOSS: f64 = 0.002;
const MAX_REPEATS: u8 = 4;
/// Listeners wait this many blocks at most for a repeat.
const MAX_COVER: u8 = 6;
/// A measure of loss is noisy, and each change of plan makes listeners stretch time.
const HOLD: Duration = Duration::from_secs(10);
/// Until loss has been measured, frames are repeated once, so that the first words are not at risk.
const UNMEASURED: Duration = Duration::from_millis(1500);
/// The bitrate is lowered to make room for repeats, but not below this, where quality falls fast.
const MIN_BITRATE: Bitrate = Bitrate::kbps(12);
/// Repeats never fill a link: if its loss is congestion, they would keep it congested.
const BUDGET_SHARE: f64 = 0.75;
const ENCRYPTION_BYTES: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Plan {
    pub bitrate: Bitrate,
    pub repeats: u8,
}

#[derive(Debug, Default)]
pub struct Redundancy {
    /// The repeats that loss calls for, and until when they are kept if it stops.
    wanted: Option<(u8, Time)>,
}

impl Redundancy {
    /// A frame and its repeats take no more than `most` together.
    pub fn plan(&mut self, now: Time, profile: Profile, blocks: u8, most: Bitrate, demand: &Demand) -> Plan {
        let loss = f64::from(demand.loss) / 100.0;
        let enough = |repeats: &u8| loss.powi(i32::from(*repeats) + 1) <= RESIDUAL_LOSS;
        let needed = (0..MAX_REPEATS).find(enough).unwrap_or(MAX_REPEATS);
        let (wanted, until) = self.wanted.get_or_insert((1, now + UNMEASURED));
        if needed >= *wanted || now > *until {
            (*wanted, *until) = (needed, now + HOLD);
        }

        let fitted = |repeats: u8| {
            let copies = usize::from(repeats) + 1;
            let overhead = PACKET_OVERHEAD + MediaPacket::AUDIO_HEADER + ENCRYPTION_BYTES + HEADER_BYTES;
            let overhead = Bitrate::of(overhead + copies * CHUNK_HEADER_BYTES, TICK * u32::from(blocks));
            let room = demand.budget.map_or(most, |it| most.min(it * BUDGET_SHARE - overhead));
            let bitrate = profile.bitrate().min(room * (1.0 / copies as f64));
            (bitrate >= profile.bitrate().min(MIN_BITRATE)).then_some(Plan { bitrate, repeats })
        };
        let repeats = (MAX_COVER / blocks).min(*wanted);
        (1..=repeats).rev().find_map(fitted).unwrap_or(Plan { bitrate: profile.bitrate(), repeats: 0 })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MOST: Bitrate = Bitrate::kbps(128);

    fn plan(profile: Profile, loss: u8, budget_kbps: u64) -> (u8, u64) {
        let demand = Demand { loss, budget: Some(Bitrate::kbps(budget_kbps)), ..Demand::default() };
        let blocks = (profile.frame().as_millis() / 20) as u8;
        let mut redundancy = Redundancy::default();
        let [_, plan] =
            [0, 2000].map(|at| redundancy.plan(Time::from_millis(at), profile, blocks, MOST, &demand));
        (plan.repeats, plan.bitrate.as_bps() / 1000)
    }

    #[test]
    fn repeats_follow_loss() {
        let repeats = [0, 1, 4, 5, 12, 20, 30, 255].map(|loss| plan(Profile::Good, loss, 3000).0);
        assert_eq!(repeats, [0, 1, 1, 2, 2, 3, 4, 4]);
    }

    #[test]
    fn repeats_fit_the_budget_and_the_ceiling() {
        assert_eq!(plan(Profile::Studio, 20, 3000), (3, 32));
        assert_eq!(plan(Profile::Good, 20, 110), (2, 14));
        assert_eq!(plan(Profile::Good, 20, 60), (0, 24));
        assert_eq!(plan(Profile::Critical, 20, 50), (2, 6));
        assert_eq!(plan(Profile::Critical, 20, 25), (0, 6));
    }

    #[test]
    fn repeats_come_before_loss_is_known_and_outlast_it_by_ten_seconds() {
        let mut redundancy = Redundancy::default();
        let repeats = [(0, 0), (2, 0), (3, 20), (12, 0), (14, 0)].map(|(second, loss)| {
            let demand = Demand { loss, ..Demand::default() };
            redundancy.plan(Time::from_millis(second * 1000), Profile::Good, 1, MOST, &demand).repeats
        });
        assert_eq!(repeats, [1, 0, 3, 3, 0]);
    }
}
