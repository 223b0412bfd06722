//! Adds a variant of the `estimate` job, and compares it with the built-in ones in the lab.

use std::error::Error;
use std::time::Duration;

use tactus_engine::lab::{Lab, Scenario};
use tactus_engine::world::bevy_ecs::system::Query;
use tactus_engine::world::{Deliveries, Estimate, Path};
use tactus_engine::{AddVariant, Bitrate, Job};

/// A round trip this far above the path's shortest means that a queue is building.
const QUEUE: Duration = Duration::from_millis(40);
const CEILING: Bitrate = Bitrate::kbps(3000);

/// On each tick that brings feedback: a little more if there is no queue, and less if there is.
fn follow_round_trip(mut links: Query<(&mut Estimate, &Path, &Deliveries)>) {
    for (mut estimate, path, deliveries) in &mut links {
        if deliveries.packets.is_empty() {
            continue;
        }
        estimate.congested = path.rtt > path.min_rtt + QUEUE;
        let step = if estimate.congested { 0.97 } else { 1.01 };
        estimate.rate = (estimate.rate * step).clamp(Estimate::MIN, CEILING);
    }
}

fn main() -> Result<(), Box<dyn Error>> {
    let lab = Lab::new().extend(|app| {
        app.add_variant(Job::Estimate, "round-trip", follow_round_trip);
    });
    let scenario =
        Scenario::load(concat!(env!("CARGO_MANIFEST_DIR"), "/../assets/scenarios/rfc8867-5.1.toml"))?;
    let comparison =
        lab.compare(&[scenario], Job::Estimate, 3, |done, total| eprint!("\r{done} of {total} runs"))?;
    println!("\n\n{comparison}");
    Ok(())
}
