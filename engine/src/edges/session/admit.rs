//! Admits clients whose token is good for the room that they ask for.

use std::net::SocketAddr;
use std::time::Duration;

use base64::prelude::*;
use bevy_ecs::prelude::*;
use tactus_components::{
    Attendee, Capacity, Clock, CloseCode, Control, Inbox, Judged, Limits, Links, Outbox, Participant,
    ParticipantId, Path, Peer, Precedents, Presence, Room, Rulings, Serves, SessionClock, TOO_BUSY,
};
use tactus_systems::roster::{plain_name, seat};

use super::pass::{Admission, unix_seconds};
use super::{KeyHash, Referrals, own_room};
use crate::edges::access::{Grant, Identity, TokenError, Verified};
use crate::edges::net::{Closed, Quic, Withheld};
use crate::edges::threads::take_seat;

/// A shorter key could be guessed, and with it a participant's place taken.
const MIN_KEY_BYTES: usize = 16;

/// A client pings every second, so one that is silent for this long has crashed or lost its network.
const GONE: Duration = Duration::from_millis(2500);

/// Any JSON reader can hold this.
const MAX_SINCE: u64 = 1 << 53;

/// How long the guests' link to a room that a rooms link has opened lasts, at most.
const OPENED_ROOM_LIFE: Duration = Duration::from_secs(24 * 3600);

/// On a node that accepts clients.
#[derive(Resource)]
pub(crate) struct Door {
    pub identity: Identity,
    /// This node is itself one of the two people in a direct call.
    pub is_direct: bool,
}

/// Present on a relay that is about to shut down, and admits nobody while its calls move to others.
#[derive(Resource, Default)]
pub(crate) struct Leaving {
    /// All who can move have done so.
    pub is_done: bool,
}

impl Leaving {
    pub const REASON: &str = "the relay is shutting down";
}

type Refusal = (CloseCode, String);

/// The fields of a [`Control::Join`].
pub(crate) struct Join {
    pub room: String,
    pub token: String,
    pub name: String,
    pub key: String,
    pub pass: Option<String>,
    pub since: Option<u64>,
    pub began: Option<u64>,
    /// It will not publish, whatever its token allows.
    pub only_watches: bool,
    /// See [`Attendee::alias`].
    pub alias: Option<ParticipantId>,
}

impl Join {
    fn read(message: &Control) -> Option<Self> {
        let Control::Join { room, token, name, key, pass, since, began } = message.clone() else {
            return None;
        };
        Some(Self { room, token, name, key, pass, since, began, only_watches: false, alias: None })
    }

    /// What its token allows.
    pub fn grant(&self, world: &World) -> Result<Grant, Refusal> {
        let now = unix_seconds(world.resource(), world.resource(), world.get_resource());
        let verified = self.verify(&world.resource::<Door>().identity, now);
        verified.map(|it| it.grant).map_err(|error| (CloseCode::Refused, error.to_string()))
    }

    /// Puts `link` in the room, or says why not. Either is logged.
    pub fn admit(&self, world: &mut World, link: Entity, address: Option<SocketAddr>) -> Result<(), Refusal> {
        let address = address.map(tracing::field::display);
        admit(world, link, self)
            .inspect_err(|(_, reason)| tracing::info!(address, reason, "refused a client"))?;
        let participant = KeyHash::of(&self.key).participant().0;
        tracing::info!(address, participant, room = ?self.room, name = ?plain_name(&self.name), "admitted a client");
        Ok(())
    }

    /// A pass makes up for a token's expiry and says when its holder first came, and does nothing else.
    fn verify(&self, identity: &Identity, now: u64) -> Result<Verified, TokenError> {
        let holder = KeyHash::of(&self.key).0;
        let pass = self.pass.as_ref().and_then(|pass| identity.verify_pass(&holder, pass, &self.room, now));
        let token = match identity.verify(&self.token, &self.room, now) {
            Err(expired @ TokenError::Expired) => return pass.ok_or(expired),
            outcome => Verified { admitted: pass.and_then(|pass| pass.admitted), ..outcome? },
        };
        match token.grant {
            Grant::Rooms if self.room != own_room(&self.key) => Err(TokenError::NotOwnRoom),
            Grant::Rooms => {
                let expires = token.expires.min(now + OPENED_ROOM_LIFE.as_secs());
                Ok(Verified { grant: Grant::Moderator, expires, ..token })
            }
            _ => Ok(token),
        }
    }
}

pub(crate) fn admit_clients(
    links: Query<(Entity, &Inbox), (Without<Peer>, Without<Closed>)>,
    mut commands: Commands,
) {
    for (link, inbox) in &links {
        let Some(join) = inbox.control.iter().find_map(Join::read) else { continue };
        // Each join changes what the next one finds, so they are applied to the world in turn.
        commands.queue(move |world: &mut World| {
            let address = world.get::<Quic>(link).map(Quic::peer_address);
            let Err((code, mut reason)) = join.admit(world, link, address) else { return };
            if let (Some(referrals), CloseCode::Busy | CloseCode::Draining) =
                (world.get_resource::<Referrals>(), code)
                && join.grant(world).is_ok()
            {
                referrals.append_to(&mut reason);
            }
            if let Some(mut outbox) = world.get_mut::<Outbox>(link) {
                outbox.close(code, reason);
            }
        });
    }
}

fn admit(world: &mut World, link: Entity, join: &Join) -> Result<(), Refusal> {
    let Join { room: room_name, name, key, since, .. } = join;
    if let Some(refusal) = world.get::<Outbox>(link).and_then(|outbox| outbox.close.clone()) {
        return Err(refusal);
    } else if let Some(Withheld(reason)) = world.get(link) {
        return Err((CloseCode::Busy, reason.clone()));
    } else if world.contains_resource::<Leaving>() {
        return Err((CloseCode::Draining, Leaving::REASON.to_owned()));
    }
    let (clock, session) = (world.resource::<Clock>(), world.resource::<SessionClock>());
    let (session_micros, unix_secs) =
        (session.micros(clock.now()), unix_seconds(clock, session, world.get_resource()));
    let identity = world.resource::<Door>().identity.clone();
    let verified =
        join.verify(&identity, unix_secs).map_err(|error| (CloseCode::Refused, error.to_string()))?;
    let Verified { grant, expires, admitted } = verified;
    let can_publish = grant != Grant::WatchOnly && !join.only_watches;
    let name_chars = world.resource::<Limits>().name_chars;
    if name.chars().count() > name_chars {
        return Err((
            CloseCode::Refused,
            format!("the name is too long; choose a shorter one (limit name_chars = {name_chars})"),
        ));
    }
    if key.len() < MIN_KEY_BYTES {
        return Err((
            CloseCode::Violation,
            format!("the join's key must have at least {MIN_KEY_BYTES} bytes"),
        ));
    }
    let (key, room) = (KeyHash::of(key), room_named(world, room_name));
    let is_newcomer = admitted.is_none() && !clients(world, room).any(|(_, seated)| seated == key);
    if is_newcomer && !world.resource::<Capacity>().has_room() {
        return Err((CloseCode::Busy, TOO_BUSY.to_owned()));
    }
    let mut attendee = Attendee {
        id: key.participant(),
        alias: join.alias,
        name: plain_name(name),
        admitted,
        is_moderator: grant.moderates(),
    };
    check_rulings(world, room, room_name, &attendee)?;
    attendee.admitted.get_or_insert(session_micros / 1000);
    if world.resource::<Door>().is_direct {
        drop_silent_clients(world, room);
    }
    check_space(world, room, key)?;
    let since = (session_micros / 1000).max(since.unwrap_or(0).min(MAX_SINCE));
    let began = join.began.map_or(since, |began| began.min(since));
    let presence = Presence { began, key_hash: Some(BASE64_URL_SAFE_NO_PAD.encode(key.0)) };
    if seat::is_taken(world, room, attendee.id, &presence) {
        return Err((CloseCode::Refused, seat::ID_IS_TAKEN.to_owned()));
    }
    if !take_seat(world, link, room_name, attendee.id) {
        return Err(room_is_full(world));
    }
    if let Some(ghost) = find_ghost(world, room, key)? {
        seat::replace(world, ghost);
    }

    world.resource_mut::<Capacity>().add_newcomer();
    let mut admission = Admission::new(Verified { admitted: attendee.admitted, ..verified });
    if let Some(mut outbox) = world.get_mut::<Outbox>(link) {
        outbox.control.push(Control::Welcome { session_micros, can_publish });
        outbox.control.extend(admission.renew(&identity, key, room_name, unix_secs));
        if attendee.is_moderator {
            let guest_token = identity.token(room_name, Grant::Full, expires);
            outbox.control.push(Control::Moderator { guest_token });
        }
    }
    let participant = Participant::new(attendee.id, attendee.name.clone(), since);
    world.entity_mut(link).insert((Peer::Client { can_publish }, key, admission, attendee));
    // Those who only watch are not announced, so that an audience costs the room nothing.
    if can_publish {
        seat::seat(world, room, link, participant, presence);
    }
    world.entity_mut(link).insert(Serves(room));
    Ok(())
}

/// The room of this name, which is made if there is none.
pub(crate) fn room_named(world: &mut World, name: &str) -> Entity {
    let existing = world
        .query::<(Entity, &Room)>()
        .iter(world)
        .find(|(_, room)| room.name == name)
        .map(|(entity, _)| entity);
    existing.unwrap_or_else(|| world.spawn((Room { name: name.to_owned() }, Judged)).id())
}

/// Refuses someone who was removed or is locked out, by all that this relay has heard of the room.
fn check_rulings(world: &mut World, room: Entity, name: &str, attendee: &Attendee) -> Result<(), Refusal> {
    let precedents = world.resource_mut::<Precedents>().recall(name);
    let Some(mut rulings) = world.get_mut::<Rulings>(room) else { return Ok(()) };
    precedents.into_iter().for_each(|ruling| rulings.make(ruling, 0, None));
    rulings.bars(attendee).map_or(Ok(()), |reason| Err((CloseCode::Refused, reason.to_owned())))
}

/// The clients of a room that are not on their way out.
fn clients(world: &World, room: Entity) -> impl Iterator<Item = (Entity, KeyHash)> {
    let links = world.get::<Links>(room).into_iter().flat_map(Links::iter);
    let staying =
        links.filter(|link| world.get::<Outbox>(*link).is_some_and(|outbox| outbox.close.is_none()));
    staying.filter_map(|link| Some((link, *world.get::<KeyHash>(link)?)))
}

/// The link of the same client's earlier join. An id is short enough to be matched by searching,
/// so the whole hash must agree.
fn find_ghost(world: &World, room: Entity, key: KeyHash) -> Result<Option<Entity>, Refusal> {
    match clients(world, room).find(|(_, other)| other.participant() == key.participant()) {
        Some((_, other)) if other != key => Err((CloseCode::Refused, seat::ID_IS_TAKEN.to_owned())),
        ghost => Ok(ghost.map(|(link, _)| link)),
    }
}

/// A guest who crashed comes back with a new key, and must not find their one place taken.
fn drop_silent_clients(world: &mut World, room: Entity) {
    let now = world.resource::<Clock>().now();
    for (link, _) in clients(world, room).collect::<Vec<_>>() {
        if world.get::<Path>(link).is_some_and(|path| now - path.last_heard > GONE)
            && let Some(mut outbox) = world.get_mut::<Outbox>(link)
        {
            outbox.close(CloseCode::Busy, "your place was taken while you were away");
        }
    }
}

/// Someone who is coming back does not count against their own place.
fn check_space(world: &World, room: Entity, key: KeyHash) -> Result<(), Refusal> {
    let others = clients(world, room).filter(|(_, other)| *other != key).count();
    let limit = world.resource::<Limits>().participants_per_room;
    if world.resource::<Door>().is_direct && others > 0 {
        Err((
            CloseCode::Refused,
            "the call is full: a direct call is for two people. Ask its host to start one without --direct"
                .to_owned(),
        ))
    } else if others >= limit {
        Err(room_is_full(world))
    } else {
        Ok(())
    }
}

fn room_is_full(world: &World) -> Refusal {
    let limit = world.resource::<Limits>().participants_per_room;
    (CloseCode::Busy, format!("the room is full (limit participants_per_room = {limit})"))
}
