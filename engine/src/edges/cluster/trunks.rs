//! Trunks: one link for each room between each two relays that serve it.
//!
//! The relay with the lower id dials. Each end then proves that it holds the cluster's key, by
//! signing a value that TLS derives for this one connection.

use std::collections::BTreeMap;
use std::time::Duration;

use base64::prelude::*;
use bevy_ecs::prelude::*;
use quinn_proto::Side;
use ring::hmac;
use tactus_components::{
    Awake, Clock, CloseCode, Control, Datagram, Inbox, Links, Outbox, Peer, Room, Serves, Time,
};

use super::tree::Conduits;
use super::{Cluster, is_served};
use crate::edges::net::{Closed, Quic, Transport};

/// The least time between two attempts at one trunk.
const RETRY: Duration = Duration::from_secs(1);

/// A trunk may carry nothing for minutes, and must not time out.
const KEEP_ALIVE: Duration = Duration::from_secs(1);

/// Other relays have this long to take elsewhere what they took from one whose last client has left.
const LINGER: Duration = Duration::from_secs(5);

/// On a link that is a trunk, or is being dialled as one.
#[derive(Component, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct TrunkTo {
    pub(super) relay: u64,
    pub(super) room: String,
}

/// On a dialled trunk whose proof has been sent.
#[derive(Component)]
pub(crate) struct Proved;

#[derive(Resource, Default)]
pub(crate) struct Attempts(BTreeMap<TrunkTo, Time>);

/// A trunk is opened on an announcement but does not depend on one, so calls outlive NATS.
pub(crate) fn open(
    clock: Res<Clock>,
    cluster: Res<Cluster>,
    mut attempts: ResMut<Attempts>,
    mut transport: ResMut<Transport>,
    mut awake: ResMut<Awake>,
    trunks: Query<&TrunkTo, Without<Closed>>,
    mut commands: Commands,
) {
    let (now, own) = (clock.now(), cluster.own.borrow());
    attempts.0.retain(|_, last| now - *last < RETRY);
    attempts.0.extend(trunks.iter().map(|trunk| (trunk.clone(), now - RETRY / 2)));
    for relay in cluster.members.iter().filter(|relay| relay.id > own.id) {
        for room in relay.rooms.intersection(&own.rooms) {
            let trunk = TrunkTo { relay: relay.id, room: room.clone() };
            let Some(pin) = relay.pin.parse().ok().filter(|_| !attempts.0.contains_key(&trunk)) else {
                continue;
            };
            attempts.0.insert(trunk.clone(), now);
            match transport.dial(relay.address, pin, relay.hint, now, &mut commands) {
                Ok(link) => {
                    commands.entity(link).insert(trunk);
                    awake.sending.push(link);
                }
                Err(error) => tracing::warn!(address = %relay.address, %error, "could not dial a trunk"),
            }
        }
    }
}

/// Closes the trunks of a room that has no client here, once no other relay depends on them.
pub(crate) fn close(
    clock: Res<Clock>,
    cluster: Res<Cluster>,
    conduits: Conduits,
    mut trunks: Query<(&TrunkTo, Option<&Serves>, &mut Outbox), Without<Closed>>,
    mut emptied: Local<BTreeMap<String, Time>>,
) {
    let (now, own, before) = (clock.now(), cluster.own.borrow(), std::mem::take(&mut *emptied));
    for (trunk, room, mut outbox) in trunks.iter_mut().filter(|(it, ..)| !own.rooms.contains(&it.room)) {
        let since = before.get(&trunk.room).copied().unwrap_or(now);
        emptied.insert(trunk.room.clone(), since);
        if now - since > LINGER || !room.is_some_and(|room| conduits.feed_others(room.0)) {
            outbox.close(CloseCode::Left, "nobody here is in the room any more");
        }
    }
}

/// What `side` of this connection signs. It binds the proof to the connection, the room and the relay.
fn challenge(quic: &Quic, side: Side, room: &str, relay: u64) -> Option<[u8; 32]> {
    let (mut challenge, context) = ([0; 32], format!("{side:?} {relay} {room}"));
    quic.connection
        .crypto_session()
        .export_keying_material(&mut challenge, b"EXPORTER-tactus-trunk", context.as_bytes())
        .ok()?;
    Some(challenge)
}

fn proof(cluster: &Cluster, quic: &Quic, room: &str) -> Option<Control> {
    let challenge = challenge(quic, quic.connection.side(), room, cluster.id())?;
    let proof = BASE64_URL_SAFE_NO_PAD.encode(hmac::sign(&cluster.key, &challenge));
    Some(Control::Trunk { room: room.to_owned(), relay: cluster.id(), proof })
}

fn is_proved(cluster: &Cluster, quic: &Quic, room: &str, relay: u64, proof: &str) -> bool {
    let (challenge, proof) =
        (challenge(quic, !quic.connection.side(), room, relay), BASE64_URL_SAFE_NO_PAD.decode(proof));
    challenge
        .zip(proof.ok())
        .is_some_and(|(challenge, proof)| hmac::verify(&cluster.key, &challenge, &proof).is_ok())
}

/// Exchanges proofs, and lets a link that passes into its room.
pub(crate) fn greet(
    cluster: Res<Cluster>,
    mut strangers: Query<
        (Entity, &Quic, &Inbox, &mut Outbox, Option<&TrunkTo>, Has<Proved>),
        (Without<Peer>, Without<Closed>),
    >,
    mut trunks: Query<(&TrunkTo, &mut Outbox), With<Peer>>,
    rooms: Query<(Entity, &Room, Option<&Links>)>,
    peers: Query<&Peer>,
    mut commands: Commands,
) {
    for (link, quic, inbox, mut outbox, dialled, has_proved) in &mut strangers {
        if let Some(trunk) = dialled.filter(|_| !has_proved && !quic.connection.is_handshaking()) {
            outbox.control.extend(proof(&cluster, quic, &trunk.room));
            commands.entity(link).insert(Proved);
        }
        let greeting = inbox.control.iter().find(|message| matches!(message, Control::Trunk { .. }));
        let Some(Control::Trunk { room, relay, proof: theirs }) = greeting.filter(|_| outbox.close.is_none())
        else {
            continue;
        };
        let (trunk, address) =
            (TrunkTo { relay: *relay, room: room.clone() }, quic.connection.remote_address());
        if !is_proved(&cluster, quic, room, *relay, theirs)
            || dialled.is_some_and(|dialled| *dialled != trunk)
        {
            tracing::warn!(%address, "refused a trunk from a relay without the cluster's key");
            outbox.close(
                CloseCode::Refused,
                "a trunk needs the cluster's key; give every relay the same state folder",
            );
            continue;
        }
        let is_here = |(_, it, links): &(Entity, &Room, Option<&Links>)| {
            it.name == *room && is_served(*links, |link| peers.get(link).ok().copied())
        };
        let Some((room_entity, ..)) = rooms.iter().find(is_here) else {
            outbox.close(CloseCode::Left, "nobody here is in the room");
            continue;
        };
        if dialled.is_none() {
            outbox.control.extend(proof(&cluster, quic, room));
        }
        for (_, mut old) in trunks.iter_mut().filter(|(old, _)| **old == trunk) {
            old.close(CloseCode::Replaced, "a new trunk has taken this one's place");
        }
        tracing::info!(%address, ?room, "opened a trunk");
        commands.entity(link).insert((trunk, Peer::Trunk)).insert(Serves(room_entity));
    }
}

pub(crate) fn keep_alive(
    clock: Res<Clock>,
    mut awake: ResMut<Awake>,
    mut trunks: Query<(Entity, &mut Outbox), (With<TrunkTo>, With<Peer>)>,
) {
    for (link, mut outbox) in trunks.iter_mut().filter(|(link, _)| clock.is_turn_of(*link, KEEP_ALIVE)) {
        outbox.datagrams.push(Datagram::Ping { sent: clock.now() });
        awake.sending.push(link);
    }
}
