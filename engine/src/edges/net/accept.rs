//! Accepts connections, within the limits.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use bevy_ecs::prelude::*;
use bevy_ecs::system::SystemParam;
use quinn_proto::{Incoming, Transmit};
use tactus_components::{Awake, Capacity, Clock, CloseCode, Limits, Link, Outbox, Peer};

use super::census::{Census, Count, Origin, Stranger};
use super::tunnel::is_tunnel;
use super::{Arriving, Closed, Quic, Transport};
use crate::edges::session::Referrals;
use crate::edges::threads::{TELL_TICKS, ThisThread, is_sibling};

/// A handshake takes a fifth of a millisecond, and the calls in progress must not wait for many.
const HANDSHAKES_PER_TICK: usize = 8;
/// With no room for newcomers, most of them end in a refusal.
const HANDSHAKES_WHEN_FULL: usize = 2;

/// The callers from one address that may wait their turn. The rest call again by themselves.
const WAITING_PER_ORIGIN: usize = Arriving::MAX_CALLERS / 2;

/// Present while the node is shutting down: why every link is being closed.
#[derive(Resource)]
pub(crate) struct Draining(pub CloseCode, pub &'static str);

/// On a caller for whom there is no place: why. It is told once it has asked to join, so that one with a
/// good token can be sent to another relay. A trunk is let in all the same.
#[derive(Component)]
pub(crate) struct Withheld(pub String);

/// On a link that is not QUIC: where its caller is. It counts against the same limits.
#[derive(Component)]
pub(crate) struct EdgeAddress(pub SocketAddr);

/// Whether there is a place for one more such link, or else the limit that is reached.
pub(crate) fn check_connections(world: &mut World, caller: SocketAddr) -> Result<(), String> {
    let find = |In(origin): In<Origin>, mut reception: Reception| {
        let census = reception.census();
        reception.find_place(origin, &census).inspect(|()| census.add(origin, None))
    };
    world.run_system_cached_with(find, caller.into()).map_err(|error| error.to_string())?
}

pub(crate) fn accept_connections(
    capacity: Res<Capacity>,
    mut arriving: ResMut<Arriving>,
    mut reception: Reception,
) {
    if arriving.callers.is_empty() {
        return;
    }
    let (mut callers, census) = (std::mem::take(&mut arriving.callers), reception.census());
    // A crowd from one address does not hold up a caller from another.
    callers.sort_by_cached_key(|caller| census.strangers_from(caller.remote_address().into()));
    let is_under_load = census.handshakes() + callers.len() > reception.limits.handshakes / 4
        || census.connections() >= reception.limits.connections;
    let most = if capacity.has_room() { HANDSHAKES_PER_TICK } else { HANDSHAKES_WHEN_FULL };
    let (mut answered, mut waiting) = (0, BTreeMap::<Origin, usize>::new());
    for caller in callers {
        let mut buffer = Vec::new();
        // TCP has proved a tunnel's address, and a retry token could not hold it.
        let is_proved = caller.remote_address_validated() || is_tunnel(caller.remote_address());
        let answer = if is_sibling(caller.remote_address()) {
            // A trunk between two threads is no caller, and is held to no limit.
            reception.begin(caller, &mut buffer).err().flatten()
        } else if is_under_load && !is_proved && caller.may_retry() {
            let endpoint = &mut reception.transport.endpoint;
            endpoint.retry(caller, &mut buffer).map_err(|error| endpoint.ignore(error.into_incoming())).ok()
        } else if answered < most {
            answered += 1;
            reception.answer(caller, &census, &mut buffer)
        } else {
            let place = waiting.entry(caller.remote_address().into()).or_default();
            *place += 1;
            if *place <= WAITING_PER_ORIGIN {
                arriving.callers.push(caller);
            } else {
                reception.transport.endpoint.ignore(caller);
            }
            None
        };
        // The caller will try again if this is lost.
        if let Some(answer) = answer {
            reception.transport.sender.send(&answer, &buffer).ok();
        }
    }
}

/// Tells the other threads of links that have gone, and ends those that their callers have displaced.
pub(crate) fn recount_connections(mut reception: Reception) {
    if reception.clock.ticks().is_multiple_of(TELL_TICKS) {
        reception.census();
    }
}

#[derive(SystemParam)]
pub(crate) struct Reception<'w, 's> {
    clock: Res<'w, Clock>,
    limits: Res<'w, Limits>,
    thread: Option<Res<'w, ThisThread>>,
    transport: ResMut<'w, Transport>,
    awake: ResMut<'w, Awake>,
    links: Query<
        'w,
        's,
        (Entity, &'static Link, &'static mut Quic, &'static mut Outbox, Has<Peer>),
        Without<Closed>,
    >,
    withheld: Query<'w, 's, (), With<Withheld>>,
    referrals: Option<Res<'w, Referrals>>,
    others: Query<'w, 's, &'static EdgeAddress>,
    commands: Commands<'w, 's>,
}

impl Reception<'_, '_> {
    fn census(&mut self) -> Census {
        let mut count = Count::default();
        let callers = self.links.iter().filter(|(_, _, quic, ..)| !is_sibling(quic.destination()));
        for (entity, link, quic, outbox, has_joined) in callers {
            let (is_handshaking, is_refused) =
                (quic.connection.is_handshaking(), outbox.close.is_some() || self.withheld.contains(entity));
            let stranger = Stranger { link: entity, opened: link.opened(), is_handshaking, is_refused };
            count.add(quic.connection.remote_address().into(), (!has_joined).then_some(stranger));
        }
        self.others.iter().for_each(|address| count.add(address.0.into(), None));
        let census = Census::new(count, self.thread.as_deref());
        self.dismiss_displaced(&census);
        census
    }

    /// Begins a handshake, or returns the packet that refuses it.
    fn answer(&mut self, caller: Incoming, census: &Census, buffer: &mut Vec<u8>) -> Option<Transmit> {
        let (origin, now) = (Origin::from(caller.remote_address()), self.clock.now());
        if census.handshakes() >= self.limits.handshakes {
            let crowded = format!("too many callers (limit handshakes = {})", self.limits.handshakes);
            if !census.displace(origin, |it| it.is_handshaking, &crowded) {
                return Some(self.transport.endpoint.refuse(caller, buffer));
            }
            self.dismiss_displaced(census);
        }
        let link = match self.begin(caller, buffer) {
            Ok(link) => link,
            Err(refusal) => return refusal,
        };
        // A refusal can carry words only once the handshake is done.
        let close = self.find_place(origin, census).err().map(|reason| (CloseCode::Busy, reason));
        census.add(
            origin,
            Some(Stranger { link, opened: now, is_handshaking: true, is_refused: close.is_some() }),
        );
        match close {
            Some((_, reason)) if self.referrals.is_some() => {
                self.commands.entity(link).insert(Withheld(reason))
            }
            close => self.commands.entity(link).insert(Outbox { close, ..Outbox::default() }),
        };
        None
    }

    fn begin(&mut self, caller: Incoming, buffer: &mut Vec<u8>) -> Result<Entity, Option<Transmit>> {
        let (now, transport) = (self.clock.now(), &mut *self.transport);
        let accepted = transport.endpoint.accept(caller, transport.sender.instant(now), buffer, None);
        let (handle, connection) = accepted.map_err(|error| error.response)?;
        let link = transport.spawn_link(Quic::new(handle, connection), now, &mut self.commands);
        self.awake.sending.push(link);
        Ok(link)
    }

    fn find_place(&mut self, origin: Origin, census: &Census) -> Result<(), String> {
        let Limits { connections, connections_per_address: per_address, .. } = *self.limits;
        if census.connections_from(origin) >= per_address {
            return Err(format!(
                "too many connections from your address (limit connections_per_address = {per_address})"
            ));
        }
        if census.connections() >= connections {
            let full = format!("the relay is full (limit connections = {connections})");
            if !census.displace(origin, |it| !it.is_refused, &full) {
                return Err(full);
            }
            self.dismiss_displaced(census);
        }
        Ok(())
    }

    /// One that another thread displaced may have joined since, and then stays.
    fn dismiss_displaced(&mut self, census: &Census) {
        for (link, reason) in census.take_displaced() {
            if let Ok((_, _, mut quic, mut outbox, false)) = self.links.get_mut(link) {
                quic.is_dismissed = true;
                outbox.close(CloseCode::Busy, reason);
            }
        }
    }
}
