//! Standard output, standard error and the log.

use std::io::{self, IsTerminal, Write};

use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

/// Prints a line. A reader that has gone, as after `| head -1`, is no reason to end a call.
pub fn say(line: impl std::fmt::Display) {
    let mut stdout = io::stdout().lock();
    _ = writeln!(stdout, "{line}").and_then(|()| stdout.flush());
}

/// Prints the one line that a failed command leaves.
pub fn complain(message: &str) {
    _ = writeln!(io::stderr(), "tactus: {}", plain(message));
}

/// Text from outside, without whatever could break a line, steer a terminal or reorder what follows.
pub fn plain(text: &str) -> String {
    let steers = |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.chars().map(|c| if steers(c) { ' ' } else { c }).collect()
}

/// Logs to standard error, as much as `TACTUS_LOG` asks for.
pub fn start_log() {
    let usual = Targets::new()
        .with_target("tactus", LevelFilter::INFO)
        .with_target("tactus_engine", LevelFilter::WARN)
        .with_target("tactus_systems", LevelFilter::WARN);
    let asked = std::env::var("TACTUS_LOG").ok().and_then(|filter| filter.parse::<Targets>().ok());
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal() && std::env::var_os("NO_COLOR").is_none())
        .with_target(false)
        .log_internal_errors(false);
    tracing_subscriber::registry().with(lines).with(asked.unwrap_or(usual)).init();
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_and_line_breaks_are_blanked_and_other_scripts_are_kept() {
        assert_eq!(plain("a\x1b[2J\u{9b}b\r\n\u{202e}c"), "a [2J b   c");
        assert_eq!(plain("田中 مريم"), "田中 مريم");
    }
}
