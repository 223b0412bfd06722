//! What a relay gives up as its processor fills: first a little delay on audio, then video layers.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Clock, LayerId};

const PERIOD_TICKS: u64 = 10;

/// Above this share of the time at work, packets have begun to queue. Below the other there is
/// room to take something back.
const OVERLOADED: f32 = 0.97;
const EASED: f32 = 0.85;

/// How far shedding moves in a period. It comes back slowly, since each step up costs refreshes.
const SHED_STEP: f32 = 0.05;
const RESTORE_STEP: f32 = 0.01;

/// The most that a viewer gets at each step of shedding. Audio is never shed.
const STEPS: [LayerId; 4] = [LayerId::TOP, LayerId::new(1, 1), LayerId::new(0, 1), LayerId::BASE];

/// From this workload on, audio waits for other packets to its link. Each send that this saves
/// costs as much as several packets do.
const BUSY: f32 = 0.35;
const AUDIO_HOLD: Duration = Duration::from_millis(15);

/// The share of recent time that this node's schedule was at work. Its runner writes it.
#[derive(Resource, Clone, Copy, Debug, Default)]
pub struct Workload(pub f32);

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

    fn follow(&mut self, workload: f32) {
        if workload > OVERLOADED {
            self.shed = (self.shed + SHED_STEP).min((STEPS.len() - 1) as f32);
        } else if workload < EASED {
            self.shed = (self.shed - RESTORE_STEP * (1.0 + 10.0 * (EASED - workload))).max(0.0);
        }
        let threshold = if self.audio_hold.is_zero() { BUSY } else { BUSY / 2.0 };
        self.audio_hold = if workload > threshold { AUDIO_HOLD } else { Duration::ZERO };
    }
}

pub fn follow_workload(clock: Res<Clock>, workload: Res<Workload>, mut capacity: ResMut<Capacity>) {
    if clock.ticks().is_multiple_of(PERIOD_TICKS) {
        capacity.follow(workload.0);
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
}
