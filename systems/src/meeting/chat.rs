//! Passes chat on to a room. A relay keeps none of it.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Chat, ChatPace, Clock, Control, Feature, Links, MAX_CHAT_CHARS, MemberOf, Outbox, Participant, Peer,
    PeerFeatures, Unread,
};

use crate::roster::mirror::MAX_KEY_INFO_BYTES;
use crate::roster::{passes, plain_line};

/// How many messages one person may send at once, and how often after that.
pub const PERSON_PACE: (u32, Duration) = (10, Duration::from_secs(1));

/// The same for all of a relay's clients in one room. More could fill the links of those who read it.
const ROOM_PACE: (u32, Duration) = (50, Duration::from_millis(100));

/// The longest message in UTF-8, with SFrame's header and tag, in base64.
const MAX_SEALED_BYTES: usize = (MAX_CHAT_CHARS * 4 + 33).div_ceil(3) * 4;

/// A message as it is sent and shown. There is none if it is blank.
pub fn plain_message(text: &str) -> Option<String> {
    plain_line(&text.chars().take(MAX_CHAT_CHARS).collect::<String>())
}

/// Takes what `writer` says over `link`. A client is told if it goes no further.
pub(crate) fn hear(world: &mut World, link: Entity, writer: Entity, chat: Chat) {
    let is_client = matches!(world.get::<Peer>(link), Some(Peer::Client { .. }));
    let refusal = match checked(chat) {
        None => "Your message was not sent: it is blank or too long.",
        Some(_) if is_client && !keeps_pace(world, link, writer) => {
            "Your message was not sent: there are too many at once. Try again in a moment."
        }
        Some(chat) => return deliver(world, Some(link), writer, chat),
    };
    if let Some(mut outbox) = world.get_mut::<Outbox>(link).filter(|_| is_client) {
        outbox.control.push(Control::Notice { text: refusal.to_owned() });
    }
}

/// What is sealed must be base64, which JSON can't swell past a reader's limit for a message.
fn checked(chat: Chat) -> Option<Chat> {
    let is_base64 = |text: &str, max_bytes: usize| {
        text.len() <= max_bytes && text.bytes().all(|it| it.is_ascii_alphanumeric() || b"-_".contains(&it))
    };
    match &chat.key_info {
        Some(info) => {
            (is_base64(info, MAX_KEY_INFO_BYTES) && is_base64(&chat.text, MAX_SEALED_BYTES)).then_some(chat)
        }
        None => Some(Chat { text: plain_message(&chat.text)?, ..chat }),
    }
}

fn keeps_pace(world: &mut World, link: Entity, writer: Entity) -> bool {
    let (now, room) = (world.resource::<Clock>().now(), world.get::<MemberOf>(writer).map(|it| it.0));
    let mut allows =
        |payer, pace| world.get_mut::<ChatPace>(payer).is_some_and(|mut it| it.allows(pace, now));
    allows(link, PERSON_PACE) && room.is_some_and(|room| allows(room, ROOM_PACE))
}

/// Gives a message to everyone in its writer's room. The writer gets it too, and so knows that it was sent.
pub fn deliver(world: &mut World, origin: Option<Entity>, writer: Entity, chat: Chat) {
    let Some(&MemberOf(room)) = world.get(writer) else { return };
    let peer = |link| world.get::<Peer>(link).copied();
    let reads = |link: &Entity| match peer(*link) {
        Some(Peer::Client { .. }) => {
            world.get::<PeerFeatures>(*link).is_some_and(|it| it.has(Feature::Meetings))
        }
        Some(Peer::Trunk) => origin.is_none_or(|origin| passes(origin, *link, peer)),
        Some(Peer::Host) | None => false,
    };
    let readers: Vec<Entity> =
        world.get::<Links>(room).into_iter().flat_map(Links::iter).filter(reads).collect();
    for link in readers {
        if let Some(mut outbox) = world.get_mut::<Outbox>(link) {
            outbox.control.push(Control::Chat(chat.clone()));
        }
    }
    let name = world.get::<Participant>(writer).map(|it| it.name.clone());
    if let Some(mut unread) = world.get_mut::<Unread>(room) {
        unread.0.extend(name.map(|name| (name, chat)));
    }
}
