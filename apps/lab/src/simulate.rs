//! The commands that run scenarios.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use tactus_engine::lab::{self, Lab, Outcome, Scenario};
use tactus_engine::{Choice, Forwarding, Job};

use crate::print;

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
    #[arg(long, value_parser = ["arrival", "tick"])]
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
}

impl Setup {
    /// Finds every mistake that can be found before anything runs.
    fn prepare(&self) -> Result<(Lab, Vec<Scenario>)> {
        let mut lab = self.choices.iter().cloned().fold(Lab::new().seed(self.seed), Lab::choose);
        if let Some(forward) = &self.forward {
            lab = lab.forward(if forward == "tick" { Forwarding::Tick } else { Forwarding::Arrival });
        }
        let scenarios = self.scenarios.iter().map(Scenario::load).collect::<Result<Vec<_>, _>>()?;
        scenarios.iter().try_for_each(|scenario| lab.check(scenario))?;
        if let Some(path) = &self.report {
            // `--report *.toml` would otherwise destroy the first scenario.
            let is_scenario = path.extension().is_some_and(|it| it.eq_ignore_ascii_case("toml"));
            ensure!(!is_scenario, "--report would overwrite {}; name an .html file", path.display());
            File::options().create(true).append(true).open(path).map_err(|error| unwritable(path, &error))?;
        }
        Ok((lab, scenarios))
    }

    fn write_report(&self, page: impl FnOnce() -> String) -> Result<()> {
        let Some(path) = &self.report else { return Ok(()) };
        fs::write(path, page()).map_err(|error| unwritable(path, &error))
    }
}

fn unwritable(path: &Path, error: &std::io::Error) -> anyhow::Error {
    anyhow!("cannot write {}: {error}; name a file in a folder that you can write to", path.display())
}

impl Run {
    pub fn execute(self) -> Result<ExitCode> {
        let (lab, scenarios) = self.setup.prepare()?;
        let mut outcomes = Vec::new();
        for scenario in &scenarios {
            let lab = match &self.record {
                Some(folder) if scenarios.len() > 1 => lab.clone().record(folder.join(scenario.name())),
                Some(folder) => lab.clone().record(folder),
                None => lab.clone(),
            };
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
        let comparison = lab.compare(&scenarios, self.job, self.seeds.into(), |done, total| {
            bar.set_length(total as u64);
            bar.set_position(done as u64);
        });
        bar.finish_and_clear();
        let comparison = comparison?;
        print(&comparison)?;
        self.setup.write_report(|| comparison.report())?;
        Ok(ExitCode::SUCCESS)
    }
}
