//! What a room gives up while its relay is overloaded: video layers, and with them the rate at which
//! its clients may send (REMB).

use bevy_ecs::prelude::*;

use crate::{Bitrate, Estimate, LayerId};

/// Above this share of the time at work, packets have begun to queue. Below the other there is
/// room to take something back.
const OVERLOADED: f32 = 0.97;
const EASED: f32 = 0.85;

/// How far shedding moves in a period. It comes back slowly, since each step up costs refreshes.
const SHED_STEP: f32 = 0.05;
const RESTORE_STEP: f32 = 0.01;
/// It comes back faster by this many times the room under [`EASED`], so an idle relay is soon whole.
const RESTORE_GAIN: f32 = 10.0;

/// The most that a viewer gets at each step of shedding. Audio is never shed.
const STEPS: [LayerId; 4] = [LayerId::TOP, LayerId::new(1, 1), LayerId::new(0, 1), LayerId::BASE];

/// The REMB at each of those steps, and in even ratios between them. The first is more than a client
/// sends, so that the start of shedding is no jump. The others leave room for that step's layer, a
/// screen and sound.
const REMBS: [Bitrate; STEPS.len()] =
    [Bitrate::kbps(12_800), Bitrate::kbps(1600), Bitrate::kbps(800), Bitrate::kbps(400)];

/// A room that dwarfs the others is shed this many times faster, and one step further, to no video.
const HOG_HASTE: f32 = 4.0;

/// On a room: its steps down from the top layer. At 0.25 a quarter of its links are one step down.
#[derive(Component, Clone, Copy, Debug, Default)]
pub struct Shed(f32);

impl Shed {
    /// The highest layer that `link` may be given.
    pub fn top_for(&self, link: Entity) -> Option<LayerId> {
        // The golden ratio spreads any run of indices evenly from 0 to 1.
        let turn = link.index_u32().wrapping_mul(0x9e37_79b9) as f32 / (u32::MAX as f32 * 1.001);
        STEPS.get((self.0 + turn) as usize).copied()
    }

    /// The most that one client may send. It moves with shedding, so the two never work against
    /// each other, and both rest while the workload is neither too high nor eased.
    pub fn remb(&self) -> Bitrate {
        if self.0 <= 0.0 {
            return Estimate::MAX;
        }
        let steps = self.0.min((REMBS.len() - 1) as f32);
        let step = (steps as usize).min(REMBS.len() - 2);
        let ratio = REMBS[step + 1].as_bps() as f64 / REMBS[step].as_bps() as f64;
        REMBS[step] * ratio.powf(f64::from(steps) - step as f64)
    }

    /// Whether rooms are shed further at this workload.
    pub fn is_needed_at(workload: f32) -> bool {
        workload > OVERLOADED
    }

    /// Takes one step. The steps are sized for a new `workload` every 200 ms.
    pub fn follow(&mut self, workload: f32) {
        if Self::is_needed_at(workload) {
            self.0 = (self.0 + SHED_STEP).min((STEPS.len() - 1) as f32).max(self.0);
        } else if workload < EASED {
            self.0 = (self.0 - RESTORE_STEP * (1.0 + RESTORE_GAIN * (EASED - workload))).max(0.0);
        }
    }

    /// Takes the step down of a room that dwarfs the others. Returns whether it had anything left to give.
    pub fn follow_as_hog(&mut self) -> bool {
        let before = self.0;
        self.0 = (before + HOG_HASTE * SHED_STEP).min(STEPS.len() as f32);
        self.0 > before
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at_top(shed: &Shed) -> usize {
        (0..1000)
            .filter(|index| shed.top_for(Entity::from_raw_u32(*index).unwrap()) == Some(LayerId::TOP))
            .count()
    }

    #[test]
    fn an_overloaded_relay_sheds_just_enough_and_then_recovers() {
        let mut shed = Shed::default();
        assert_eq!(at_top(&shed), 1000);
        // It has room for 600 viewers at the top layer, and one below costs nothing.
        for _ in 0..100 {
            shed.follow((at_top(&shed) as f32 / 600.0).min(1.0));
        }
        assert!((500..=590).contains(&at_top(&shed)), "{}", at_top(&shed));
        (0..15).for_each(|_| shed.follow(0.02));
        assert_eq!(at_top(&shed), 1000);
    }

    #[test]
    fn the_remb_settles_on_what_the_relay_can_take_however_late_senders_follow() {
        for (room_kbps, lag) in [(2000, 1), (2000, 3), (1200, 5), (600, 5), (600, 10)] {
            // Each sender would send 2500 kbit/s, and follows its REMB `lag` periods late.
            let (mut shed, mut rembs) = (Shed::default(), vec![Estimate::MAX; lag]);
            for period in 0..300 {
                let sent = (rembs[period] * 0.9).min(Bitrate::kbps(2500));
                shed.follow((sent.as_bps() as f32 / 1000.0 / room_kbps as f32).min(1.0));
                rembs.push(shed.remb());
            }
            let settled = shed.remb();
            assert!(rembs[150..].iter().all(|remb| *remb == settled), "{room_kbps}, {lag}: {rembs:?}");
            assert!((84..=97).contains(&(settled.as_bps() * 9 / 100 / room_kbps)), "{settled}");
            (0..50).for_each(|_| shed.follow(0.1));
            assert_eq!(shed.remb(), Estimate::MAX);
        }
    }
}
