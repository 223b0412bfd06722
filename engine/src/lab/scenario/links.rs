//! Links, shared bottlenecks and cross traffic in a scenario file.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tactus_components::{Bitrate, Time};

use super::reader::{Mistake, Table, Value};
use super::{Action, Event, MAX_SECONDS, Scenario};
use crate::edges::emulator::recording::Recording;
use crate::edges::emulator::wire::{Conditions, Discipline};
use crate::lab::tcp::{Files, TcpPlan};

pub(in crate::lab) type Setter = fn(&mut Conditions, f64);

/// What a link's table may set, each to a number or to a schedule.
const SETTINGS: &[(&str, RangeInclusive<f64>, Setter)] = &[
    ("kbps", 1.0..=10_000_000.0, |link, kbps| link.capacity = Bitrate::bps((kbps * 1000.0) as u64)),
    ("delay_ms", 0.0..=10_000.0, |link, it| link.delay = millis(it)),
    ("jitter_ms", 0.0..=10_000.0, |link, it| link.jitter = millis(it)),
    ("queue_ms", 1.0..=10_000.0, |link, it| link.queue = millis(it)),
    ("loss_pct", 0.0..=100.0, |link, it| link.loss = it / 100.0),
    ("burst", 1.0..=1000.0, |link, it| link.burst = it),
    ("reorder_pct", 0.0..=100.0, |link, it| link.reorder = it / 100.0),
    ("reorder_ms", 0.0..=10_000.0, |link, it| link.spread = millis(it)),
    ("duplicate_pct", 0.0..=100.0, |link, it| link.duplicate = it / 100.0),
    ("bunch_ms", 0.0..=10_000.0, |link, it| link.bunch = millis(it)),
    ("mtu", 576.0..=9000.0, |link, it| link.mtu = it as usize),
];

/// What it may set only once.
const FIXED_KEYS: [&str; 4] = ["queue", "trace", "cellular_kbps", "usable_kbps"];
/// The ways to give a capacity.
const CAPACITY_KEYS: [&str; 3] = ["trace", "cellular_kbps", "kbps"];

const DISCIPLINES: &[(&str, Discipline)] =
    &[("drop-tail", Discipline::DropTail), ("policer", Discipline::Policer), ("codel", Discipline::Codel)];

/// A capacity that varies from moment to moment.
#[derive(Clone, Debug)]
pub(in crate::lab) enum Varying {
    Recorded(PathBuf, Arc<Recording>),
    /// Generated from the run's seed, around this mean.
    Cellular(Bitrate),
}

fn millis(millis: f64) -> Duration {
    Duration::from_secs_f64(millis / 1000.0)
}

/// One direction of a participant's link or of a bottleneck.
#[derive(Clone, Debug)]
pub(in crate::lab) struct LinkPlan {
    /// `OWNER.up` or `OWNER.down`.
    pub name: String,
    pub is_up: bool,
    pub is_shared: bool,
    /// The participants whose packets cross it.
    pub users: Vec<usize>,
    /// As at the start. Changes are events.
    pub conditions: Conditions,
    pub varying: Option<Varying>,
    pub usable_kbps: Option<f64>,
}

impl LinkPlan {
    pub fn owner(&self) -> &str {
        self.name.rsplit_once('.').map_or("", |(owner, _)| owner)
    }
}

impl Scenario {
    pub(super) fn read_bottleneck(&mut self, table: &Table) -> Result<(), Mistake> {
        table.allow(&["name", "link", "up", "down"])?;
        let name = table.need("name")?;
        self.check_name(&name, name.text()?)?;
        self.read_links(table, name.text()?, None)
    }

    /// Adds an uplink and a downlink from a table's `link`, which its `up` and `down` override.
    pub(super) fn read_links(
        &mut self,
        table: &Table,
        owner: &str,
        user: Option<usize>,
    ) -> Result<(), Mistake> {
        let keys: Vec<_> = SETTINGS.iter().map(|(key, ..)| *key).chain(FIXED_KEYS).collect();
        for direction in ["up", "down"] {
            let tables = [table.read(direction, Value::table)?, table.read("link", Value::table)?];
            tables.iter().flatten().try_for_each(|table| table.allow(&keys))?;
            for table in tables.iter().flatten() {
                if let Some(second) = CAPACITY_KEYS.iter().filter_map(|key| table.get(key)).nth(1) {
                    return Err(second.mistake(format!("give only one of {}", CAPACITY_KEYS.join(", "))));
                }
            }
            let get = |key| tables.iter().flatten().find_map(|table| table.get(key));
            let mut conditions = Conditions::default();
            if let Some(queue) = get("queue") {
                conditions.discipline = queue.one_of(DISCIPLINES)?;
            }
            let capacity =
                tables.iter().flatten().find_map(|it| CAPACITY_KEYS.iter().find_map(|key| it.get(key)));
            let varying = capacity.map(|value| self.read_varying(&value)).transpose()?.flatten();
            for (key, range, set) in SETTINGS {
                let Some(value) = get(key) else { continue };
                for (at, number) in self.read_schedule(&value, range)? {
                    if at == Time::ZERO {
                        set(&mut conditions, number);
                    } else {
                        self.events.push(Event { at, action: Action::Set(self.links.len(), *set, number) });
                    }
                }
            }
            self.links.push(LinkPlan {
                name: format!("{owner}.{direction}"),
                is_up: direction == "up",
                is_shared: user.is_none(),
                users: user.into_iter().collect(),
                conditions,
                varying,
                usable_kbps: get("usable_kbps").map(|it| it.number(1.0..=10_000_000.0)).transpose()?,
            });
        }
        Ok(())
    }

    fn read_varying(&mut self, capacity: &Value) -> Result<Option<Varying>, Mistake> {
        Ok(match capacity.key {
            "trace" => {
                let path = self.path.with_file_name("").join(capacity.text()?);
                let mut earlier = self.links.iter().filter_map(|link| link.varying.as_ref());
                if let Some(same) =
                    earlier.find(|it| matches!(it, Varying::Recorded(from, _) if *from == path))
                {
                    return Ok(Some(same.clone()));
                }
                let (recording, is_cut) = Recording::load(&path)
                    .map_err(|reason| capacity.mistake(format!("cannot use the trace {path:?}: {reason}")))?;
                self.warnings.extend(
                    is_cut.then(|| format!("the trace {path:?} is cut short, so its last line is left out")),
                );
                Some(Varying::Recorded(path, Arc::new(recording)))
            }
            "cellular_kbps" => {
                Some(Varying::Cellular(Bitrate::kbps(capacity.number(10.0..=100_000.0)? as u64)))
            }
            _ => None,
        })
    }

    /// `5` is constant, and `{ 0 = 5, 30 = 1 }` changes at those seconds.
    fn read_schedule(&self, value: &Value, range: &RangeInclusive<f64>) -> Result<Vec<(Time, f64)>, Mistake> {
        let Ok(steps) = value.table() else { return Ok(vec![(Time::ZERO, value.number(range.clone())?)]) };
        let end = self.end.as_secs_f64();
        let step = |step: Value| {
            let at =
                step.key.parse::<f64>().ok().filter(|at| (0.0..=end).contains(at) && step.table().is_err());
            let at = at.ok_or_else(|| {
                let example = r#"{ 0 = 1000, "2.5" = 600 }"#;
                step.mistake(format!("a schedule's keys are seconds from 0 to {end}, as in {example}"))
            })?;
            Ok((Time::ZERO + Duration::from_secs_f64(at), step.called(value.key).number(range.clone())?))
        };
        steps.values().map(step).collect()
    }

    /// The links that `OWNER.up`, `OWNER.down` or `OWNER` stands for, or a list of these.
    pub(super) fn find_links(&self, value: &Value) -> Result<Vec<usize>, Mistake> {
        let mut found = Vec::new();
        for item in value.items() {
            let name = item.text()?;
            let is_meant = |link: &LinkPlan| {
                let direction = &link.name[link.owner().len()..];
                let owner = if link.is_shared { link.owner() } else { &self.people[link.users[0]].group };
                let names =
                    |owner| name.strip_prefix(owner).is_some_and(|it| it.is_empty() || it == direction);
                names(owner) || names(link.owner())
            };
            let before = found.len();
            found.extend((0..self.links.len()).filter(|link| is_meant(&self.links[*link])));
            if found.len() == before {
                let shared = self.links.iter().filter(|link| link.is_shared).map(LinkPlan::owner);
                let mut owners: Vec<_> = shared.chain(self.groups()).collect();
                owners.dedup();
                let names: Vec<_> = owners.iter().map(|owner| format!("{owner}.up, {owner}.down")).collect();
                return Err(item.unknown("link", name, &[&names.join(", ")]));
            }
        }
        Ok(found)
    }

    pub(super) fn read_tcp(&mut self, table: &Table) -> Result<(), Mistake> {
        table.allow(&["link", "flows", "from", "until", "rtt_ms", "file_kb", "idle_seconds"])?;
        let (from, until) = self.span(table)?;
        let rtt = millis(table.read_or("rtt_ms", 100.0, |it| it.number(1.0..=10_000.0))?);
        let idle = table.read("idle_seconds", |it| it.seconds(0.0..=MAX_SECONDS))?;
        let files = match (table.read("file_kb", |it| it.whole(1..=1_000_000))?, idle) {
            (Some(kilobytes), Some(idle)) => Some(Files { bytes: kilobytes as usize * 1000, idle }),
            (None, None) => None,
            _ => return Err(table.mistake("short flows need both file_kb and idle_seconds")),
        };
        let flows = table.read_or("flows", 1, |it| it.whole(1..=100))?;
        for link in self.find_links(&table.need("link")?)? {
            self.tcp.extend((0..flows).map(|_| (link, TcpPlan { from, until, rtt, files })));
        }
        Ok(())
    }
}
