//! A client's own part in moderation: whether it moderates, whom it may invite, and being silenced.

use bevy_ecs::prelude::*;
use tactus_components::{
    Clock, Control, Decision, Feature, Former, Inbox, Judged, Myself, Outbox, Participant, Peer, Ruling,
    Rulings, SessionClock, Status,
};
use tactus_systems::roster::plain_line;

use super::audio::Microphone;
use crate::edges::access::{CallLink, Grant};
use crate::edges::session::{Connection, Membership, Notices};

/// How many rulings on people a moderator brings back to a relay. More would exceed its limit on messages.
const RESTORED: usize = 127;

pub(crate) const SILENCED: &str = "A moderator has muted you. Raise your hand to ask to speak.";
const FREED: &str = "A moderator lets you speak again. Unmute when you are ready.";
pub(crate) const UNAVAILABLE: &str =
    "This call has no chat, raised hands or moderation: its relay or host is too old.";

#[derive(Resource)]
pub(crate) struct Meeting {
    /// The link that this client joins with.
    link: CallLink,
    /// One that makes its holder a guest, and no more.
    pub invitation: Option<CallLink>,
    /// The host understands chat, hands and rulings.
    pub is_available: bool,
    /// The rulings that stood when the last link was lost.
    held: Vec<Ruling>,
}

impl Meeting {
    pub fn new(link: CallLink, is_host: bool) -> Self {
        let invitation = Some(link.clone()).filter(|it| !it.grant().is_some_and(Grant::moderates));
        Self { link, invitation, is_available: is_host, held: Vec::new() }
    }
}

/// Each join starts from what that relay knows, and a moderator then gives it what it may have lost.
pub(crate) fn follow_host(
    clock: Res<Clock>,
    mut meeting: ResMut<Meeting>,
    mut notices: ResMut<Notices>,
    mut links: Query<(&Inbox, Ref<Peer>, &mut Outbox)>,
    mut rulings: Single<&mut Rulings>,
    mut status: Single<&mut Status, With<Myself>>,
) {
    for (inbox, peer, mut outbox) in &mut links {
        if peer.is_added() {
            // The last link may have ended before it had given them back.
            let mut known: Rulings = std::mem::take(&mut **rulings);
            meeting.held.iter().for_each(|ruling| known.make(*ruling, 0, None));
            meeting.held = known.foremost(RESTORED);
            (meeting.is_available, status.moderator) = (false, false);
        }
        for message in &inbox.control {
            match message {
                Control::Features { features } => {
                    meeting.is_available = features.contains(&Feature::Meetings)
                }
                Control::Moderator { guest_token } => {
                    status.moderator = true;
                    meeting.invitation = Some(meeting.link.clone().with_token(guest_token.clone()));
                    outbox.control.extend(meeting.held.iter().copied().map(Control::Ruling));
                }
                Control::Notice { text } => {
                    plain_line(text).into_iter().for_each(|text| notices.post(text, clock.now()));
                }
                _ => {}
            }
        }
    }
}

/// Being silenced turns the microphone off, so that it is not live when its user is freed.
pub(crate) fn heed_silencing(
    clock: Res<Clock>,
    mut microphone: ResMut<Microphone>,
    mut notices: ResMut<Notices>,
    rulings: Single<&Rulings>,
    mut me: Single<&mut Participant, With<Myself>>,
    mut was_silenced: Local<bool>,
) {
    if me.silenced && !*was_silenced {
        (microphone.muted, me.muted) = (true, true);
        notices.withdraw(FREED);
        notices.post(SILENCED.to_owned(), clock.now());
    } else if *was_silenced && rulings.is(me.id, Decision::Freed) {
        notices.withdraw(SILENCED);
        notices.post(FREED.to_owned(), clock.now());
    }
    *was_silenced = me.silenced;
}

/// Makes a ruling in a direct call, or asks the host to. The error is for the user.
pub(crate) fn rule(world: &mut World, ruling: Ruling) -> Result<(), &'static str> {
    let &Membership { room, me, id, ref connection, .. } = world.resource();
    if *connection != Connection::Connected {
        return Err("You are not in the call just now. Try again when you are back.");
    } else if !world.get::<Status>(me).is_some_and(|it| it.moderator) {
        return Err("Only a moderator can mute, remove or lock.");
    } else if ruling == Ruling::on(id, Decision::Removed) {
        return Err("To remove yourself, leave the call.");
    }
    let now = world.resource::<SessionClock>().millis(world.resource::<Clock>().now());
    if let Ok(mut rulings) = world.query_filtered::<&mut Rulings, With<Judged>>().get_mut(world, room) {
        rulings.make(ruling, now, None);
    }
    for (peer, mut outbox) in world.query_filtered::<(&Peer, &mut Outbox), Without<Former>>().iter_mut(world)
    {
        outbox.control.extend((*peer == Peer::Host).then_some(Control::Ruling(ruling)));
    }
    Ok(())
}
