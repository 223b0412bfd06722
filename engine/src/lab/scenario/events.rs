//! The timed events in a scenario file.

use std::time::Duration;

use tactus_components::Time;

use super::cast::{MAX_TILE, NO_WEB_PORT};
use super::links::Setter;
use super::reader::{Mistake, Table, Value};
use super::{MAX_SECONDS, Scenario, Wish};

/// Bounds the memory that `every` and `count` can ask for together.
const MAX_EVENTS: usize = 1_000_000;

#[derive(Clone, Debug)]
pub(in crate::lab) struct Event {
    pub at: Time,
    pub action: Action,
}

/// Participants and links are given by their index in the scenario.
#[derive(Clone, Debug)]
pub(in crate::lab) enum Action {
    By(usize, Deed),
    Set(usize, Setter, f64),
    Outage(usize, Duration),
    Stall(usize, Duration),
    /// On every node that has the job.
    Use(Wish),
    KillRelay,
    StartRelay,
}

/// What one participant does.
#[derive(Clone, Debug)]
pub(in crate::lab) enum Deed {
    Join,
    Leave,
    /// Vanishes without a word.
    Crash,
    Mute(bool),
    Camera(bool),
    Screen(bool),
    Tile {
        of: usize,
        height: u32,
        pinned: bool,
    },
    NewAddress,
    /// Their firewall lets UDP through, or stops it.
    Udp(bool),
    Use(Wish),
}

#[derive(Clone, Copy)]
enum Verb {
    Plain(&'static Deed),
    Tile,
    Use,
    Disturb(fn(usize, Duration) -> Action),
    RestartRelay,
}

const VERBS: &[(&str, Verb)] = &[
    ("join", Verb::Plain(&Deed::Join)),
    ("leave", Verb::Plain(&Deed::Leave)),
    ("crash", Verb::Plain(&Deed::Crash)),
    ("mute", Verb::Plain(&Deed::Mute(true))),
    ("unmute", Verb::Plain(&Deed::Mute(false))),
    ("camera-on", Verb::Plain(&Deed::Camera(true))),
    ("camera-off", Verb::Plain(&Deed::Camera(false))),
    ("screen-on", Verb::Plain(&Deed::Screen(true))),
    ("screen-off", Verb::Plain(&Deed::Screen(false))),
    ("new-address", Verb::Plain(&Deed::NewAddress)),
    ("block-udp", Verb::Plain(&Deed::Udp(false))),
    ("unblock-udp", Verb::Plain(&Deed::Udp(true))),
    ("tile", Verb::Tile),
    ("swap", Verb::Use),
    ("outage", Verb::Disturb(Action::Outage)),
    ("stall", Verb::Disturb(Action::Stall)),
    ("restart-relay", Verb::RestartRelay),
];

impl Verb {
    fn keys(self) -> &'static [&'static str] {
        match self {
            Self::Plain(_) => &["who"],
            Self::Tile => &["who", "sender", "height", "pinned"],
            Self::Use => &["use", "who"],
            Self::Disturb(_) => &["link", "seconds"],
            Self::RestartRelay => &["seconds"],
        }
    }
}

impl Scenario {
    pub(super) fn read_event(&mut self, table: &Table) -> Result<(), Mistake> {
        let verb = table.need("do")?.called("action").one_of(VERBS)?;
        table.allow(&[&["at", "every", "do"], verb.keys()].concat())?;
        let actions = self.read_actions(table, verb)?;
        for (_, action) in &actions {
            if let Action::By(person, deed) = action {
                self.check_own_wishes(*person, table)?;
                self.people[*person].foresee(deed);
            }
        }
        let every = table.read("every", |it| it.seconds(0.02..=MAX_SECONDS))?;
        let first = self.moment(&table.need("at")?)?;
        let end = self.end;
        for at in std::iter::successors(Some(first), |at| Some(*at + every?).filter(|at| *at < end)) {
            if self.events.len() + actions.len() > MAX_EVENTS {
                return Err(
                    table.mistake(format!("this makes over {MAX_EVENTS} events; repeat it less often"))
                );
            }
            let timed =
                |(after, action): &(Duration, Action)| Event { at: at + *after, action: action.clone() };
            self.events.extend(actions.iter().map(timed));
        }
        Ok(())
    }

    /// What one event comes to, each with how long after its time.
    fn read_actions(&self, table: &Table, verb: Verb) -> Result<Vec<(Duration, Action)>, Mistake> {
        let lasting = || table.need("seconds")?.seconds(0.0..=MAX_SECONDS);
        let by_each = |deeds: Vec<Deed>| -> Result<Vec<Action>, Mistake> {
            let people = self.find_people(&table.need("who")?)?.into_iter();
            Ok(people.flat_map(|who| deeds.iter().map(move |deed| Action::By(who, deed.clone()))).collect())
        };
        let at_once = match verb {
            Verb::Plain(Deed::Udp(_)) if self.direct => return Err(table.mistake(NO_WEB_PORT)),
            Verb::Plain(deed) => by_each(vec![deed.clone()])?,
            Verb::Tile => {
                let height = table.need("height")?.whole(0..=MAX_TILE)?;
                let pinned = table.read_or("pinned", false, Value::flag)?;
                let senders = self.people_or_all(table, "sender")?;
                by_each(senders.into_iter().map(|of| Deed::Tile { of, height, pinned }).collect())?
            }
            Verb::Use => {
                let wishes = table.need("use")?.wishes()?.into_iter();
                match table.get("who") {
                    Some(_) => by_each(wishes.map(Deed::Use).collect())?,
                    None => wishes.map(Action::Use).collect(),
                }
            }
            Verb::Disturb(action) => {
                let lasting = lasting()?;
                self.find_links(&table.need("link")?)?.into_iter().map(|link| action(link, lasting)).collect()
            }
            Verb::RestartRelay if self.direct => {
                return Err(table.mistake("a direct call has no relay; let its host crash and join instead"));
            }
            Verb::RestartRelay => {
                return Ok(vec![(Duration::ZERO, Action::KillRelay), (lasting()?, Action::StartRelay)]);
            }
        };
        Ok(at_once.into_iter().map(|action| (Duration::ZERO, action)).collect())
    }
}
