//! The participants in a scenario file.

use std::collections::BTreeSet;
use std::path::PathBuf;

use tactus_components::{Limits, MediaKind, Time};

use super::reader::{Mistake, Table, Value};
use super::{Action, Deed, Event, Scenario, Wish};
use crate::Job;

/// As many as a relay admits to one room by default.
const MAX_PEOPLE: u32 = 1000;
pub(in crate::lab) const MAX_TILE: u32 = 4320;
pub(super) const NO_WEB_PORT: &str = "a direct call needs UDP, since its host has no web port; use a relay";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::lab) enum Video {
    None,
    Camera,
    OnlyKeyframes,
    NoKeyframes,
    IgnoresBudget,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::lab) enum Screen {
    None,
    Moving,
    Still,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::lab) enum Audio {
    None,
    Speech,
    /// 5 Mbit/s in a stream that is declared as audio.
    Flood,
}

#[derive(Clone, Debug)]
pub(in crate::lab) struct Person {
    pub name: String,
    /// The name in the file, which all share who come from one `count`.
    pub group: String,
    pub video: Video,
    pub screen: Screen,
    pub audio: Audio,
    pub video_file: Option<PathBuf>,
    pub screen_file: Option<PathBuf>,
    pub audio_file: Option<PathBuf>,
    /// The height at which they show everyone else, if not at full size.
    pub tile: Option<u32>,
    pub drift_ppm: f64,
    /// Their UDP is blocked at some time, so their invitation names the relay's web port.
    pub may_tunnel: bool,
    /// The index of their own uplink. Their downlink is the next.
    pub uplink: usize,
    pub choices: Vec<Wish>,
    /// What events make them send, and whose tiles events make them show.
    turns_on: BTreeSet<MediaKind>,
    opens: BTreeSet<usize>,
}

impl Person {
    /// Notes what a deed of theirs will start.
    pub(super) fn foresee(&mut self, deed: &Deed) {
        self.may_tunnel |= matches!(deed, Deed::Udp(false));
        match deed {
            Deed::Camera(true) => self.turns_on.insert(MediaKind::Camera),
            Deed::Screen(true) => self.turns_on.insert(MediaKind::Screen),
            Deed::Tile { of, height: 1.., .. } => self.opens.insert(*of),
            _ => false,
        };
    }

    pub fn is_honest(&self) -> bool {
        matches!(self.video, Video::None | Video::Camera) && self.audio != Audio::Flood
    }
}

impl Scenario {
    pub(super) fn read_participant(&mut self, table: &Table) -> Result<(), Mistake> {
        table.allow(&[
            "name",
            "count",
            "join",
            "video",
            "screen",
            "audio",
            "video_file",
            "screen_file",
            "audio_file",
            "tile",
            "drift_ppm",
            "udp",
            "use",
            "via",
            "link",
            "up",
            "down",
        ])?;
        let (name, person) = (table.need("name")?, self.read_person(table)?);
        self.check_name(&name, &person.group)?;
        if person.may_tunnel && self.direct {
            return Err(table.need("udp")?.mistake(NO_WEB_PORT));
        }
        let at = table.read_or("join", Time::ZERO, |it| self.moment(it))?;
        let via = table.read_or("via", Vec::new(), |it| self.find_bottleneck(it))?;
        let names = match table.read("count", |it| it.whole(1..=MAX_PEOPLE))? {
            Some(count) => (1..=count).map(|number| format!("{}-{number}", person.group)).collect(),
            None => vec![person.group.clone()],
        };
        if self.people.len() + names.len() > MAX_PEOPLE as usize {
            return Err(table.mistake(format!("a scenario has at most {MAX_PEOPLE} participants")));
        }
        for own_name in names {
            let index = self.people.len();
            self.check_name(&name, &own_name)?;
            self.read_links(table, &own_name, Some(index))?;
            via.iter().for_each(|link| self.links[*link].users.push(index));
            self.check_own_wishes(index, table)?;
            self.people.push(Person { name: own_name, uplink: self.links.len() - 2, ..person.clone() });
            if person.may_tunnel {
                self.events.push(Event { at: Time::ZERO, action: Action::By(index, Deed::Udp(false)) });
            }
            self.events.push(Event { at, action: Action::By(index, Deed::Join) });
        }
        Ok(())
    }

    fn read_person(&self, table: &Table) -> Result<Person, Mistake> {
        let videos = [
            ("camera", Video::Camera),
            ("none", Video::None),
            ("only-keyframes", Video::OnlyKeyframes),
            ("no-keyframes", Video::NoKeyframes),
            ("ignores-budget", Video::IgnoresBudget),
        ];
        let screens = [("none", Screen::None), ("moving", Screen::Moving), ("still", Screen::Still)];
        let audios = [("speech", Audio::Speech), ("none", Audio::None), ("flood", Audio::Flood)];
        // Only the models misbehave or keep still on request.
        let (videos, screens, audios) = if self.real_media {
            (&videos[..2], &screens[..2], &audios[..2])
        } else {
            (&videos[..], &screens[..], &audios[..])
        };
        let file = |key| table.read(key, |it| self.media_file(it));
        let screen_file = file("screen_file")?;
        let usual_screen = if screen_file.is_some() { Screen::Moving } else { Screen::None };
        Ok(Person {
            name: String::new(),
            uplink: 0,
            turns_on: BTreeSet::new(),
            opens: BTreeSet::new(),
            group: table.need("name")?.text()?.to_owned(),
            video: table.read_or("video", Video::Camera, |it| it.one_of(videos))?,
            screen: table.read_or("screen", usual_screen, |it| it.one_of(screens))?,
            audio: table.read_or("audio", Audio::Speech, |it| it.one_of(audios))?,
            video_file: file("video_file")?,
            screen_file,
            audio_file: file("audio_file")?,
            tile: table.read("tile", |it| it.whole(0..=MAX_TILE))?,
            drift_ppm: table.read_or("drift_ppm", 0.0, |it| it.number(-10_000.0..=10_000.0))?,
            may_tunnel: !table.read_or("udp", true, Value::flag)?,
            choices: table.read_or("use", Vec::new(), Value::wishes)?,
        })
    }

    /// A judge's jobs would do nothing on any other client.
    pub(super) fn check_own_wishes(&self, person: usize, table: &Table) -> Result<(), Mistake> {
        let is_judged = |wish: &&Wish| matches!(wish.choice.job, Job::Classify | Job::Direct | Job::Police);
        match table.read_or("use", Vec::new(), Value::wishes)?.iter().find(is_judged) {
            Some(Wish { choice, line }) if !(self.direct && person == 0) => {
                let reason =
                    format!("{} is the relay's or the host's job; choose it for the whole call", choice.job);
                Err(Mistake { line: *line, reason })
            }
            _ => Ok(()),
        }
    }

    fn media_file(&self, value: &Value) -> Result<PathBuf, Mistake> {
        if !self.real_media {
            return Err(
                value.mistake(format!(r#"{} needs media = "real" at the top of the file"#, value.key))
            );
        }
        let path = self.path.with_file_name("").join(value.text()?);
        if path.is_file() {
            Ok(path)
        } else {
            Err(value.mistake(format!("there is no file {path:?}; paths start from the scenario's folder")))
        }
    }

    pub(super) fn check_name(&self, value: &Value, name: &str) -> Result<(), Mistake> {
        let longest = Limits::default().name_chars;
        let is_plain = name == name.trim() && !name.contains(char::is_control);
        if !is_plain || !(1..=longest).contains(&name.chars().count()) {
            let rule = format!("a name is 1 to {longest} printable characters, with no space at either end");
            return Err(value.mistake(rule));
        }
        if name.ends_with(".up") || name.ends_with(".down") {
            return Err(value.mistake(format!("{name:?} reads as a link; choose another name")));
        }
        if self.groups().chain(self.links.iter().map(|link| link.owner())).any(|taken| taken == name) {
            return Err(value.mistake(format!("the name {name:?} is taken; choose another")));
        }
        Ok(())
    }

    fn find_bottleneck(&self, value: &Value) -> Result<Vec<usize>, Mistake> {
        let name = value.text()?;
        let shared = || self.links.iter().enumerate().filter(|(_, link)| link.is_shared);
        let found: Vec<_> =
            shared().filter(|(_, link)| link.owner() == name).map(|(index, _)| index).collect();
        let names: Vec<_> = shared().filter(|(_, link)| link.is_up).map(|(_, link)| link.owner()).collect();
        if found.is_empty() { Err(value.unknown("bottleneck", name, &names)) } else { Ok(found) }
    }

    /// The participants' names as the file gives them.
    pub(super) fn groups(&self) -> impl Iterator<Item = &str> {
        self.people.chunk_by(|one, next| one.group == next.group).map(|group| group[0].group.as_str())
    }

    /// Those whom a name or a list of names stands for.
    pub(super) fn find_people(&self, value: &Value) -> Result<Vec<usize>, Mistake> {
        let mut found = Vec::new();
        for item in value.items() {
            let (name, before) = (item.text()?, found.len());
            let is_meant = |person: &Person| person.name == name || person.group == name;
            found.extend((0..self.people.len()).filter(|index| is_meant(&self.people[*index])));
            if found.len() == before {
                return Err(item.unknown("participant", name, &self.groups().collect::<Vec<_>>()));
            }
        }
        Ok(found)
    }

    /// Those whom a key names, or everyone if the table lacks it.
    pub(super) fn people_or_all(&self, table: &Table, key: &str) -> Result<Vec<usize>, Mistake> {
        table.read_or(key, (0..self.people.len()).collect(), |it| self.find_people(it))
    }

    /// Whether a stream is meant to reach a viewer at some time in the call.
    pub(in crate::lab) fn flows(&self, kind: MediaKind, sender: usize, viewer: usize) -> bool {
        let (from, to) = (&self.people[sender], &self.people[viewer]);
        let starts_with_it = match kind {
            MediaKind::Audio => from.audio != Audio::None,
            MediaKind::Camera => from.video != Video::None,
            MediaKind::Screen => from.screen != Screen::None,
        };
        let is_shown = kind == MediaKind::Audio || to.tile != Some(0) || to.opens.contains(&sender);
        sender != viewer && is_shown && (starts_with_it || from.turns_on.contains(&kind))
    }
}
