//! How long the lab takes over a three-person call of 100 s with modelled media.

use std::error::Error;
use std::time::Instant;

use tactus_engine::lab::{Lab, Scenario};

const RUNS: u64 = 5;

fn main() -> Result<(), Box<dyn Error>> {
    let scenario = Scenario::load(concat!(env!("CARGO_MANIFEST_DIR"), "/../assets/scenarios/three.toml"))?;
    let mut seconds = Vec::new();
    for seed in 1..=RUNS {
        let start = Instant::now();
        let outcome = Lab::new().seed(seed).run(&scenario)?;
        seconds.push(start.elapsed().as_secs_f64());
        // A call that carried no video would be quick and would show nothing.
        if !outcome.passed() {
            return Err(outcome.failures().join("; ").into());
        }
    }
    seconds.sort_by(f64::total_cmp);
    let (least, median, most) = (seconds[0], seconds[seconds.len() / 2], seconds[seconds.len() - 1]);
    println!("100 s, three people: {median:.2} s (median of {RUNS} runs, from {least:.2} to {most:.2})");
    Ok(())
}
