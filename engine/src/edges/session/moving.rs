//! A client's move from a relay that is shutting down. It joins the next while the first still carries
//! it, and leaves that once every stream has been [handed over](tactus_systems::roster::handover).

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Behind, ClockSync, CloseCode, Control, Downlink, Former, InboundStreams, Myself, Participant, Status,
    Subscriptions, Time,
};

use super::attempt::{Lines, hear};
use super::dial::{Current, Dialer};
use super::race::Race;
use super::{Connection, Membership};
use crate::edges::platform::Entropy;

/// The former relay takes a moment to hear of the move, and until then a close would be a departure.
const LEAST_OVERLAP: Duration = Duration::from_secs(1);

/// It is left after this long, whatever still comes through it.
const MOST_OVERLAP: Duration = Duration::from_secs(8);

#[derive(Default)]
pub(super) struct Move {
    /// Once the current relay has asked for one: what it knows of the downlink.
    pub asked: Option<Downlink>,
    /// A race for the next relay has begun.
    pub is_seeking: bool,
    /// The link that has asked to join that.
    pub next: Option<Current>,
    /// The link that is being left, and since when.
    former: Option<(Current, Time)>,
}

impl Move {
    /// For when the current link is lost. Gives the one that may take its place.
    pub fn break_off(&mut self, lines: &mut Lines) -> Option<Current> {
        self.leave_former(lines);
        std::mem::take(self).next
    }

    fn leave_former(&mut self, lines: &mut Lines) {
        if let Some((former, _)) = self.former.take()
            && let Ok((_, _, mut outbox, ..)) = lines.links.get_mut(former.link)
        {
            outbox.close(CloseCode::Left, "moved to another relay");
        }
    }
}

/// Begins a move that is due, and makes the next link the current one when it is welcomed.
pub(crate) fn begin_move(
    dialer: ResMut<Dialer>,
    membership: Res<Membership>,
    mut entropy: ResMut<Entropy>,
    mut me: Single<(&mut Participant, &mut Status), With<Myself>>,
    mut lines: Lines,
) {
    let (Dialer { moving, current: Some(current), race, ways, .. }, Connection::Connected) =
        (dialer.into_inner(), &membership.connection)
    else {
        return;
    };
    let now = lines.clock.now();
    if moving.asked.is_some() && !moving.is_seeking && moving.former.is_none() {
        (*race, moving.is_seeking) = (Race::new(ways, now, Some(current.attempt.way)), true);
    }
    let Some(mut next) = moving.next.take() else { return };
    if let Err(setback) = next.attempt.poll(&mut lines) {
        return race.note_winner(&next.attempt, setback, ways, now, &mut entropy);
    }
    let is_welcome = |message: &Control| matches!(message, Control::Welcome { .. });
    if !lines.links.get(next.link).is_ok_and(|(_, inbox, ..)| inbox.control.iter().any(is_welcome)) {
        moving.next = Some(next);
        return;
    }
    let mut former = std::mem::replace(current, next);
    former.reroute.stop(&mut lines);
    lines.commands.entity(former.link).insert(Former).remove::<ClockSync>();
    *moving = Move { former: Some((former, now)), ..Move::default() };
    // The new relay has these from the old one, which may have missed the last change.
    me.0.set_changed();
    me.1.set_changed();
}

/// Leaves the former relay once nothing comes or goes through it.
pub(crate) fn finish_move(
    mut dialer: ResMut<Dialer>,
    uses: Query<(&InboundStreams, Has<Behind>, Has<Subscriptions>)>,
    mut lines: Lines,
) {
    let Some((former, since)) = &dialer.moving.former else { return };
    // Polling keeps a tunnel open.
    former.attempt.tunnel.iter().for_each(|tunnel| _ = tunnel.poll(&mut lines));
    let is_used = uses
        .get(former.link)
        .is_ok_and(|(inbound, has_people, sends)| !inbound.0.is_empty() || has_people || sends);
    let overlap = if is_used { MOST_OVERLAP } else { LEAST_OVERLAP };
    if hear(former.link, Time::ZERO, &lines).is_err() || lines.clock.now() - *since > overlap {
        dialer.moving.leave_former(&mut lines);
    }
}
