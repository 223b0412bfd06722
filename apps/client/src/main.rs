//! The Tactus call client: arguments and a window around `tactus-engine`.

mod args;
mod demo;
mod devices;
mod headless;
mod journal;
mod reach;
mod session;
mod settings;
mod sources;
mod stats;
mod stop;
mod terminal;
mod window;

use std::process::ExitCode;

use anyhow::{Result, ensure};
use clap::Parser;

use crate::args::{Action, Cli};
use crate::session::Destination;
use crate::stop::Stop;
use crate::window::Opening;

fn main() -> ExitCode {
    let cli = match Cli::try_parse_from(args::guarded(std::env::args_os())) {
        Ok(cli) => cli,
        Err(help) if !help.use_stderr() => help.exit(),
        Err(error) => {
            terminal::complain(&args::complaint(&error));
            return ExitCode::from(2);
        }
    };
    terminal::start_log();
    match run(cli) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            terminal::complain(&error.to_string());
            ExitCode::FAILURE
        }
    }
}

fn run(cli: Cli) -> Result<()> {
    let port_mapping = !cli.no_port_mapping;
    let (destination, args) = match cli.action {
        Some(Action::Demo(args)) => (Destination::Demo, args),
        Some(Action::Host { listen, direct, args }) => {
            (Destination::Host { listen, direct, prints_link: true }, args)
        }
        Some(Action::Call { link, args }) => (Destination::Join(link.trim().parse()?), args),
        Some(Action::Devices) => {
            devices::list();
            return Ok(());
        }
        Some(Action::Manual(manual)) => return manual.write::<Cli>(),
        Some(Action::Open { link: Some(link) }) => {
            return open_window(Opening::Invitation(link.to_string_lossy().into_owned()), port_mapping);
        }
        Some(Action::Open { link: None }) | None => return open_window(Opening::Start, port_mapping),
    };
    let stop = Stop::on_signal()?;
    if args.headless || !devices::has_display() {
        headless::run(destination, args, port_mapping, &stop)
    } else {
        window::run(Opening::Call(Box::new((destination, args))), port_mapping, stop)
    }
}

fn open_window(opening: Opening, port_mapping: bool) -> Result<()> {
    ensure!(
        devices::has_display(),
        "there is no display for the window; without one, use `tactus demo`, `tactus host` or `tactus call LINK`"
    );
    window::run(opening, port_mapping, Stop::on_signal()?)
}
