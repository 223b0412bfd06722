//! A `repair` variant: asks for a lost packet a set number of times, and then takes a new picture.

mod common;

use std::time::Duration;

use tactus_engine::world::bevy_ecs::system::{Query, Res};
use tactus_engine::world::{App, Clock, Gaps, TICK};
use tactus_engine::{AddParameter, AddVariant, Job, Parameter, Variants};

const TRIES: Parameter = Parameter::new(Job::Repair, "tries", "count", 3.0, 0.0..=8.0);

fn nack_a_few_times(clock: Res<Clock>, variants: Res<Variants>, mut streams: Query<&mut Gaps>) {
    let (now, tries) = (clock.now(), variants.value(&TRIES) as u32);
    for mut gaps in &mut streams {
        // A packet may only have been overtaken, or parity may be about to rebuild it.
        let is_covered = gaps.missing().len() <= gaps.parity_outlook(TICK);
        let first_wait = gaps.reordering + if is_covered { TICK } else { Duration::ZERO };
        // A NACK leaves on a tick, and its answer takes a round trip.
        let one_try = gaps.rtt + TICK;
        let last_try_ends = first_wait + tries * one_try;
        for missing in gaps.missing_mut() {
            let age = now - missing.noticed;
            let is_due = missing.asked.map_or(age >= first_wait, |asked| now - asked >= one_try);
            missing.give_up = age >= last_try_ends;
            missing.nack = is_due && !missing.give_up;
        }
        // After that the frame is dropped, and a PLI follows if later frames need it.
        gaps.patience = (last_try_ends + TICK).min(Gaps::MAX_PATIENCE);
    }
}

pub fn extend(app: &mut App) {
    app.add_variant(Job::Repair, "tries", nack_a_few_times).add_parameter(TRIES);
}

fn main() -> common::Result {
    common::main(Job::Repair, "tries", "plain-repair", extend)
}

#[test]
fn resends_take_the_place_of_keyframes() -> common::Result {
    let figures = |choice| -> common::Result<_> {
        let outcome = common::lab("plain-repair", choice, extend)?;
        let asked = [("frozen_pct", "near sees sender"), ("keyframes", "sender")];
        Ok(asked.map(|(figure, of)| outcome.figure(figure, of).unwrap_or(f64::NAN)))
    };
    let [frozen, keyframes] = figures("repair=tries")?;
    assert!((0.0..=2.0).contains(&frozen) && (1.0..=5.0).contains(&keyframes), "{frozen}% and {keyframes}");
    let [frozen, keyframes] = figures("repair=tries:count=0")?;
    assert!(
        (10.0..=95.0).contains(&frozen) && (10.0..=31.0).contains(&keyframes),
        "{frozen}% and {keyframes}"
    );
    Ok(())
}

#[test]
fn it_carries_a_real_call() -> common::Result {
    common::call("repair=tries", extend).map(drop)
}
