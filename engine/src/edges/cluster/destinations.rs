//! Where else clients can go: newcomers who are refused, and those who are here should this relay fail.

use std::net::SocketAddr;

use bevy_ecs::prelude::*;
use tactus_components::{Control, Outbox, Peer, RelayAddress, Room, Serves};

use super::Cluster;
use super::announcement::Announcement;
use crate::edges::session::Referrals;

/// How many other relays a client is told of.
const ALTERNATES: usize = 8;

impl Cluster {
    /// The other relays that are not shutting down.
    pub(super) fn open_relays(&self) -> impl Iterator<Item = &Announcement> {
        self.others.iter().filter(|relay| !relay.draining)
    }

    /// The best for someone who is in `room`: first those that have it, then the least busy. Among
    /// those that are alike, each `spread` has its own order.
    pub(super) fn alternates(&self, room: &str, spread: u32) -> Vec<&Announcement> {
        let mut best: Vec<_> = self.open_relays().collect();
        best.sort_by_key(|relay| {
            (relay.is_full(), !relay.rooms.contains(room), relay.load / 25, scatter(relay.id, spread))
        });
        best.truncate(ALTERNATES);
        best
    }
}

/// Ids may be consecutive, so their own order will not do.
const fn scatter(id: u64, spread: u32) -> u64 {
    const ODD: u64 = 0x9e37_79b9_7f4a_7c15;
    (id.wrapping_mul(ODD).rotate_left(32) ^ spread as u64).wrapping_mul(ODD)
}

pub(super) fn addresses(relays: &[&Announcement]) -> Vec<RelayAddress> {
    relays.iter().map(|it| RelayAddress { address: it.address.to_string(), pin: it.pin.clone() }).collect()
}

/// Keeps the least loaded relays at hand for the door.
pub(crate) fn list_referrals(cluster: Res<Cluster>, mut commands: Commands) {
    let own = cluster.own.borrow();
    let mut best: Vec<_> = cluster.open_relays().filter(|relay| !relay.crowded).collect();
    best.sort_by_key(|relay| (relay.load, scatter(relay.id, own.id as u32)));
    let referral =
        |relay: &&Announcement| (relay.address, relay.pin.parse().ok().filter(|_| relay.pin != own.pin));
    if best.is_empty() {
        commands.remove_resource::<Referrals>();
    } else {
        commands.insert_resource(Referrals(best.iter().take(Referrals::MAX).map(referral).collect()));
    }
}

/// On a client's link: the relays that it was last told of.
#[derive(Component)]
pub(crate) struct ToldRelays(Vec<(u64, SocketAddr)>);

/// Tells each client where it can go if this relay dies.
pub(crate) fn tell_clients(
    cluster: Res<Cluster>,
    mut clients: Query<(Entity, &Peer, &Serves, &mut Outbox, Option<&ToldRelays>)>,
    rooms: Query<&Room>,
    mut commands: Commands,
) {
    for (link, peer, room, mut outbox, told) in &mut clients {
        let told = told.map_or(&[][..], |told| &told.0);
        let is_current = told.len() == cluster.open_relays().count().min(ALTERNATES)
            && told.iter().all(|it| cluster.open_relays().any(|relay| (relay.id, relay.address) == *it));
        let (Peer::Client { .. }, false, Ok(room)) = (peer, is_current, rooms.get(room.0)) else { continue };
        let best = cluster.alternates(&room.name, link.index_u32());
        outbox.control.push(Control::Relays { relays: addresses(&best) });
        commands
            .entity(link)
            .insert(ToldRelays(best.iter().map(|relay| (relay.id, relay.address)).collect()));
    }
}
