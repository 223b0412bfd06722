//! `tactus-lab`: whole calls in virtual time.

mod captures;
mod list;
mod load;
mod simulate;
mod sweep;

use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use clap::Parser;
use tactus_engine::lab::LabError;

/// Faster than the system's, for calls that allocate each packet.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Runs whole Tactus calls in virtual time, over simulated networks.
#[derive(Parser)]
#[command(name = "tactus-lab", version)]
enum Command {
    /// Run scenarios and check their expectations. Exits with 1 if any fails.
    Run(simulate::Run),
    /// Run every variant of a job over several seeds, and show them side by side.
    Compare(simulate::Compare),
    /// Run the estimating and allocating jobs over the capture of a real call.
    Replay(captures::Replay),
    /// Turn a capture into a scenario whose link does what the real one did.
    Import(captures::Import),
    /// Put synthetic senders and viewers on a real relay, and measure what it delivers.
    Load(load::Load),
    /// List every job and its variants, with the default in brackets.
    Variants,
    /// List every system in the order in which it runs, and whether it runs on wake-ups.
    Schedule(list::Schedule),
}

/// Status 1 is kept for expectations and checks that failed.
const COULD_NOT_RUN: u8 = 2;

fn main() -> ExitCode {
    let result = match Command::try_parse() {
        Ok(Command::Run(run)) => run.execute(),
        Ok(Command::Compare(compare)) => compare.execute(),
        Ok(Command::Replay(replay)) => replay.execute(),
        Ok(Command::Import(import)) => import.execute(),
        Ok(Command::Load(load)) => load.execute(),
        Ok(Command::Variants) => list::variants(),
        Ok(Command::Schedule(schedule)) => schedule.execute(),
        Err(error) => Err(one_line(&error)),
    };
    result.unwrap_or_else(|error| {
        eprintln!("tactus-lab: {error:#}");
        ExitCode::from(COULD_NOT_RUN)
    })
}

/// Help and the version are printed as they are. A mistake loses its usage text.
fn one_line(error: &clap::Error) -> anyhow::Error {
    if !error.use_stderr() || error.kind() == clap::error::ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand
    {
        error.exit();
    }
    let text = error.to_string();
    let lines = text
        .lines()
        .map(str::trim)
        .take_while(|line| !line.starts_with("Usage:") && !line.starts_with("For more"));
    let words: Vec<_> = lines.flat_map(str::split_whitespace).skip(1).collect();
    anyhow::anyhow!("{}; see tactus-lab --help", words.join(" "))
}

fn unwritable(path: &Path, cause: io::Error) -> anyhow::Error {
    LabError::Unwritable { path: path.to_owned(), cause }.into()
}

/// Prints to standard output. A reader that has had enough, such as `head`, is no error.
fn print(text: impl std::fmt::Display) -> anyhow::Result<()> {
    match write!(io::stdout(), "{text}") {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => anyhow::bail!("cannot print: {error}"),
        _ => Ok(()),
    }
}
