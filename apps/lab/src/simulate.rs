//! The commands that run scenarios.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use tactus_engine::lab::{self, Lab, Outcome, Scenario};
use tactus_engine::{Choice, Forwarding, Job};

use crate::sweep::Sweep;
use crate::{print, unwritable};

#[derive(Args)]
struct Setup {
    #[arg(required = true, value_name = "SCENARIO.toml")]
    scenarios: Vec<PathBuf>,
    /// The seed of the links, the media and QUIC. A comparison counts up from it.
    #[arg(long, default_value_t = 1, value_name = "N")]
    seed: u64,
    /// Use this variant on every node, whatever the scenario says. Repeatable.
    #[arg(long = "use", value_name = "JOB=VARIANT")]
    choices: Vec<Choice>,
    /// Forward packets as they arrive, or only on the tick, whatever the scenario says.
    #[arg(long, ignore_case = true, value_parser = ["arrival", "tick"])]
    forward: Option<String>,
    /// Also write a self-contained page.
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
}

#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    setup: Setup,
    /// Print a line of JSON for each scenario in place of the tables.
    #[arg(long)]
    json: bool,
    /// Also print everything that was sampled, a row for each second, or for each MILLISECONDS.
    #[arg(long, value_name = "MILLISECONDS", conflicts_with = "json", require_equals = true)]
    #[arg(num_args = 0..=1, default_missing_value = "1000", value_parser = clap::value_parser!(u32).range(100..))]
    series: Option<u32>,
    /// With real media, record what each participant sees and hears.
    #[arg(long, value_name = "DIR")]
    record: Option<PathBuf>,
    /// Write each participant's capture, as a real client would.
    #[arg(long, value_name = "DIR")]
    capture: Option<PathBuf>,
    /// Write a row for each packet on each link that it crosses.
    #[arg(long, value_name = "FILE.csv")]
    packets: Option<PathBuf>,
    /// Write each participant's qlog.
    #[arg(long, value_name = "DIR")]
    qlog: Option<PathBuf>,
}

#[derive(Args)]
pub struct Compare {
    #[command(flatten)]
    setup: Setup,
    /// The job whose variants are compared, such as estimate.
    #[arg(long)]
    job: Job,
    /// How many seeds each variant runs with.
    #[arg(long, default_value_t = 5, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    seeds: u16,
    /// Compare these values of a variant's parameters instead, such as gcc:backoff=0.8,0.9. Repeatable.
    #[arg(long = "sweep", value_name = "VARIANT:NAME=VALUE,VALUE")]
    sweeps: Vec<Sweep>,
    /// Print a line of JSON for each scenario in place of the tables.
    #[arg(long)]
    json: bool,
    /// Print CSV in place of the tables, with a row for each figure of each variant.
    #[arg(long, conflicts_with = "json")]
    csv: bool,
}

impl Setup {
    /// Finds every mistake that can be found before anything runs.
    fn prepare(&self) -> Result<(Lab, Vec<Scenario>)> {
        let mut lab = self.choices.iter().cloned().fold(Lab::new().seed(self.seed), Lab::choose);
        if let Some(forward) = &self.forward {
            lab = lab.forward(if forward.eq_ignore_ascii_case("tick") {
                Forwarding::Tick
            } else {
                Forwarding::Arrival
            });
        }
        let scenarios = self.scenarios.iter().map(Scenario::load).collect::<Result<Vec<_>, _>>()?;
        scenarios.iter().try_for_each(|scenario| lab.check(scenario))?;
        self.report.iter().try_for_each(|path| check_output("--report", path))?;
        scenarios.iter().flat_map(Scenario::warnings).for_each(|warning| eprintln!("tactus-lab: {warning}"));
        Ok((lab, scenarios))
    }

    fn write_report(&self, page: impl FnOnce() -> String) -> Result<()> {
        let Some(path) = &self.report else { return Ok(()) };
        fs::write(path, page()).map_err(|error| unwritable(path, error))
    }
}

/// Finds a file that can't be written before anything runs.
fn check_output(option: &str, path: &Path) -> Result<()> {
    // `--report *.toml` would otherwise destroy the first scenario.
    let is_scenario = path.extension().is_some_and(|it| it.eq_ignore_ascii_case("toml"));
    ensure!(!is_scenario, "{option} would overwrite {}; name a file of its own", path.display());
    File::options().create(true).append(true).open(path).map_err(|error| unwritable(path, error))?;
    Ok(())
}

impl Run {
    pub fn execute(self) -> Result<ExitCode> {
        let (lab, scenarios) = self.setup.prepare()?;
        if let Some(path) = &self.packets {
            check_output("--packets", path)?;
            ensure!(scenarios.len() == 1, "--packets holds one call; give one scenario");
        }
        let mut outcomes = Vec::new();
        for scenario in &scenarios {
            let own = |folder: &PathBuf| {
                if scenarios.len() > 1 { folder.join(scenario.name()) } else { folder.clone() }
            };
            let lab = self.record.iter().map(own).fold(lab.clone(), Lab::record);
            let lab = self.capture.iter().map(own).fold(lab, Lab::capture);
            let lab = self.qlog.iter().map(own).fold(lab, Lab::qlog);
            let lab = self.packets.iter().fold(lab, Lab::packets);
            let outcome = lab.run(scenario)?;
            if let Some(millis) = self.series {
                print(outcome.series(Duration::from_millis(millis.into())))?;
            }
            let gap = if outcomes.is_empty() { "" } else { "\n" };
            print(if self.json { outcome.to_json() + "\n" } else { format!("{gap}{outcome}") })?;
            outcomes.push(outcome);
        }
        self.setup.write_report(|| lab::report(&outcomes))?;
        if outcomes.iter().all(Outcome::passed) {
            return Ok(ExitCode::SUCCESS);
        }
        let failed = scenarios.iter().zip(&outcomes).filter(|(_, outcome)| !outcome.passed());
        let names: Vec<_> = failed.map(|(scenario, _)| scenario.name()).collect();
        eprintln!(
            "tactus-lab: expectations failed in {}; --report FILE.html plots the call",
            names.join(", ")
        );
        Ok(ExitCode::FAILURE)
    }
}

impl Compare {
    pub fn execute(self) -> Result<ExitCode> {
        let (lab, scenarios) = self.setup.prepare()?;
        let style = ProgressStyle::with_template("{bar:40} {pos} of {len} runs, {eta} left")?;
        let bar = ProgressBar::no_length().with_style(style);
        let progress = |done: usize, total: usize| {
            bar.set_length(total as u64);
            bar.set_position(done as u64);
        };
        let swept: Vec<&str> = self.sweeps.iter().flat_map(|sweep| &sweep.0).map(String::as_str).collect();
        let comparison = match swept[..] {
            [] => lab.compare(&scenarios, self.job, self.seeds.into(), progress),
            _ => lab.compare_variants(&scenarios, self.job, &swept, self.seeds.into(), progress),
        };
        bar.finish_and_clear();
        let comparison = comparison?;
        print(match (self.json, self.csv) {
            (true, _) => comparison.to_json(),
            (_, true) => comparison.to_csv(),
            _ => comparison.to_string(),
        })?;
        self.setup.write_report(|| comparison.report())?;
        Ok(ExitCode::SUCCESS)
    }
}
