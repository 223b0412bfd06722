//! Captures: what happened to each packet of a link, and what its jobs read and decided.
//!
//! A [`Capturing`] says which links are wanted, and each of those gets a [`Captured`], in which systems
//! gather a tick. A thread of its own writes the ticks out. On a node that captures nothing, every system
//! here has an empty query.

pub(crate) mod format;
mod jobs;
mod packets;
pub(crate) mod scribe;
pub(crate) mod ticks;

use bevy_ecs::prelude::*;
use tactus_components::{Attendee, Clock, Link, ParticipantId, Peer, Time};

use self::format::{Decided, Tick};
pub(crate) use self::jobs::{note_claims, note_estimates, note_shares};
pub(crate) use self::packets::{note_arrivals, note_departures};
use self::scribe::Pen;
pub(crate) use self::ticks::finish_ticks;

/// A host captures the links of this many guests at once, which bounds what that costs.
const MAX_GUESTS: usize = 4;
/// Guests who come after this many others are left out.
const MAX_PEOPLE: usize = 256;

/// Whose links a capture is of.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Whose {
    /// A client's own.
    Own,
    /// On the relay of a hosted call, everyone's but the host's.
    Guests,
    /// On a relay, one person's, until a time.
    Person(ParticipantId, Time),
}

/// A capture that is under way. It outlasts links, so that it follows someone who reconnects.
#[derive(Component)]
pub(crate) struct Capturing {
    pub whose: Whose,
    pub pen: Pen,
    /// A person's number in the capture is their place here. Nothing else is written of them.
    guests: Vec<ParticipantId>,
}

impl Capturing {
    pub const fn new(whose: Whose, pen: Pen) -> Self {
        Self { whose, pen, guests: Vec::new() }
    }

    /// The number of the person whose link this is, if it is wanted. `taken` links are captured already.
    fn person(&mut self, attendee: Option<&Attendee>, taken: usize) -> Option<u16> {
        match self.whose {
            Whose::Own => Some(0),
            Whose::Person(id, _) => (attendee?.id == id).then_some(0),
            Whose::Guests => {
                let guest = attendee.filter(|it| !it.is_moderator && taken < MAX_GUESTS)?.id;
                if !self.guests.contains(&guest) && self.guests.len() < MAX_PEOPLE {
                    self.guests.push(guest);
                }
                self.guests.iter().position(|it| *it == guest).map(|place| place as u16 + 1)
            }
        }
    }
}

/// On a link that is being captured.
#[derive(Component)]
pub(crate) struct Captured {
    by: Entity,
    pen: Pen,
    link: u32,
    person: u16,
    /// What has been gathered since the last tick.
    tick: Tick,
    decided: Option<Decided>,
    /// Every tick since the last start has been handed over.
    is_unbroken: bool,
}

/// Begins to capture the links that are wanted, and ends the captures that are over.
pub(crate) fn follow_links(
    clock: Res<Clock>,
    mut captures: Query<(Entity, &mut Capturing)>,
    captured: Query<(Entity, &Captured)>,
    others: Query<(Entity, Option<&Attendee>), (With<Link>, With<Peer>, Without<Captured>)>,
    mut commands: Commands,
) {
    for (by, mut capture) in &mut captures {
        let own = captured.iter().filter(|(_, it)| it.by == by);
        if matches!(capture.whose, Whose::Person(_, until) if clock.now() >= until || capture.pen.problem().is_some())
        {
            own.for_each(|(link, _)| _ = commands.entity(link).try_remove::<Captured>());
            commands.entity(by).despawn();
            continue;
        }
        let mut taken = own.count();
        for (entity, attendee) in &others {
            let Some(person) = capture.person(attendee, taken) else { continue };
            let (pen, tick) = (capture.pen.clone(), Tick::default());
            let link = pen.next_link();
            commands.entity(entity).try_insert(Captured {
                by,
                pen,
                link,
                person,
                tick,
                decided: None,
                is_unbroken: false,
            });
            taken += 1;
        }
    }
}
