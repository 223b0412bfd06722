//! A variant of `probe` that leaps: one cluster at all that the link wants, and a wait that doubles
//! each time the link turns out not to have that much.
//!
//! It only asks for clusters and reads their results. The engine sends and measures them, and shows
//! each result to the estimator.

mod common;

use std::time::Duration;

use tactus_engine::world::bevy_ecs::{self, prelude::*};
use tactus_engine::world::{
    App, Clock, DesiredRate, Estimate, Link, ProbeCluster, ProbeRequest, ProbeStatus,
};
use tactus_engine::{AddParameter, AddVariant, Job, Parameter, Time, Variants};

/// How long a cluster lasts. A longer one measures better, and queues more on a link that is full.
const LENGTH: Parameter = Parameter::new(Job::Probe, "leap", "length_ms", 15.0, 5.0..=100.0);
/// A link has enough with the first multiple of what it wants. Clusters aim at the second, since the
/// estimator believes a little less than it is shown.
const ENOUGH: f64 = 1.3;
const AIM: f64 = 1.6;
const FIRST_WAIT: Duration = Duration::from_secs(1);
const LONGEST_WAIT: Duration = Duration::from_secs(16);

#[derive(Component, Default)]
struct Leaps {
    wait: Duration,
    next: Time,
}

fn leap(
    clock: Res<Clock>,
    variants: Res<Variants>,
    mut links: Query<(&mut ProbeRequest, &mut Leaps, &ProbeStatus, &Estimate, &DesiredRate)>,
) {
    let length = Duration::from_secs_f64(variants.value(&LENGTH) / 1000.0);
    for (mut request, mut leaps, status, estimate, desired) in &mut links {
        if status.has_ended {
            let got_through = status.result.is_some_and(|result| !result.filled_link());
            leaps.wait =
                if got_through { FIRST_WAIT } else { (leaps.wait * 2).clamp(FIRST_WAIT, LONGEST_WAIT) };
            leaps.next = clock.now() + leaps.wait;
        }
        let lacks_room = estimate.rate < (desired.0 * ENOUGH).min(estimate.limit);
        if lacks_room && !estimate.congested && !status.is_pending && clock.now() >= leaps.next {
            request.cluster = Some(ProbeCluster::new((desired.0 * AIM).min(estimate.limit), length));
        }
    }
}

pub fn extend(app: &mut App) {
    app.register_required_components::<Link, Leaps>()
        .add_variant(Job::Probe, "leap", leap)
        .add_parameter(LENGTH);
}

fn main() -> common::Result {
    common::main(Job::Probe, "leap", "headroom", extend)
}

#[test]
fn it_finds_the_room_on_a_wide_link_and_does_not_overflow_a_full_one() -> common::Result {
    let outcome = common::lab("headroom", "probe=leap", extend)?;
    let figure = |name, link| outcome.figure(name, link).unwrap();
    let [wide, full] = ["wide.down", "full.down"].map(|link| figure("estimate_kbps", link));
    // Growth alone stops at 1.3 times the 1.9 Mbit/s that is sent.
    assert!((2800.0..6000.0).contains(&wide) && (800.0..1100.0).contains(&full), "{wide} and {full}");
    assert_eq!(figure("overflow_pct", "full.down"), 0.0);
    Ok(())
}

#[test]
fn it_runs_in_a_real_call() -> common::Result {
    let estimate = common::call("probe=leap", extend)?.network.estimate;
    assert!((Estimate::MIN..Estimate::MAX).contains(&estimate), "{estimate}");
    Ok(())
}
