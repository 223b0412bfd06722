//! `classify=table`: fixed thresholds on loss and round trip. Between two rows the class stays.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Class, Conditions, Direction, Job, Parameter, Profile, Variants};

/// Reports in a row that make a link Degraded, and that make a signal stable.
pub const STREAK: Parameter = Parameter::new(Job::Classify, "table", "streak_s", 3.0, 1.0..=30.0);

/// Reports in a row that make it Excellent. Studio takes twice as many.
pub const HOLD: Parameter = Parameter::new(Job::Classify, "table", "hold_s", 30.0, 1.0..=600.0);

/// A class's limits. The two low rows apply from either limit on, and the others under both.
#[derive(Clone, Copy, Debug)]
pub(super) struct Row {
    pub loss: f64,
    pub rtt: Duration,
}

impl Row {
    pub(super) const fn of(profile: Profile) -> Self {
        let (loss, millis) = match profile {
            Profile::Critical => (0.15, 200),
            Profile::Degraded => (0.05, 100),
            Profile::Good => (0.02, 80),
            Profile::Excellent => (0.01, 50),
            _ => (0.005, 30),
        };
        Self { loss, rtt: Duration::from_millis(millis) }
    }

    fn is_under(self, loss: f64, rtt: Duration) -> bool {
        loss < self.loss && rtt < self.rtt
    }
}

/// The variant's parameters.
#[derive(Clone, Copy, Debug)]
struct Tuning {
    streak: u32,
    hold: u32,
}

impl Tuning {
    fn of(variants: &Variants) -> Self {
        Self { streak: variants.value(&STREAK) as u32, hold: variants.value(&HOLD) as u32 }
    }
}

/// For how many reports each row has held, in each direction.
#[derive(Component, Debug, Default)]
pub struct Streaks {
    up: Held,
    down: Held,
    /// The last report counted. Another variant may have run since.
    report: u64,
}

#[derive(Clone, Copy, Debug, Default)]
struct Held {
    degraded: u32,
    /// Degraded, and no worse.
    only_degraded: u32,
    good: u32,
    excellent: u32,
    studio: u32,
}

/// Runs `classify=table`.
pub fn classify(variants: Res<Variants>, mut links: Query<(&Conditions, &mut Streaks, &mut Class)>) {
    let tuning = Tuning::of(&variants);
    for (conditions, mut streaks, mut class) in &mut links {
        if conditions.is_fresh() {
            *class = streaks.judge(*class, conditions, tuning);
        }
    }
}

impl Streaks {
    fn judge(&mut self, class: Class, conditions: &Conditions, tuning: Tuning) -> Class {
        if self.report + 1 != conditions.count() {
            *self = Self::default();
        }
        self.report = conditions.count();
        Class::new(
            self.up.judge(class.uplink, conditions, Direction::Up, tuning),
            self.down.judge(class.downlink, conditions, Direction::Down, tuning),
        )
    }
}

impl Held {
    /// The low rows read the newest report. The others read loss over the whole window, since one
    /// second holds too few packets to tell 0.5% from 1%.
    fn judge(
        &mut self,
        class: Profile,
        conditions: &Conditions,
        direction: Direction,
        tuning: Tuning,
    ) -> Profile {
        let Tuning { streak, hold } = tuning;
        let lowest_rtt = |count| conditions.newest(count).map(|report| report.rtt).min().unwrap_or_default();
        let [newest, recent, window] =
            [1, streak as usize, Conditions::WINDOW].map(|count| conditions.loss(direction, count));
        let rtt = lowest_rtt(1);

        let critical = !Row::of(Profile::Critical).is_under(newest, rtt);
        let degraded = !Row::of(Profile::Degraded).is_under(newest, rtt);
        let holds = |profile| !degraded && Row::of(profile).is_under(window, rtt);
        extend(&mut self.degraded, degraded);
        extend(&mut self.only_degraded, degraded && !critical && window < Row::of(Profile::Critical).loss);
        extend(&mut self.good, holds(Profile::Good));
        extend(&mut self.excellent, holds(Profile::Excellent));
        extend(&mut self.studio, holds(Profile::Studio));

        if critical {
            Profile::Critical
        } else if self.only_degraded >= streak {
            Profile::Degraded
        } else if self.degraded >= streak {
            class.min(Profile::Degraded)
        } else if self.good >= streak && recent < Row::of(Profile::Good).loss {
            // A high class is kept until both the window and all the recent reports have left its row.
            let still_fits = |profile: &Profile| {
                *profile <= class
                    && Row::of(*profile).is_under(window.min(recent), lowest_rtt(streak as usize))
            };
            let kept = [Profile::Studio, Profile::Excellent].into_iter().find(still_fits);
            self.earned(hold).max(kept.unwrap_or(Profile::Good))
        } else {
            class
        }
    }

    fn earned(&self, hold: u32) -> Profile {
        if self.studio >= 2 * hold {
            Profile::Studio
        } else if self.excellent >= hold {
            Profile::Excellent
        } else {
            Profile::Good
        }
    }
}

/// Counts one more report of a streak, or ends it.
pub(super) fn extend(streak: &mut u32, holds: bool) {
    *streak = if holds { streak.saturating_add(1) } else { 0 };
}

#[cfg(test)]
mod tests {
    use Profile::{Critical, Degraded, Excellent, Good, Studio};
    use tactus_components::Measurement;

    use super::*;

    /// Runs phases of (seconds, percent lost, round trip) and lists each change with its second.
    fn changes(phases: &[(u32, f64, u64)]) -> Vec<(u64, Profile)> {
        let (mut conditions, mut streaks, mut class) =
            (Conditions::default(), Streaks::default(), Class::default());
        let mut changes = Vec::new();
        for &(seconds, percent, rtt) in phases {
            let mut second = Measurement::default();
            (second.up.packets, second.up.lost) = (1000, (percent * 10.0).round() as u32);
            second.rtt = Duration::from_millis(rtt);
            for _ in 0..seconds {
                conditions.push(second);
                let before = class.profile();
                class = streaks.judge(class, &conditions, Tuning::of(&Variants::default()));
                if class.profile() != before {
                    changes.push((conditions.count(), class.profile()));
                }
            }
        }
        changes
    }

    const TO_STUDIO: (u32, f64, u64) = (60, 0.0, 10);

    #[test]
    fn critical_comes_at_once_from_either_limit() {
        assert_eq!(changes(&[(10, 0.0, 60), (5, 15.0, 60)]), [(11, Critical)]);
        assert_eq!(changes(&[(10, 0.0, 60), (5, 0.0, 200)]), [(11, Critical)]);
    }

    #[test]
    fn degraded_comes_after_three_reports_from_either_limit() {
        for (percent, rtt) in [(5.0, 60), (14.9, 60), (0.0, 100), (0.0, 199)] {
            assert_eq!(changes(&[(10, 0.0, 60), (60, percent, rtt)]), [(13, Degraded)]);
        }
    }

    #[test]
    fn two_bad_reports_change_nothing() {
        assert_eq!(changes(&[(10, 0.0, 60), (2, 0.0, 150), (1, 0.0, 60), (2, 0.0, 150), (9, 0.0, 60)]), []);
    }

    #[test]
    fn excellent_takes_thirty_seconds_and_studio_sixty() {
        assert_eq!(changes(&[(200, 0.4, 29)]), [(30, Excellent), (60, Studio)]);
        for (percent, rtt) in [(0.5, 10), (0.9, 49), (0.0, 30)] {
            assert_eq!(changes(&[(200, percent, rtt)]), [(30, Excellent)]);
        }
        for (percent, rtt) in [(1.0, 10), (0.0, 50), (1.9, 79)] {
            assert_eq!(changes(&[(200, percent, rtt)]), []);
        }
    }

    #[test]
    fn a_broken_hold_starts_again() {
        assert_eq!(changes(&[(29, 0.0, 40), (1, 0.0, 60), (40, 0.0, 40)]), [(60, Excellent)]);
    }

    #[test]
    fn between_two_rows_every_class_stays() {
        let ways_in = [(1, 0.0, 250), (3, 0.0, 150), (5, 0.0, 60), (30, 0.0, 40), TO_STUDIO];
        for way_in in ways_in {
            for (percent, rtt) in [(2.0, 10), (4.9, 10), (0.0, 80), (0.0, 99)] {
                let expected = changes(&[way_in]);
                // The first seconds of loss still share the recent reports with clean ones.
                assert_eq!(changes(&[way_in, (2, percent, 90), (100, percent, rtt)]), expected, "{way_in:?}");
            }
        }
        assert_eq!(changes(&[TO_STUDIO, (100, 3.0, 10)]), changes(&[TO_STUDIO]));
    }

    #[test]
    fn a_stable_signal_brings_back_good() {
        assert_eq!(changes(&[(5, 0.0, 250), (20, 0.0, 60)]), [(1, Critical), (8, Good)]);
        // Loss has to leave the window first: two seconds of 20% are under 2% of thirty.
        assert_eq!(changes(&[(30, 20.0, 60), (60, 0.0, 60)]), [(1, Critical), (60, Good)]);
    }

    #[test]
    fn critical_eases_to_degraded() {
        assert_eq!(changes(&[(5, 0.0, 250), (20, 0.0, 150)]), [(1, Critical), (8, Degraded)]);
    }

    #[test]
    fn studio_falls_to_the_row_that_fits() {
        let after = |phase| changes(&[TO_STUDIO, phase]).split_off(2);
        assert_eq!(after((100, 0.0, 40)), [(63, Excellent)]);
        assert_eq!(after((100, 0.0, 70)), [(63, Good)]);
        assert_eq!(after((100, 1.5, 10)), [(70, Excellent), (80, Good)]);
    }

    #[test]
    fn loss_counts_only_against_its_own_direction() {
        let mut conditions = Conditions::default();
        let mut second = Measurement::default();
        (second.down.packets, second.down.lost) = (50, 10);
        conditions.push(second);
        let class = Streaks::default().judge(Class::default(), &conditions, Tuning::of(&Variants::default()));
        assert_eq!(class, Class::new(Good, Critical));
    }
}
