//! A scenario: who calls, over which links, what happens, and what should come of it.

mod cast;
mod describe;
mod events;
mod expect;
mod links;
mod reader;
#[cfg(test)]
mod tests;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use tactus_components::{MediaKind, Time};
use toml::de::DeTable;

pub(super) use self::cast::{Audio, MAX_TILE, Person, Screen, Video};
pub(super) use self::events::{Action, Deed, Event};
pub(super) use self::expect::Expectation;
pub(super) use self::links::{LinkPlan, Varying};
use self::reader::{Mistake, Table, Value};
use super::error::LabError;
use super::tcp::TcpPlan;
use super::trace::Subject;
use crate::{Choice, Forwarding, decode_text};

/// The only format so far.
const VERSION: f64 = 1.0;
const MAX_FILE_BYTES: u64 = 1 << 20;
/// A day.
pub(super) const MAX_SECONDS: f64 = 86_400.0;

/// A call to simulate, read from a TOML file.
#[derive(Clone, Debug)]
pub struct Scenario {
    pub(super) path: PathBuf,
    pub(super) about: String,
    pub(super) end: Time,
    pub(super) real_media: bool,
    pub(super) direct: bool,
    pub(super) encrypted: bool,
    pub(super) near_wrap: bool,
    pub(super) forward: Forwarding,
    pub(super) choices: Vec<Wish>,
    pub(super) people: Vec<Person>,
    pub(super) links: Vec<LinkPlan>,
    /// Each with the index of its link.
    pub(super) tcp: Vec<(usize, TcpPlan)>,
    /// In order of time.
    pub(super) events: Vec<Event>,
    pub(super) expectations: Vec<Expectation>,
    warnings: Vec<String>,
}

/// A variant that a file names. Whether it exists depends on the extensions, so it keeps its line.
#[derive(Clone, Debug)]
pub(super) struct Wish {
    pub choice: Choice,
    pub line: usize,
}

impl Scenario {
    /// Reads a scenario file. Media files that it names are looked for beside it.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, LabError> {
        let path = path.as_ref();
        let unreadable = |reason: String| LabError::Unreadable { path: path.to_owned(), reason };
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes))
            .map_err(|error| unreadable(format!("{error}; give the path of a scenario's TOML file")))?;
        if bytes.len() as u64 > MAX_FILE_BYTES {
            return Err(unreadable("it is over 1 MiB; give the path of a scenario's TOML file".into()));
        }
        Self::parse(path, &decode_text(&bytes).map_err(|error| unreadable(error.to_string()))?)
    }

    /// Reads a scenario from text, as if that were the file at `path`.
    pub fn parse(path: impl AsRef<Path>, text: &str) -> Result<Self, LabError> {
        let path = path.as_ref();
        let document = DeTable::parse(text).map_err(|error| Mistake::of_syntax(text, &error));
        document
            .and_then(|document| Self::read(path, &Table::root(text, document.get_ref())))
            .map_err(|Mistake { line, reason }| LabError::Invalid { path: path.to_owned(), line, reason })
    }

    /// The file's name without its extension.
    pub fn name(&self) -> String {
        self.path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
    }

    /// A line for each file that it names of which only a part could be used.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    fn read(path: &Path, file: &Table) -> Result<Self, Mistake> {
        // A later format has other keys, and its version says more than the first of them would.
        if let Some(version) = file.get("version")
            && version.finite()? != VERSION
        {
            return Err(version.mistake(format!("this tactus-lab reads only version = {VERSION}")));
        }
        file.allow(&[
            "version",
            "about",
            "seconds",
            "media",
            "direct",
            "encrypted",
            "near_wrap",
            "forward",
            "use",
            "bottleneck",
            "participant",
            "tcp",
            "event",
            "expect",
        ])?;
        file.get("version")
            .ok_or_else(|| file.mistake(format!("begin the file with version = {VERSION}")))?;
        let flag = |key, default| file.read_or(key, default, Value::flag);
        let forward = [("arrival", Forwarding::Arrival), ("tick", Forwarding::Tick)];
        let mut scenario = Self {
            path: path.to_owned(),
            about: file.read_or("about", "", Value::text)?.trim().to_owned(),
            end: Time::ZERO + file.need("seconds")?.seconds(1.0..=MAX_SECONDS)?,
            real_media: file.read_or("media", false, |it| it.one_of(&[("model", false), ("real", true)]))?,
            direct: flag("direct", false)?,
            encrypted: flag("encrypted", true)?,
            near_wrap: flag("near_wrap", false)?,
            forward: file.read_or("forward", Forwarding::Arrival, |it| it.one_of(&forward))?,
            choices: file.read_or("use", Vec::new(), Value::wishes)?,
            people: Vec::new(),
            links: Vec::new(),
            tcp: Vec::new(),
            events: Vec::new(),
            expectations: Vec::new(),
            warnings: Vec::new(),
        };
        if scenario.real_media && !cfg!(feature = "codecs") {
            return Err(file
                .need("media")?
                .mistake("this build has no codecs; build it with its default features"));
        }
        file.each("bottleneck", |table| scenario.read_bottleneck(table))?;
        file.each("participant", |table| scenario.read_participant(table))?;
        if scenario.people.is_empty() {
            return Err(file.mistake("nobody is in the call; add a [[participant]] with a name"));
        }
        file.each("tcp", |table| scenario.read_tcp(table))?;
        file.each("event", |table| scenario.read_event(table))?;
        scenario.events.sort_by_key(|event| event.at);
        file.each("expect", |table| scenario.read_expectation(table))?;
        Ok(scenario)
    }

    /// A moment within the call.
    fn moment(&self, value: &Value) -> Result<Time, Mistake> {
        Ok(Time::ZERO + value.seconds(0.0..=self.end.as_secs_f64())?)
    }

    /// A table's `from` and `until`, which default to the whole call.
    fn span(&self, table: &Table) -> Result<(Time, Time), Mistake> {
        let from = table.read_or("from", Time::ZERO, |it| self.moment(it))?;
        let until = table.read_or("until", self.end, |it| self.moment(it))?;
        if from < until { Ok((from, until)) } else { Err(table.mistake("from must be earlier than until")) }
    }

    /// Every variant that the file names.
    pub(super) fn wishes(&self) -> impl Iterator<Item = &Wish> {
        let timed = self.events.iter().filter_map(|event| match &event.action {
            Action::Use(wish) | Action::By(_, Deed::Use(wish)) => Some(wish),
            _ => None,
        });
        self.choices.iter().chain(self.people.iter().flat_map(|person| &person.choices)).chain(timed)
    }

    pub(super) fn refuse(&self, wish: &Wish, reason: String) -> LabError {
        LabError::Invalid { path: self.path.clone(), line: wish.line, reason }
    }

    pub(super) fn label(&self, subject: Subject) -> String {
        let name = |person: usize| &self.people[person].name;
        match subject {
            Subject::Call => "call".into(),
            Subject::Participant(person) => name(person).clone(),
            Subject::Link(link) => self.links[link].name.clone(),
            Subject::Flow(link, person) => format!("{} on {}", name(person), self.links[link].name),
            Subject::Stream { kind, sender, viewer } => match kind {
                MediaKind::Audio => format!("{} hears {}", name(viewer), name(sender)),
                MediaKind::Camera => format!("{} sees {}", name(viewer), name(sender)),
                MediaKind::Screen => format!("{} sees {}'s screen", name(viewer), name(sender)),
            },
        }
    }
}
