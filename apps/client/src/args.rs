//! The command line.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand};
use tactus_engine::Choice;

use crate::sources::{Audio, Share, Video};

/// Every address of this machine, IPv4 and IPv6, on a port that is free.
pub const DEFAULT_LISTEN: SocketAddr =
    SocketAddr::new(std::net::IpAddr::V6(std::net::Ipv6Addr::UNSPECIFIED), 0);

/// Video calls that start at once and survive bad networks.
///
/// With no command, opens the window on its start screen.
#[derive(Debug, Parser)]
#[command(name = "tactus", version)]
pub struct Cli {
    #[command(subcommand)]
    pub action: Option<Action>,
    /// When hosting, do not ask the router to open a port (UPnP, PCP, NAT-PMP)
    #[arg(long, global = true)]
    pub no_port_mapping: bool,
}

#[derive(Debug, Subcommand)]
pub enum Action {
    /// Join two generated participants on different networks, all inside this process
    Demo(CallArgs),
    /// Host a call from this computer and print its link
    Host {
        /// The UDP address to listen on; port 0 picks a free one
        #[arg(long, value_name = "ADDR", default_value_t = DEFAULT_LISTEN, value_parser = address)]
        listen: SocketAddr,
        /// For two people, with no relay between them
        #[arg(long)]
        direct: bool,
        #[command(flatten)]
        args: CallArgs,
    },
    /// Join a call
    Call {
        /// The call's link, tactus://..., in quotes
        // Parsed later, since clap would repeat a mistyped link's secret in its message.
        link: String,
        #[command(flatten)]
        args: CallArgs,
    },
    /// Show where a link leads, and ask before joining; a clicked link runs this
    Open {
        /// The call's link. Nothing after `open` is taken as an option
        link: Option<OsString>,
    },
    /// List cameras, screens, microphones and speakers
    Devices,
    /// Write the man pages and shell completions
    Manual(tactus_manual::Manual),
}

#[derive(Debug, Default, Args)]
pub struct CallArgs {
    /// Your name, as the others see it
    #[arg(long, value_parser = name)]
    pub name: Option<String>,
    /// camera[:NAME], test, none, or a Y4M file to loop
    #[arg(long, value_name = "SOURCE")]
    pub video: Option<Video>,
    /// Also share display[:N], window[:TITLE], test, or a Y4M file to loop
    #[arg(long, value_name = "SOURCE")]
    pub screen: Option<Share>,
    /// mic[:NAME], test, none, or a sound file to loop
    #[arg(long, value_name = "SOURCE")]
    pub audio: Option<Audio>,
    /// No window and no speakers; sources default to none
    #[arg(long)]
    pub headless: bool,
    /// With --headless: send each line of standard input to the chat. /help lists the commands
    #[arg(long, requires = "headless")]
    pub chat: bool,
    /// Leave after N seconds
    #[arg(long, value_name = "N", value_parser = seconds, allow_negative_numbers = true)]
    pub seconds: Option<Duration>,
    /// Record each of the others in this folder: NAME.webm to play, and NAME.ivf and NAME.wav
    #[arg(long, value_name = "DIR")]
    pub record: Option<PathBuf>,
    /// Write one line of JSON a second to this file
    #[arg(long, value_name = "FILE")]
    pub stats: Option<PathBuf>,
    /// Write what happens to each packet to this file, for tactus-lab. It holds no media, name or address
    #[arg(long, value_name = "FILE")]
    pub capture: Option<PathBuf>,
    /// Choose how a job is done, such as encode=rav1e; may be repeated
    #[arg(long = "use", value_name = "JOB=VARIANT")]
    pub choices: Vec<Choice>,
}

/// The arguments, with `--` after `open`, since what follows it comes from whoever wrote the link.
pub fn guarded(arguments: impl IntoIterator<Item = OsString>) -> Vec<OsString> {
    let mut arguments: Vec<_> = arguments.into_iter().collect();
    if let [_, command, first, rest @ ..] = &arguments[..]
        && command == "open"
        && first != "--"
        && !(rest.is_empty() && (first == "--help" || first == "-h"))
    {
        arguments.insert(2, "--".into());
    }
    arguments
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let text = text.to_ascii_lowercase().replacen("localhost:", "127.0.0.1:", 1);
    text.parse().map_err(|_| "give an IP address and a port, such as 0.0.0.0:4433 or [::]:4433")
}

fn name(text: &str) -> Result<String, &'static str> {
    Some(text.trim().to_owned()).filter(|name| !name.is_empty()).ok_or("a name cannot be blank")
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let span = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    span.filter(|span| !span.is_zero()).ok_or("give a number of seconds above 0")
}

/// Clap's complaint and its tips on one line, without the usage text.
pub fn complaint(error: &clap::Error) -> String {
    let text = error.to_string();
    let paragraphs = text
        .trim_start_matches("error: ")
        .split("\n\n")
        .take_while(|paragraph| {
            !paragraph.starts_with("Usage:") && !paragraph.starts_with("For more information")
        })
        .map(|paragraph| paragraph.split_whitespace().collect::<Vec<_>>().join(" "));
    paragraphs.chain(["see --help".to_owned()]).collect::<Vec<_>>().join("; ")
}

#[cfg(test)]
mod tests {
    use clap::error::ErrorKind;

    use super::*;

    fn open(arguments: &[&str]) -> Result<Cli, ErrorKind> {
        let arguments = ["tactus", "open"].iter().chain(arguments).map(OsString::from);
        Cli::try_parse_from(guarded(arguments)).map_err(|error| error.kind())
    }

    #[test]
    fn nothing_after_open_is_an_option() {
        for text in ["--no-port-mapping", "--video=secret.y4m", "-V", "tactus://a:1/b --record c"] {
            for cli in [open(&[text]), open(&["--", text])].map(Result::unwrap) {
                assert!(!cli.no_port_mapping);
                assert!(matches!(cli.action, Some(Action::Open { link: Some(link) }) if link == text));
            }
        }
        assert_eq!(open(&["tactus://a:1/b", "--no-port-mapping"]).err(), Some(ErrorKind::UnknownArgument));
        assert_eq!(open(&["--help"]).err(), Some(ErrorKind::DisplayHelp));
        assert!(matches!(open(&[]).unwrap().action, Some(Action::Open { link: None })));
    }
}
