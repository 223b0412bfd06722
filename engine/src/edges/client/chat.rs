//! A client's chat: what its user writes goes out sealed, and what comes in is opened and kept.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Chat, ChatPace, Clock, Control, Counters, DropReason, Former, Outbox, ParticipantId, Peer, Time, Unread,
};
use tactus_systems::meeting::chat::{PERSON_PACE, deliver, plain_message};

use super::meeting::Meeting;
use crate::edges::access::{Opener, Purpose, Sealer};
use crate::edges::platform::Entropy;
use crate::edges::session::{Connection, Membership, Redraw};

const HISTORY: usize = 500;

/// Messages that wait for their turn, or for the link to come back.
const MAX_UNSENT: usize = 32;

/// Half the relay's burst, since the network may bunch messages up.
const PACE: (u32, Duration) = (PERSON_PACE.0 / 2, PERSON_PACE.1);

/// How many writers' keys are remembered, each with the messages that it has opened.
const MAX_OPENERS: usize = 4096;

/// Something that was said in the chat.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChatMessage {
    /// Counts this call's messages, from 1.
    pub number: u64,
    /// Who wrote it.
    pub from: ParticipantId,
    /// The name that they gave.
    pub name: String,
    /// This client's user wrote it.
    pub is_own: bool,
    /// One line, with nothing that steers a terminal or turns the text around it.
    pub text: String,
    /// When it came, since this client started.
    pub at: Duration,
}

#[derive(Resource, Default)]
pub(crate) struct Conversation {
    pub history: Arc<Vec<ChatMessage>>,
    unsent: VecDeque<String>,
    pace: ChatPace,
    sealer: Option<Sealer>,
    openers: BTreeMap<(ParticipantId, String), Opener>,
}

impl Conversation {
    /// Queues a message, unless it is blank. The error is for the user.
    pub fn write(&mut self, text: &str) -> Result<(), &'static str> {
        if self.unsent.len() == MAX_UNSENT {
            return Err("Your message was not sent: too many are waiting. Try again in a moment.");
        }
        self.unsent.extend(plain_message(text));
        Ok(())
    }

    /// `None` if it is forged, a replay, or not encrypted as the call is.
    fn open(&mut self, membership: &Membership, name: &str, chat: Chat) -> Option<String> {
        let (secret, key_info) = match (&membership.secret, chat.key_info) {
            (None, None) => return Some(chat.text),
            (secret, key_info) => secret.as_ref().zip(key_info)?,
        };
        let key = (chat.participant, key_info);
        if let Some(opener) = self.openers.get_mut(&key) {
            return opener.open_text(name, &chat.text);
        }
        let mut opener = Opener::new(secret, &membership.room_name, key.0, Purpose::Chat, &key.1).ok()?;
        let text = opener.open_text(name, &chat.text)?;
        if self.openers.len() == MAX_OPENERS {
            self.openers.pop_first();
        }
        self.openers.insert(key, opener);
        Some(text)
    }
}

pub(crate) fn send_chat(
    clock: Res<Clock>,
    membership: Res<Membership>,
    meeting: Res<Meeting>,
    mut conversation: ResMut<Conversation>,
    mut entropy: ResMut<Entropy>,
    mut links: Query<(&Peer, &mut Outbox), Without<Former>>,
    mut commands: Commands,
) {
    let Conversation { unsent, pace, sealer, .. } = &mut *conversation;
    let &Membership { id, me, ref name, ref room_name, ref secret, .. } = &*membership;
    let can_send = meeting.is_available && membership.connection == Connection::Connected;
    let Some(text) = unsent.pop_front_if(|_| can_send && pace.allows(PACE, clock.now())) else { return };
    let chat = match secret {
        Some(secret) => {
            let sealer = sealer
                .get_or_insert_with(|| Sealer::new(secret, room_name, id, Purpose::Chat, entropy.bytes()));
            let Some(text) = sealer.seal_text(name, &text) else { return };
            Chat { participant: id, key_info: Some(sealer.key_info()), text }
        }
        None => Chat { participant: id, key_info: None, text },
    };
    match links.iter_mut().find(|(peer, _)| **peer == Peer::Host) {
        Some((_, mut outbox)) => outbox.control.push(Control::Chat(chat)),
        None => commands.queue(move |world: &mut World| deliver(world, None, me, chat)),
    }
}

pub(crate) fn read_chat(
    clock: Res<Clock>,
    membership: Res<Membership>,
    mut conversation: ResMut<Conversation>,
    mut counters: ResMut<Counters>,
    mut redraw: ResMut<Redraw>,
    mut unread: Single<&mut Unread>,
) {
    for (name, chat) in unread.0.drain(..) {
        let from = chat.participant;
        let Some(text) = conversation.open(&membership, &name, chat).as_deref().and_then(plain_message)
        else {
            counters.drop(DropReason::Unauthentic);
            continue;
        };
        let history = Arc::make_mut(&mut conversation.history);
        let (number, at) = (history.last().map_or(1, |it| it.number + 1), clock.now() - Time::ZERO);
        if history.len() == HISTORY {
            history.remove(0);
        }
        history.push(ChatMessage { number, from, name, is_own: from == membership.id, text, at });
        redraw.0 = true;
    }
}
