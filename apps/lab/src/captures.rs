//! The commands that read a capture.

use std::fs::{self, File};
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::Args;
use tactus_engine::Choice;
use tactus_engine::lab::{Capture, Lab};

use crate::{print, unwritable};

#[derive(Args)]
pub struct Replay {
    /// A file from `tactus call --capture`, the window or `tactus-relay capture`.
    capture: PathBuf,
    /// Exit with 1 unless every captured decision comes out again.
    #[arg(long)]
    check: bool,
    /// Replay with this variant of estimate or allocate. Name a job again to put another variant beside it.
    #[arg(long = "use", value_name = "JOB=VARIANT")]
    choices: Vec<Choice>,
    /// Also write a self-contained page of plots.
    #[arg(long, value_name = "FILE.html")]
    report: Option<PathBuf>,
    /// Also write a row for each packet.
    #[arg(long, value_name = "FILE.csv")]
    packets: Option<PathBuf>,
}

#[derive(Args)]
pub struct Import {
    /// A file from `tactus call --capture`, the window or `tactus-relay capture`.
    capture: PathBuf,
    /// The scenario to write. Any traces that it needs go beside it.
    #[arg(long, value_name = "SCENARIO.toml")]
    out: PathBuf,
}

/// Reads a capture that none of `outputs` would overwrite.
fn load<'a>(path: &Path, outputs: impl IntoIterator<Item = &'a PathBuf>) -> Result<Capture> {
    let capture = Capture::load(path)?;
    for output in outputs {
        let is_same =
            fs::canonicalize(output).is_ok_and(|it| fs::canonicalize(path).is_ok_and(|own| own == it));
        ensure!(!is_same, "that would overwrite the capture {}; name another file", path.display());
    }
    capture.flaw().inspect(|flaw| eprintln!("tactus-lab: {flaw}"));
    Ok(capture)
}

impl Replay {
    pub fn execute(self) -> Result<ExitCode> {
        let capture = load(&self.capture, self.report.iter().chain(&self.packets))?;
        let replays = self.labs().iter().map(|lab| lab.replay(&capture)).collect::<Result<Vec<_>, _>>()?;
        if let Some(path) = &self.report {
            fs::write(path, capture.report(&replays)).map_err(|error| unwritable(path, error))?;
        }
        if let Some(path) = &self.packets {
            let written = File::create(path).and_then(|file| capture.write_packets(BufWriter::new(file)));
            written.map_err(|error| unwritable(path, error))?;
        }
        print(format!("{capture}{}", capture.compare(&replays)))?;
        replays
            .iter()
            .flat_map(|it| it.corrections())
            .try_for_each(|it| print(format!("{it} {} times\n", it.count)))?;
        for replay in replays.iter().filter(|_| self.check) {
            match replay.check(&capture) {
                Ok(ticks) => print(format!("\nAll {ticks} ticks came out as they were captured.\n"))?,
                Err(difference) => {
                    eprintln!("tactus-lab: {difference}");
                    return Ok(ExitCode::FAILURE);
                }
            }
        }
        Ok(ExitCode::SUCCESS)
    }

    /// The first has each job's first choice, the second each job's second, and so on.
    fn labs(&self) -> Vec<Lab> {
        let mut labs = vec![Lab::new()];
        for (index, choice) in self.choices.iter().enumerate() {
            let place = self.choices[..index].iter().filter(|earlier| earlier.job == choice.job).count();
            labs.resize_with(labs.len().max(place + 1), Lab::new);
            labs[place] = labs[place].clone().choose(choice.clone());
        }
        labs
    }
}

impl Import {
    pub fn execute(self) -> Result<ExitCode> {
        let capture = load(&self.capture, [&self.out])?;
        let written = capture.import(&self.out)?;
        print(&capture)?;
        written.iter().try_for_each(|path| print(format!("Wrote {}\n", path.display())))?;
        Ok(ExitCode::SUCCESS)
    }
}
