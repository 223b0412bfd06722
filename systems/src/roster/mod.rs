//! Who is in a room and what they publish, kept in step across its links.
//!
//! Each end of a link announces what is on its side ([`announce`]) and mirrors what the other end
//! announces ([`mirror`]). Clients, relays and trunks all do both.

pub mod announce;
pub mod mirror;
pub mod spawn;
mod text;

use bevy_ecs::prelude::*;
use bevy_ecs::system::SystemParam;
use tactus_components::{Links, Peer};

pub use self::text::{plain_line, plain_name};

/// Which links hear of a participant and get their streams.
#[derive(SystemParam)]
pub struct Reach<'w, 's> {
    rooms: Query<'w, 's, &'static Links>,
    peers: Query<'w, 's, &'static Peer>,
}

impl Reach<'_, '_> {
    /// Whether what came over `origin`, or is local if there is none, goes out over `link`.
    pub fn includes(&self, origin: Option<Entity>, link: Entity) -> bool {
        origin.is_none_or(|origin| passes(origin, link, |link| self.peers.get(link).ok().copied()))
    }

    /// The links of `room` that [`Self::includes`].
    pub fn links(&self, room: Entity, origin: Option<Entity>) -> impl Iterator<Item = Entity> + '_ {
        let links = self.rooms.get(room).into_iter().flat_map(Links::iter);
        links.filter(move |link| self.includes(origin, *link))
    }
}

/// Trunks form a full mesh, so nothing passes from one to another and nothing can loop.
pub(crate) fn passes(origin: Entity, link: Entity, peer: impl Fn(Entity) -> Option<Peer>) -> bool {
    origin != link && !(peer(origin) == Some(Peer::Trunk) && peer(link) == Some(Peer::Trunk))
}
