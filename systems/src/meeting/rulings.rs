//! Takes rulings from those who may make them, and tells the room.

use bevy_ecs::prelude::*;
use tactus_components::{
    Attendee, Clock, CloseCode, Control, Decision, Inbox, Links, Members, NewRuling, Outbox, Participant,
    Peer, Precedents, Room, Ruling, Rulings, Serves, SessionClock,
};

/// How far ahead of this node's clock, in milliseconds, a moderator can date a ruling that it brings back.
const MAX_LEAD: u64 = 60_000;

/// The clocks of a cluster differ by fewer milliseconds than this. A later join is only its client's claim.
const MAX_SKEW: u64 = 3000;

/// Takes rulings from moderators, other relays and this client's host. Anyone else who sends one is shown out.
pub fn hear_rulings(
    clock: Res<Clock>,
    session: Res<SessionClock>,
    mut links: Query<(Entity, &Inbox, &mut Outbox, &Serves, Option<&Attendee>)>,
    mut rooms: Query<(&mut Rulings, Option<&Members>)>,
    participants: Query<&Participant>,
) {
    let now = session.millis(clock.now());
    for (link, inbox, mut outbox, room, attendee) in &mut links {
        for message in &inbox.control {
            let (&Control::Ruling(mut ruling), Ok((mut rulings, members))) = (message, rooms.get_mut(room.0))
            else {
                continue;
            };
            let mut date = now;
            if let Some(attendee) = attendee {
                if !attendee.is_moderator {
                    outbox.close(CloseCode::Violation, "only a moderator may mute, remove or lock");
                    break;
                }
                if ruling.at.is_none() {
                    let (by, on) = (attendee.id.0, ruling.participant.map(|it| it.0));
                    tracing::info!(by, on, decision = ?ruling.decision, "a moderator has ruled");
                }
                // A lock must be later than the joins of all who are here, whatever their relays' clocks say.
                let here = participants.iter_many(members.into_iter().flat_map(Members::iter)).flatten();
                date = here.map(|it| it.since).filter(|it| *it <= now + MAX_SKEW).fold(now, u64::max);
                ruling.at = ruling.at.map(|at| at.min(now + MAX_LEAD));
            }
            rulings.make(ruling, date, Some(link));
        }
    }
}

/// Relays and moderators hear every ruling, so that each can restore what the other has lost.
fn hears_all(peer: Peer, attendee: Option<&Attendee>) -> bool {
    peer == Peer::Trunk || attendee.is_some_and(|it| it.is_moderator)
}

/// The rulings that a link is told of as it joins.
pub(crate) fn in_force(rulings: &Rulings, peer: Peer, attendee: Option<&Attendee>) -> Vec<Ruling> {
    let mut told = rulings.foremost(Rulings::MAX);
    let is_shown = |it: &Ruling| matches!(it.decision, Decision::Locked | Decision::Silenced);
    told.retain(|it| hears_all(peer, attendee) || (peer != Peer::Host && is_shown(it)));
    told
}

/// Tells each room's links of this tick's rulings.
pub fn announce_rulings(
    mut rooms: Query<(&mut Rulings, Option<&Links>), Changed<Rulings>>,
    mut links: Query<(&Peer, Option<&Attendee>, &mut Outbox)>,
    peers: Query<&Peer>,
) {
    for (mut rulings, room_links) in &mut rooms {
        let news = std::mem::take(&mut rulings.bypass_change_detection().news);
        let is_from_trunk =
            |it: &NewRuling| it.origin.is_some_and(|link| peers.get(link) == Ok(&Peer::Trunk));
        for link in room_links.into_iter().flat_map(Links::iter) {
            let Ok((&peer, attendee, mut outbox)) = links.get_mut(link) else { continue };
            let is_told = |it: &&NewRuling| match peer {
                Peer::Client { .. } => it.is_public || hears_all(peer, attendee),
                Peer::Trunk => !is_from_trunk(it),
                Peer::Host => false,
            };
            outbox.control.extend(news.iter().filter(is_told).map(|it| Control::Ruling(it.ruling)));
        }
    }
}

/// Whoever was removed stays so when the room has emptied.
pub fn remember_rulings(
    removed: On<Remove<Room>>,
    rooms: Query<(&Room, &Rulings)>,
    mut precedents: ResMut<Precedents>,
) {
    if let Ok((room, rulings)) = rooms.get(removed.entity) {
        precedents.remember(&room.name, rulings);
    }
}
