//! Turns a capture into a scenario whose link does what the real one did.

mod capacity;
mod cast;
mod link;
mod loss;
mod passage;
mod sample;
mod trace;

use std::collections::BTreeMap;
use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use tactus_components::{Choice, Time};

use self::cast::Media;
use self::link::{Direction, millis};
use self::passage::Passage;
use super::summary::FIGURES;
use super::{Capture, Stretch, Track};
use crate::edges::capture::format::Side;
use crate::lab::error::LabError;
use crate::lab::scenario::{MAX_SECONDS, Scenario};
use crate::lab::settings::Lab;
use crate::lab::table::number;

/// A call that was captured from its middle is given up to this long to settle first.
const LEAD_IN: Duration = Duration::from_secs(10);
/// Seconds from someone's joining to their first media. Those whose media came within the second figure were there first.
const JOINING: (f64, f64) = (0.2, 1.5);
/// More cameras than this are left out.
const MAX_OTHERS: usize = 50;

impl Capture {
    /// Writes a scenario to `out`, with a trace beside it for each direction that needs one, and gives their paths.
    pub fn import(&self, out: impl AsRef<Path>) -> Result<Vec<PathBuf>, LabError> {
        let (out, (from, until)) = (out.as_ref(), self.span());
        let opened = self.tracks.iter().map(|track| track.stretches[0].start.opened).min().unwrap_or(from);
        let origin = opened.clamp(from - LEAD_IN, from);
        let seconds = (until - origin).as_secs_f64().round().max(1.0);
        if seconds > MAX_SECONDS {
            return Err(LabError::Start(format!("{} spans over a day, which no scenario can", self.name())));
        }
        let mut draft = Draft {
            out,
            origin,
            lead_in: (from - origin).as_secs_f64(),
            seconds,
            text: String::new(),
            traces: Vec::new(),
        };
        draft.head(self)?;
        self.tracks.iter().for_each(|track| draft.participant(track, self.tracks.len() == 1));
        let files = [(out.to_owned(), draft.text)].into_iter().chain(draft.traces).collect::<Vec<_>>();
        for (path, text) in &files {
            fs::write(path, text).map_err(|cause| LabError::Unwritable { path: path.clone(), cause })?;
        }
        Scenario::load(out)?;
        Ok(files.into_iter().map(|(path, _)| path).collect())
    }
}

struct Draft<'a> {
    out: &'a Path,
    /// When the scenario begins, on the capture's clock.
    origin: Time,
    /// Its seconds before the capture begins.
    lead_in: f64,
    seconds: f64,
    text: String,
    traces: Vec<(PathBuf, String)>,
}

impl Draft<'_> {
    fn time(&self, at: Time) -> f64 {
        (at.as_secs_f64() - self.origin.as_secs_f64()).clamp(0.0, 2.0 * self.seconds)
    }

    fn head(&mut self, capture: &Capture) -> Result<(), LabError> {
        let (track, begins) = (&capture.tracks[0], self.lead_in);
        let figures =
            FIGURES.iter().filter_map(|(name, of)| Some(format!("{name} {}", number(Some(of(track)?)))));
        let about = format!(
            "Imported from {}, which begins here at {begins:.1} s. The capturing node had {}.",
            capture.name(),
            figures.collect::<Vec<_>>().join(", ")
        );
        _ = writeln!(
            self.text,
            "version = 1\nabout = {}\nseconds = {}",
            toml::Value::from(about),
            self.seconds
        );
        if matches!(track.side, Side::DirectHost | Side::DirectGuest) {
            self.text += "direct = true\n";
        }
        let choices = track.stretches[0].start.choices.iter().filter_map(|text| text.parse().ok());
        let uses: BTreeMap<_, _> =
            Lab::new().unusual(choices)?.into_iter().map(|it: Choice| (it.job, it.variant)).collect();
        let uses: Vec<_> =
            uses.into_iter().map(|(job, name)| format!("{job} = {}", toml::Value::from(name))).collect();
        if !uses.is_empty() {
            _ = writeln!(self.text, "use = {{ {} }}", uses.join(", "));
        }
        Ok(())
    }

    /// With `is_alone`, the capture has no link of anyone else's, so whoever was at the far end is made up.
    fn participant(&mut self, track: &Track, is_alone: bool) {
        let least_rtt = track.ticks().map(|tick| tick.path.min_rtt_ns).min().unwrap_or(0);
        let delay = (least_rtt as f64 / 2e9).min(10.0);
        let passages = |of: &dyn Fn(&Stretch) -> Vec<Passage>| {
            track.stretches.iter().map(of).fold(Vec::new(), |mut all: Vec<Passage>, next| {
                // An old link may linger for a while beside the new one.
                while all.pop_if(|old| next.first().is_some_and(|new| old.arrived > new.arrived)).is_some() {}
                all.extend(next);
                all
            })
        };
        let outbound = passages(&|it| passage::outbound(it, |at| self.time(at)));
        let inbound = passages(&|it| passage::inbound(it, |at| self.time(at) - delay));
        let mut received = Media::inbound(track);
        received.video_age = received.video_age.map(|age| age - delay);
        let mut ways = [(outbound, Media::outbound(track)), (inbound, received)];
        if track.side == Side::Relay {
            ways.reverse();
        }
        let [(up, sent), (down, shown)] = ways;

        let others = if is_alone { self.others(&sent, &shown, track.side) } else { String::new() };
        // The first participant of a direct call is its host.
        let (before, after) = if track.side == Side::DirectGuest { (&*others, "") } else { ("", &*others) };
        _ = write!(
            self.text,
            "{before}\n[[participant]]\nname = \"{}\"\n{}",
            track.name(),
            sent.keys(&shown)
        );
        let joined = self.time(track.stretches[0].start.opened).min(self.seconds);
        if joined > JOINING.0 {
            _ = writeln!(self.text, "join = {}", (joined * 10.0).floor() / 10.0);
        }
        let mut events = String::new();
        for (direction, passages) in [("up", up), ("down", down)] {
            events += &self.direction(track, direction, Direction::of(&passages, delay, self.seconds));
        }
        for pair in track.stretches.windows(2).filter(|pair| pair[0].start.link != pair[1].start.link) {
            let last = pair[0].ticks.iter().rfind(|tick| tick.at <= pair[1].start.opened);
            let last_heard = last.map_or(pair[1].start.opened, |tick| tick.path.last_heard);
            let (from, until) = (self.time(last_heard), self.time(pair[1].start.opened));
            events += &self.event("outage", &track.name(), from, until - from);
        }
        self.text += &(after.to_owned() + &events);
    }

    /// Writes its keys, and gives its events.
    fn direction(&mut self, track: &Track, direction: &str, mut found: Direction) -> String {
        let link = format!("{}.{direction}", track.name());
        if let Some(trace) = found.trace {
            let name = format!("{}.{link}.trace", self.out.file_stem().unwrap_or_default().to_string_lossy());
            found.keys.insert(0, format!("trace = {}", toml::Value::from(&*name)));
            self.traces.push((self.out.with_file_name(name), trace));
        }
        _ = writeln!(self.text, "{direction} = {{ {} }}", found.keys.join(", "));
        found.events.iter().map(|(kind, at, length)| self.event(kind, &link, *at, *length)).collect()
    }

    fn event(&self, kind: &str, link: &str, at: f64, length: f64) -> String {
        if !(0.0..self.seconds).contains(&at) || length <= 0.0 {
            return String::new();
        }
        let length = length.min(self.seconds);
        format!("\n[[event]]\nat = {at:.3}\ndo = \"{kind}\"\nlink = \"{link}\"\nseconds = {length:.3}\n")
    }

    /// Those who sent what was `shown`, and watched what was `sent`.
    fn others(&self, sent: &Media, shown: &Media, side: Side) -> String {
        let mut text = format!("\n[[participant]]\nname = \"other\"\n{}", shown.keys(sent));
        if shown.cameras > 1 && matches!(side, Side::Client | Side::Relay) {
            _ = writeln!(text, "count = {}", shown.cameras.min(MAX_OTHERS));
        }
        let since = [sent.since, shown.since].into_iter().flatten().min().map_or(0.0, |at| self.time(at));
        if since > JOINING.1 + self.lead_in && side != Side::DirectGuest {
            _ = writeln!(text, "join = {:.1}", (since - JOINING.0).min(self.seconds));
        }
        let beyond = [("up", shown.video_age), ("down", sent.video_age)];
        let keys: String = beyond
            .iter()
            .filter_map(|(way, age)| Some(format!("{way}.{}\n", millis("delay_ms", (*age)?))))
            .collect();
        if !keys.is_empty() {
            text += "# What the real video took before the captured link, as in its encoder. The model's takes no time.\n";
        }
        text + &keys
    }
}

fn quantile(values: impl Iterator<Item = f64>, share: f64) -> Option<f64> {
    let mut values: Vec<f64> = values.collect();
    let place = (values.len().checked_sub(1)? as f64 * share).round() as usize;
    Some(*values.select_nth_unstable_by(place, f64::total_cmp).1)
}
