//! Moves a relay's calls to the others before it shuts down.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Behind, Clock, CloseCode, Control, Downlink, Estimate, Inbox, Inherited, Links, MayMove, Outbox, Path,
    Peer, Room, Subscription, Subscriptions, Time,
};
use tactus_systems::estimate::count_videos;

use super::Cluster;
use super::destinations::addresses;
use super::tree::Conduits;
use crate::edges::net::Quic;
use crate::edges::session::Leaving;

/// 250 a second on each thread, which is less than another's handshakes and moves a full one within the deadline.
const MOVES_PER_TICK: usize = 5;

/// This many of a room's clients go to one relay, so that a meeting stays together and a crowd does not.
const PARTY: usize = 50;

/// A client that has not answered within this and two round trips can't move.
const ANSWER_TIME: Duration = Duration::from_millis(500);

/// One that has answered is waited for this long, which is more than it overlaps its two links.
const MOVE_TIME: Duration = Duration::from_secs(10);

/// Other relays then have this long to take the movers' streams from where they have gone.
const HANDOVER_TIME: Duration = Duration::from_secs(3);

/// On the link of a client that has been asked to move: until when it is waited for.
#[derive(Component)]
#[require(MayMove)]
pub(crate) struct Awaited {
    asked: Time,
    until: Time,
}

pub(crate) fn ask_clients_to_move(
    _: If<Res<Leaving>>,
    clock: Res<Clock>,
    cluster: Res<Cluster>,
    rooms: Query<(Entity, &Room, &Links)>,
    mut clients: Query<
        (&Peer, &Path, &Estimate, Option<&Subscriptions>, &mut Outbox),
        (With<Quic>, Without<Awaited>),
    >,
    subscriptions: Query<&Subscription>,
    mut commands: Commands,
) {
    let (now, mut left) = (clock.now(), MOVES_PER_TICK);
    for (entity, room, links) in &rooms {
        for (place, link) in links.iter().enumerate() {
            let Ok((Peer::Client { .. }, path, estimate, of_link, mut outbox)) = clients.get_mut(link) else {
                continue;
            };
            let spread = entity.index_u32().wrapping_add((place / PARTY) as u32);
            let relays = addresses(&cluster.alternates(&room.name, spread));
            if left == 0 || relays.is_empty() {
                return;
            }
            left -= 1;
            let downlink =
                Downlink { estimate: estimate.rate, videos: count_videos(of_link, &subscriptions) };
            outbox.control.push(Control::Move { relays, downlink });
            commands.entity(link).insert((
                Awaited { asked: now, until: now + ANSWER_TIME + 2 * path.rtt },
                Inherited { downlink, since: now },
            ));
        }
    }
}

/// Someone whose place in the room is on another relay must not go on listening here unseen.
pub(crate) fn close_vacated_links(
    clock: Res<Clock>,
    mut links: Query<(&Peer, &Awaited, &mut Outbox), Without<Behind>>,
) {
    for (peer, awaited, mut outbox) in &mut links {
        if *peer == (Peer::Client { can_publish: true }) && clock.now() - awaited.asked > MOVE_TIME {
            outbox.close(CloseCode::Draining, Leaving::REASON);
        }
    }
}

/// Those who can't move are carried to the end, since this relay may be the only one that they know.
pub(crate) fn await_moves(
    If(mut leaving): If<ResMut<Leaving>>,
    clock: Res<Clock>,
    cluster: Res<Cluster>,
    mut clients: Query<(&Peer, &Inbox, Option<&mut Awaited>), With<Quic>>,
    rooms: Query<Entity, With<Room>>,
    conduits: Conduits,
    mut last_awaited: Local<Time>,
) {
    let now = clock.now();
    for (_, inbox, mut awaited) in clients.iter_mut().filter(|(peer, ..)| matches!(peer, Peer::Client { .. }))
    {
        if let Some(awaited) = awaited.as_mut().filter(|_| inbox.control.contains(&Control::Moving)) {
            awaited.until = awaited.asked + MOVE_TIME;
        }
        if awaited.is_none_or(|awaited| now < awaited.until) {
            *last_awaited = now;
        }
    }
    let is_needed = *last_awaited == now
        || (now - *last_awaited < HANDOVER_TIME && rooms.iter().any(|room| conduits.feed_others(room)));
    leaving.is_done = !is_needed || cluster.open_relays().next().is_none();
}
