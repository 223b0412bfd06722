//! A `protect` variant: forward error correction (FEC) in proportion to loss, for T0 frames above all.

mod common;

use std::time::Duration;

use tactus_engine::world::bevy_ecs::system::{Query, Res};
use tactus_engine::world::{App, LossPattern, Path, Protection};
use tactus_engine::{AddParameter, AddVariant, Job, Parameter, Variants};

/// Bytes of parity for each byte that is expected to be lost.
const FACTOR: Parameter = Parameter::new(Job::Protect, "proportional", "factor", 4.0, 1.0..=20.0);

/// Fewer runs of losses than this may be accidents.
const LEAST_BURSTS: f32 = 2.0;

/// On a shorter round trip a resend comes as soon as parity would.
const LEAST_RTT: Duration = Duration::from_millis(40);

const MOST_PARITY: f32 = 0.5;
const LONGEST_SPAN: Duration = Duration::from_millis(500);

fn protect_in_proportion(variants: Res<Variants>, mut links: Query<(&LossPattern, &Path, &mut Protection)>) {
    let factor = variants.value(&FACTOR) as f32;
    for (pattern, path, mut protection) in &mut links {
        if pattern.bursts() < LEAST_BURSTS || path.rtt < LEAST_RTT {
            *protection = Protection::default();
            continue;
        }
        // Losses that come together are harder to make up for than the same number apart.
        let ratio = (factor * pattern.loss() * pattern.burst_length().sqrt()).min(MOST_PARITY);
        // A lost T1 frame costs one picture, and a lost T0 frame holds up all that follow.
        *protection = Protection::new(ratio, ratio / 2.0, (2 * path.rtt).min(LONGEST_SPAN));
    }
}

pub fn extend(app: &mut App) {
    app.add_variant(Job::Protect, "proportional", protect_in_proportion).add_parameter(FACTOR);
}

fn main() -> common::Result {
    common::main(Job::Protect, "proportional", "parity-far", extend)
}

#[test]
fn a_link_that_loses_3_percent_gets_four_times_that_in_parity_and_a_clean_one_none() -> common::Result {
    let outcome = common::lab("parity-far", "protect=proportional", extend)?;
    let figure = |name, of| outcome.figure(name, of).unwrap_or(f64::NAN);
    let ratio = figure("parity_kbps", "viewer.down") / figure("video_kbps", "viewer.down");
    assert!((0.08..=0.16).contains(&ratio), "{ratio}");
    assert!((100.0..=400.0).contains(&figure("recovered_packets", "viewer")), "{}", outcome.to_json());
    assert_eq!(figure("parity_kbps", "sender.up"), 0.0);
    Ok(())
}

#[test]
fn it_carries_a_real_call() -> common::Result {
    common::call("protect=proportional", extend).map(drop)
}
