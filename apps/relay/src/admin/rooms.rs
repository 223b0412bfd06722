//! `tactus-relay rooms` and `remove`, and what they exchange with the admin port.

use std::fmt::Write;

use anyhow::Context;
use hyper::Method;
use serde::{Deserialize, Serialize};
use tactus_engine::{ParticipantId, RoomListing};

use super::client::{Port, print};

#[derive(clap::Args)]
pub struct ListArgs {
    #[command(flatten)]
    port: Port,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub struct RemoveArgs {
    #[command(flatten)]
    someone: Someone,
    #[command(flatten)]
    port: Port,
}

#[derive(clap::Args, Serialize, Deserialize)]
pub struct Someone {
    /// The room's name
    pub room: String,
    /// Their name or their id, as `rooms` lists them
    pub name: String,
}

#[derive(Serialize, Deserialize)]
pub struct Room {
    name: String,
    locked: bool,
    people: Vec<Person>,
}

#[derive(Serialize, Deserialize)]
struct Person {
    id: ParticipantId,
    name: String,
    moderator: bool,
    watch_only: bool,
    muted: bool,
    silenced: bool,
    hand_raised: bool,
    weak: bool,
}

impl From<RoomListing> for Room {
    fn from(room: RoomListing) -> Self {
        let person = |it| {
            let tactus_engine::Person {
                id,
                name,
                moderator,
                watch_only,
                muted,
                silenced,
                hand_raised,
                weak,
                ..
            } = it;
            Person { id, name, moderator, watch_only, muted, silenced, hand_raised, weak }
        };
        Self { name: room.name, locked: room.locked, people: room.people.into_iter().map(person).collect() }
    }
}

impl Someone {
    /// The one person who is meant. An id comes before a name, since anyone can take another's id for a name.
    pub fn find(&self, rooms: &[RoomListing]) -> Result<ParticipantId, String> {
        let Self { room, name } = self;
        let people = rooms.iter().find(|it| it.name == *room).map(|it| &it.people);
        let people = people
            .ok_or_else(|| format!("this relay has nobody in a room {room:?}; see `tactus-relay rooms`"))?;
        if let Some(person) = people.iter().find(|it| it.id.0.to_string() == *name) {
            return Ok(person.id);
        }
        match people.iter().filter(|it| it.name == *name).collect::<Vec<_>>()[..] {
            [person] => Ok(person.id),
            [] => Err(format!("nobody in {room:?} is called {name:?}; see `tactus-relay rooms`")),
            ref several => Err(format!(
                "{} people in {room:?} are called {name:?}; give the id that `tactus-relay rooms` lists",
                several.len()
            )),
        }
    }
}

pub fn list(args: ListArgs) -> anyhow::Result<()> {
    let json = args.port.ask(Method::GET, "/rooms", String::new())?;
    let rooms: Vec<Room> =
        serde_json::from_str(&json).context("what answers is not a relay's admin port; check --admin")?;
    print(&if args.json { json } else { table(&rooms) })
}

pub fn remove(args: RemoveArgs) -> anyhow::Result<()> {
    print(&args.port.ask(Method::POST, "/rooms/remove", serde_json::to_string(&args.someone)?)?)
}

/// A name comes last on its line, so that it can't pass for a column.
fn table(rooms: &[Room]) -> String {
    let plain = |text: &str| text.replace(char::is_control, " ");
    let mut text = String::from(if rooms.is_empty() { "Nobody is on this relay.\n" } else { "" });
    for room in rooms {
        _ = writeln!(text, "{}{}", plain(&room.name), if room.locked { " (locked)" } else { "" });
        let states: Vec<String> = room.people.iter().map(Person::state).collect();
        let width = states.iter().map(String::len).max().unwrap_or(0);
        for (person, state) in room.people.iter().zip(states) {
            _ = writeln!(text, "  {:>16}  {state:width$}  {}", person.id.0, plain(&person.name));
        }
    }
    text
}

impl Person {
    fn state(&self) -> String {
        let words = [
            (self.moderator, "moderator"),
            (self.watch_only, "watching"),
            (!self.moderator && !self.watch_only, "guest"),
            (self.muted && !self.silenced, "muted"),
            (self.silenced, "muted by a moderator"),
            (self.hand_raised, "hand raised"),
            (self.weak, "weak connection"),
        ];
        words.iter().filter(|(is_so, _)| *is_so).map(|(_, word)| *word).collect::<Vec<_>>().join(", ")
    }
}
