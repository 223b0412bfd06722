//! How the load's clients join, and what they ask for.

use std::time::Duration;

use base64::prelude::*;
use bevy_ecs::prelude::*;
use quinn_proto::ConnectionError;
use tactus_components::{
    Awake, Clock, Control, Demand, Feature, Gaps, Inbox, Link, MediaKind, Outbox, Path, Peer, Seq, TICK,
    TOO_BUSY, Window,
};
use tactus_systems::roster::plain_name;

use super::crowd::{Client, Crowd, Member};
use super::sender::{Synthetic, VIDEO};
use crate::edges::net::{Closed, OwnSocket, Transport};
use crate::edges::platform::Entropy;
use crate::edges::session::participant_id;
use crate::edges::threads::{Hint, RoomHint};

/// Clients who dial on each tick.
const JOINS_PER_TICK: usize = 4;

/// A client that finds the relay too busy dials again after this long.
const RETRY: Duration = Duration::from_secs(2);

const NO_ANSWER: Duration = Duration::from_secs(4);

pub(super) fn dial(
    clock: Res<Clock>,
    mut crowd: ResMut<Crowd>,
    mut transport: ResMut<Transport>,
    mut entropy: ResMut<Entropy>,
    mut awake: ResMut<Awake>,
    mut commands: Commands,
) {
    for _ in 0..JOINS_PER_TICK {
        let Some(member) = crowd.waiting.pop_front_if(|member| member.due <= clock.now()) else { return };
        let Member { link, address, pin, socket, room, place, .. } = member.clone();
        let hint = Some(Hint::Room(RoomHint::of(link.room())));
        let entity = match transport.dial(address, pin, hint, clock.now(), &mut commands) {
            Ok(entity) => entity,
            Err(error) => {
                return crowd.failure = Some(format!("cannot dial {address}: {error}; check the link"));
            }
        };
        let key = BASE64_URL_SAFE_NO_PAD.encode(entropy.bytes::<18>());
        let id = participant_id(&key);
        if place < crowd.load.senders {
            crowd.senders.insert(id, (room, place));
        }
        let join = Control::Join {
            pass: None,
            since: None,
            began: None,
            room: link.room().to_owned(),
            token: link.token().to_owned(),
            name: format!("load-{place}"),
            key,
        };
        let next_tick = clock.now() + TICK * u32::from(entropy.bytes::<1>()[0]) / 256;
        let outbox = Outbox { control: vec![join], ..Outbox::default() };
        commands.entity(entity).insert((
            Client { id, member, has_joined: false, next_tick, shown: Vec::new() },
            OwnSocket(socket),
            Window(1 << 20),
            outbox,
        ));
        awake.sending.push(entity);
    }
}

pub(super) fn follow_relay(
    clock: Res<Clock>,
    mut crowd: ResMut<Crowd>,
    mut clients: Query<(
        Entity,
        &Link,
        &Path,
        &mut Client,
        &Inbox,
        &mut Outbox,
        Option<&mut Synthetic>,
        Option<&Closed>,
    )>,
    mut commands: Commands,
) {
    for (entity, link, path, mut client, inbox, mut outbox, mut synthetic, closed) in &mut clients {
        let address = client.member.address;
        match closed {
            Some(Closed(ConnectionError::LocallyClosed)) => {}
            // A relay that has let others in and keeps this one waiting is busy too.
            Some(Closed(error))
                if is_too_busy(error)
                    || (crowd.has_joined && !client.has_joined && *error == ConnectionError::TimedOut) =>
            {
                crowd.senders.remove(&client.id);
                crowd.waiting.push_back(Member { due: clock.now() + RETRY, ..client.member.clone() });
                commands.entity(entity).remove::<Client>();
            }
            Some(Closed(ConnectionError::ApplicationClosed(close))) => {
                crowd.failure = Some(format!(
                    "{address} refused: {}",
                    plain_name(&String::from_utf8_lossy(&close.reason))
                ));
            }
            Some(Closed(error)) => {
                crowd.failure = Some(format!("lost {address}: {error}; check the link and the relay"))
            }
            None if !crowd.has_joined
                && path.last_heard <= link.opened()
                && clock.now() - link.opened() > NO_ANSWER =>
            {
                crowd.failure =
                    Some(format!("no answer from {address}; check the link and that the relay is running"));
            }
            None => {}
        }
        for message in &inbox.control {
            match message {
                Control::Welcome { .. } => {
                    (crowd.has_joined, client.has_joined) = (true, true);
                    commands.entity(entity).insert(Peer::Host);
                    outbox.control.push(Control::Features { features: vec![Feature::Pieces] });
                    if client.member.place < crowd.load.senders {
                        let synthetic = crowd.synthetic(client.member.room, client.member.place, clock.now());
                        outbox.control.extend(synthetic.publications(client.id, crowd.load.browsers));
                        commands.entity(entity).insert(synthetic);
                    }
                }
                Control::Publish(publication) if publication.kind == MediaKind::Camera => {
                    let sender = crowd.senders.get(&publication.participant);
                    if sender.is_some_and(|(_, place)| crowd.shows(client.member.place, *place)) {
                        client.shown.push((publication.stream, Gaps::new(Seq(publication.first_seq)), false));
                        let demand = Demand { layer: Some(crowd.layer), ..Demand::default() };
                        outbox.control.push(Control::Demand { stream: publication.stream, demand });
                    }
                }
                Control::Demand { stream: VIDEO, demand } => {
                    synthetic.iter_mut().for_each(|it| it.demand = *demand)
                }
                _ => {}
            }
        }
    }
}

fn is_too_busy(error: &ConnectionError) -> bool {
    matches!(error, ConnectionError::ApplicationClosed(close) if close.reason.starts_with(TOO_BUSY.as_bytes()))
}
