//! `police=squeeze`: flagged video is never closed. Its cap halves again and again until it behaves.
//!
//! The job reads each stream's `Offences` and `Verdict`, and writes its `Sanctions`. The engine drops
//! the packets and tells the sender. The ceiling on the declared rate is left at its default.

mod common;

use tactus_engine::world::bevy_ecs::prelude::*;
use tactus_engine::world::{App, Clock, Offences, Rating, Sanctions, Verdict};
use tactus_engine::{AddParameter, AddVariant, Job, Parameter, Variants};

/// Seconds in which an Abusive stream's cap halves. A Suspect one's takes four times as long.
const HALF_LIFE: Parameter = Parameter::new(Job::Police, "squeeze", "half_life_s", 1.0, 0.1..=600.0);

fn squeeze(
    clock: Res<Clock>,
    variants: Res<Variants>,
    mut streams: Query<(&Offences, Option<&Verdict>, &mut Sanctions)>,
) {
    let half_life = variants.value(&HALF_LIFE);
    for (offences, verdict, mut sanctions) in &mut streams {
        // Sound has no verdict, so a flood of it is known only by its rate.
        sanctions.ban = offences.has_overrun;

        let Some(verdict) = verdict else { continue };
        let half_life = match verdict.rating() {
            Rating::Legitimate => continue,
            Rating::Suspect => 4.0 * half_life,
            _ => half_life,
        };
        let halvings = (clock.now() - verdict.since).as_secs_f64() / half_life;
        let cap = offences.budget.min(offences.declared) * 0.5f64.powf(halvings);
        sanctions.cap = Some(cap.max(Sanctions::LOWEST_RATE));
    }
}

pub fn extend(app: &mut App) {
    app.add_variant(Job::Police, "squeeze", squeeze).add_parameter(HALF_LIFE);
}

fn main() -> common::Result {
    common::main(Job::Police, "squeeze", "police-only-keyframes", extend)
}

#[test]
fn an_abuser_goes_on_sending_and_loses_more_the_shorter_the_half_life() -> common::Result {
    let mut dropped = Vec::new();
    for choice in ["police=squeeze", "police=squeeze:half_life_s=20"] {
        let outcome = common::lab("police-only-keyframes", choice, extend)?;
        assert!(
            outcome.figure("sent_kbps", "abuser.up").is_some_and(|it| (1000.0..4000.0).contains(&it)),
            "{outcome}"
        );
        assert_eq!(outcome.figure("frozen_s", "bob sees ann"), Some(0.0));
        dropped.extend(outcome.figure("policed_packets", "call"));
    }
    assert!(
        (1000.0..5000.0).contains(&dropped[0]) && (100.0..dropped[0] * 0.8).contains(&dropped[1]),
        "{dropped:?}"
    );
    Ok(())
}

#[test]
fn an_honest_real_call_goes_on() -> common::Result {
    common::call("police=squeeze", extend).map(drop)
}
