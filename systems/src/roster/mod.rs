//! Who is in a room and what they publish, kept in step across its links.
//!
//! Each end of a link announces what is on its side ([`announce`]) and mirrors what the other end
//! announces ([`mirror`]). Clients, relays and trunks all do both. In a cluster a participant may move
//! from one link to another ([`seat`]), and so may a stream ([`handover`]).

pub mod announce;
mod fetch;
pub mod handover;
pub mod mirror;
mod publication;
pub mod seat;
pub mod spawn;
mod text;

use bevy_ecs::prelude::*;
use bevy_ecs::system::SystemParam;
use tactus_components::{CloseCode, Former, Links, Outbox, Peer, Takers};

pub use self::text::{plain_line, plain_name};

/// Which links hear of a participant and get their streams.
#[derive(SystemParam)]
pub struct Reach<'w, 's> {
    rooms: Query<'w, 's, &'static Links>,
    peers: Query<'w, 's, &'static Peer>,
    former: Query<'w, 's, (), With<Former>>,
    takers: Query<'w, 's, &'static Takers>,
}

impl Reach<'_, '_> {
    /// Whether what came over `origin`, or is local if there is none, goes out over `link`.
    pub fn includes(&self, origin: Option<Entity>, link: Entity) -> bool {
        !self.former.contains(link)
            && origin.is_none_or(|origin| passes(origin, link, |link| self.peers.get(link).ok().copied()))
    }

    /// The links of `room` that [`Self::includes`].
    pub fn links(&self, room: Entity, origin: Option<Entity>) -> impl Iterator<Item = Entity> + '_ {
        self.all(room).filter(move |link| self.includes(origin, *link))
    }

    /// The same for one stream, which trunks may have fetched or released.
    pub fn takers(
        &self,
        stream: Entity,
        room: Entity,
        origin: Option<Entity>,
    ) -> impl Iterator<Item = Entity> + '_ {
        let takers = self.takers.get(stream).ok();
        self.all(room).filter(move |link| {
            takers.and_then(|it| it.0.get(link).copied()).unwrap_or_else(|| self.includes(origin, *link))
        })
    }

    fn all(&self, room: Entity) -> impl Iterator<Item = Entity> + '_ {
        self.rooms.get(room).into_iter().flat_map(Links::iter)
    }
}

/// Every relay of a room has a trunk to every other, so nothing passes from one trunk to another unasked.
/// Nor does it between the two relays of a client that is moving.
pub(crate) fn passes(origin: Entity, link: Entity, peer: impl Fn(Entity) -> Option<Peer>) -> bool {
    origin != link
        && !matches!(
            (peer(origin), peer(link)),
            (Some(Peer::Trunk), Some(Peer::Trunk)) | (Some(Peer::Host), Some(Peer::Host))
        )
}

fn close(world: &mut World, link: Entity, code: CloseCode, reason: String) {
    if let Some(mut outbox) = world.get_mut::<Outbox>(link) {
        outbox.close(code, reason);
    }
}
