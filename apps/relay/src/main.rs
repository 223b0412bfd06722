//! `tactus-relay`: forwards calls, makes links to them, and administers a running relay.

#![allow(unexpected_cfgs, reason = "a fuzz target's build sets `fuzzing`")]

mod address;
mod admin;
mod cluster;
mod config;
mod invite;
mod logs;
mod monitor;
mod serve;
mod state;
mod threads;
mod web;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;
use clap::error::ErrorKind;

/// Each packet is allocated, and a relay's links outgrow the processor's caches. This allocator is faster
/// than the system's, and asks for huge pages.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A relay for Tactus calls. It forwards layered video and audio that it need not be able to read.
#[derive(Parser)]
#[command(name = "tactus-relay", version)]
enum Command {
    /// Run a relay, and print a link to the room "lobby"
    Serve(Box<serve::Args>),
    /// Print a link to a room
    Invite(Box<invite::Args>),
    /// Swap a variant in a running relay, or list its jobs and variants
    Use(admin::client::Args),
    /// List a running relay's rooms, and who is in them
    Rooms(admin::rooms::ListArgs),
    /// Remove someone from a room of a running relay
    Remove(admin::rooms::RemoveArgs),
    /// Capture what happens to the packets of someone's link, for tactus-lab
    Capture(admin::capture::Args),
    /// Write the man pages and shell completions
    Manual(tactus_manual::Manual),
}

fn main() -> ExitCode {
    let command = match Command::try_parse() {
        Ok(command) => command,
        Err(error) if is_help(&error) => error.exit(),
        Err(error) => return fail(&usage_error(&error), 2),
    };
    let outcome = match command {
        Command::Serve(args) => serve::run(*args),
        Command::Invite(args) => invite::run(*args),
        Command::Use(args) => admin::client::run(args),
        Command::Rooms(args) => admin::rooms::list(args),
        Command::Remove(args) => admin::rooms::remove(args),
        Command::Capture(args) => admin::capture::run(args),
        Command::Manual(manual) => manual.write::<Command>(),
    };
    outcome.map_or_else(|error| fail(&format!("{error:#}"), 1), |()| ExitCode::SUCCESS)
}

fn is_help(error: &clap::Error) -> bool {
    !error.use_stderr() || error.kind() == ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand
}

/// clap's message and its tips, without the usage that follows them.
fn usage_error(error: &clap::Error) -> String {
    let text = error.to_string();
    let paragraphs = text.trim_start_matches("error: ").split("\n\n");
    let cause = paragraphs.take_while(|text| !text.starts_with("Usage:") && !text.starts_with("For more"));
    let cause = cause.map(|text| text.split_whitespace().collect::<Vec<_>>().join(" "));
    cause.chain(["see --help".to_owned()]).collect::<Vec<_>>().join("; ")
}

fn fail(message: &str, status: u8) -> ExitCode {
    let _ = writeln!(io::stderr(), "tactus-relay: {}", message.trim().replace(char::is_control, " "));
    ExitCode::from(status)
}
