//! `classify=stairs`: a link falls at once to what it can carry, and climbs one class at a time.
//!
//! The job reads each link's `Conditions` and its two estimates, and writes its `Class`.

mod common;

use std::time::Duration;

use tactus_engine::world::bevy_ecs::prelude::*;
use tactus_engine::world::{App, Class, Conditions, Direction, Estimate, Path, Profile, ReportedUplink};
use tactus_engine::{AddParameter, AddVariant, Bitrate, Job, Parameter, Variants};

/// Seconds on each stair.
const STEP: Parameter = Parameter::new(Job::Classify, "stairs", "step_s", 5.0, 1.0..=60.0);

/// A step up needs this many times its cost, or the next dip would undo it.
const MARGIN: f64 = 1.5;

/// Nobody climbs while a queue this long stands on the link.
const QUEUE: Duration = Duration::from_millis(50);

fn climb(
    variants: Res<Variants>,
    mut links: Query<(&Conditions, &Path, &Estimate, &ReportedUplink, &mut Class)>,
) {
    let step = variants.value(&STEP) as u64;
    for (conditions, path, downlink, uplink, mut class) in &mut links {
        let Some(second) = conditions.newest(1).next().filter(|_| conditions.is_fresh()) else { continue };
        let may_climb = conditions.count().is_multiple_of(step) && conditions.queue(path.min_rtt) < QUEUE;
        let next = |class: Profile, direction: Direction, estimate: Bitrate| {
            let (voices, loss) = (second.way(direction).audio_streams, conditions.loss(direction, 5));
            let above = Profile::all().find(|profile| *profile > class);
            match above.filter(|above| may_climb && above.cost(voices, loss) * MARGIN <= estimate) {
                Some(above) => above,
                None => class.min(Profile::best(|profile| profile.cost(voices, loss) <= estimate)),
            }
        };
        class.uplink = next(class.uplink, Direction::Up, uplink.rate());
        class.downlink = next(class.downlink, Direction::Down, downlink.rate);
    }
}

pub fn extend(app: &mut App) {
    app.add_variant(Job::Classify, "stairs", climb).add_parameter(STEP);
}

fn main() -> common::Result {
    common::main(Job::Classify, "stairs", "quality-wide", extend)
}

#[test]
fn a_wide_link_climbs_two_stairs_at_the_pace_that_is_set() -> common::Result {
    for (choice, mean_kbps) in [("classify=stairs", 54.0..58.0), ("classify=stairs:step_s=15", 39.0..45.0)] {
        let outcome = common::lab("quality-wide", choice, extend)?;
        assert_eq!(outcome.figure("profile_switches", "near"), Some(2.0));
        assert!(
            outcome.figure("profile_kbps", "near").is_some_and(|it| mean_kbps.contains(&it)),
            "{outcome}"
        );
    }
    Ok(())
}

#[test]
fn a_thin_link_falls_to_the_bottom() -> common::Result {
    let outcome = common::lab("quality-thin", "classify=stairs", extend)?;
    assert!(outcome.figure("profile_kbps", "thin").is_some_and(|it| (6.0..9.0).contains(&it)), "{outcome}");
    Ok(())
}

#[test]
fn it_holds_a_real_call() -> common::Result {
    common::call("classify=stairs", extend).map(drop)
}
