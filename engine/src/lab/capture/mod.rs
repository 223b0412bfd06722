//! A real call, taken home: its capture is read, replayed, and imported as a scenario.

mod contract;
mod import;
mod read;
mod replay;
mod rows;
mod summary;
#[cfg(test)]
mod tests;

use std::path::PathBuf;

use tactus_components::{Bitrate, Time};

pub(super) use self::replay::Decision;
pub use self::replay::Replay;
use crate::edges::capture::format::{Side, Start, Tick};

/// What a client or a relay captured of a call. It displays as a table of that call's figures.
#[derive(Debug)]
pub struct Capture {
    path: PathBuf,
    /// The release that wrote it.
    release: String,
    /// In the order of their people's numbers, and never empty.
    pub(super) tracks: Vec<Track>,
    flaw: Option<String>,
}

/// One person's link, and those with which they came back.
#[derive(Debug)]
pub(super) struct Track {
    person: u16,
    side: Side,
    /// Never empty.
    stretches: Vec<Stretch>,
}

/// Ticks of one link with none missing, of which there is at least one.
#[derive(Debug)]
struct Stretch {
    start: Start,
    ticks: Vec<Tick>,
}

impl Capture {
    /// Why only its first part was read, if so: it is cut short, damaged or too large.
    pub fn flaw(&self) -> Option<&str> {
        self.flaw.as_deref()
    }

    /// The file's name.
    pub fn name(&self) -> String {
        self.path.file_name().unwrap_or_default().to_string_lossy().replace(char::is_control, " ")
    }

    /// From the first start to the last tick.
    pub(super) fn span(&self) -> (Time, Time) {
        let stretches = || self.tracks.iter().flat_map(|track| &track.stretches);
        let (first, last) = (stretches().map(|it| it.start.at).min(), stretches().map(Stretch::end).max());
        (first.unwrap_or_default(), last.unwrap_or_default())
    }
}

impl Track {
    /// The name of its participant in an imported scenario.
    pub fn name(&self) -> String {
        if self.person == 0 { "client".to_owned() } else { format!("guest-{}", self.person) }
    }

    /// Which way the capturing node sends on it.
    pub fn label(&self) -> String {
        format!("{}.{}", self.name(), if self.side == Side::Relay { "down" } else { "up" })
    }

    pub fn ticks(&self) -> impl Iterator<Item = &Tick> + Clone {
        self.stretches.iter().flat_map(|stretch| &stretch.ticks)
    }
}

impl Stretch {
    fn end(&self) -> Time {
        self.ticks.last().map_or(self.start.at, |tick| tick.at)
    }
}

pub(super) fn kbps(rate: Bitrate) -> f64 {
    rate.as_bps() as f64 / 1000.0
}
