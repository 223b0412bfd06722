//! What a relay gives up as its processor fills: first a little delay on audio, then video layers,
//! and with them the rate at which it lets clients send (REMB).

use std::time::Duration;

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

/// From this workload on, audio waits for other packets to its link. Each send that this saves
/// costs as much as several packets do.
const BUSY: f32 = 0.35;
const AUDIO_HOLD: Duration = Duration::from_millis(15);

/// The share of recent time that this node's schedule was at work. Its runner writes it.
#[derive(Resource, Clone, Copy, Debug, Default)]
pub struct Workload(pub f32);

/// What this node has given up to keep up with its [`Workload`].
#[derive(Resource, Clone, Copy, Debug, Default)]
pub struct Capacity {
    /// Steps down from the top layer. At 0.25 a quarter of the links are one step down.
    shed: f32,
    /// How long audio may wait to leave together with something else.
    pub audio_hold: Duration,
}

impl Capacity {
    /// The highest layer that `link` may be given.
    pub fn top_for(&self, link: Entity) -> LayerId {
        // The golden ratio spreads any run of indices evenly from 0 to 1.
        let turn = link.index_u32().wrapping_mul(0x9e37_79b9) as f32 / (u32::MAX as f32 * 1.001);
        STEPS[((self.shed + turn) as usize).min(STEPS.len() - 1)]
    }

    /// The most that one client may send. It moves with shedding, so the two never work against
    /// each other, and both rest while the workload is neither too high nor eased.
    pub fn remb(&self) -> Bitrate {
        if self.shed <= 0.0 {
            return Estimate::MAX;
        }
        let step = (self.shed as usize).min(REMBS.len() - 2);
        let ratio = REMBS[step + 1].as_bps() as f64 / REMBS[step].as_bps() as f64;
        REMBS[step] * ratio.powf(f64::from(self.shed) - step as f64)
    }

    /// Takes one step. The steps are sized for a new `workload` every 200 ms.
    pub fn follow(&mut self, workload: f32) {
        if workload > OVERLOADED {
            self.shed = (self.shed + SHED_STEP).min((STEPS.len() - 1) as f32);
        } else if workload < EASED {
            self.shed = (self.shed - RESTORE_STEP * (1.0 + RESTORE_GAIN * (EASED - workload))).max(0.0);
        }
        let threshold = if self.audio_hold.is_zero() { BUSY } else { BUSY / 2.0 };
        self.audio_hold = if workload > threshold { AUDIO_HOLD } else { Duration::ZERO };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at_top(capacity: &Capacity) -> usize {
        (0..1000)
            .filter(|index| capacity.top_for(Entity::from_raw_u32(*index).unwrap()) == LayerId::TOP)
            .count()
    }

    #[test]
    fn an_overloaded_relay_sheds_just_enough_and_then_recovers() {
        let mut capacity = Capacity::default();
        assert_eq!(at_top(&capacity), 1000);
        // It has room for 600 viewers at the top layer, and one below costs nothing.
        for _ in 0..100 {
            capacity.follow((at_top(&capacity) as f32 / 600.0).min(1.0));
        }
        assert!((500..=590).contains(&at_top(&capacity)), "{}", at_top(&capacity));
        (0..15).for_each(|_| capacity.follow(0.02));
        assert_eq!((at_top(&capacity), capacity.audio_hold), (1000, Duration::ZERO));
    }

    #[test]
    fn the_remb_settles_on_what_the_relay_can_take_however_late_senders_follow() {
        for (room_kbps, lag) in [(2000, 1), (2000, 3), (1200, 5), (600, 5), (600, 10)] {
            // Each sender would send 2500 kbit/s, and follows its REMB `lag` periods late.
            let (mut capacity, mut rembs) = (Capacity::default(), vec![Estimate::MAX; lag]);
            for period in 0..300 {
                let sent = (rembs[period] * 0.9).min(Bitrate::kbps(2500));
                capacity.follow((sent.as_bps() as f32 / 1000.0 / room_kbps as f32).min(1.0));
                rembs.push(capacity.remb());
            }
            let settled = capacity.remb();
            assert!(rembs[150..].iter().all(|remb| *remb == settled), "{room_kbps}, {lag}: {rembs:?}");
            assert!((84..=97).contains(&(settled.as_bps() * 9 / 100 / room_kbps)), "{settled}");
            (0..50).for_each(|_| capacity.follow(0.1));
            assert_eq!(capacity.remb(), Estimate::MAX);
        }
    }
}
