//! A client's way into its room, and back in after its link is lost.

use std::net::SocketAddr;
use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{ClockSync, Control, Peer, Serves, SessionClock, Time};

use super::attempt::{Attempt, Lines, hear};
use super::moving::Move;
use super::race::Race;
use super::reroute::Reroute;
use super::setback::Setback;
use super::ways::{Ways, readable};
use super::{Connection, Membership, Notices};
use crate::edges::access::{CallLink, Pin};
use crate::edges::net::outside::Outside;
use crate::edges::platform::Entropy;

/// How long to try to get back into a call.
const RETURN_PATIENCE: Duration = Duration::from_secs(600);

/// A path that lets only some packets through keeps a race going. A newcomer waits no longer than this.
const JOIN_PATIENCE: Duration = Duration::from_secs(20);

/// It waits this long for a relay that is too busy.
const QUEUE_PATIENCE: Duration = Duration::from_secs(60);
const QUEUEING: &str = "The relay is busy. Waiting for a place in the call.";

/// A call may begin over TCP before its relay's name resolves. UDP needs the address, so the lookup
/// is seen to this often.
const LATE_LOOKUP: Duration = Duration::from_secs(4);

/// A longer pass is not kept, since it would make the next join too long.
const MAX_PASS_BYTES: usize = 4096;

#[derive(Resource)]
pub(crate) struct Dialer {
    pub(super) ways: Ways,
    /// It rests while there is a current link, and goes on if that one is turned away.
    pub(super) race: Race,
    pub(super) current: Option<Current>,
    pub(super) moving: Move,
    pass: Option<String>,
    /// When this client last joined, as [`tactus_components::Participant::since`] has it.
    since: Option<u64>,
    /// See [`tactus_components::Presence::began`].
    began: Option<u64>,
}

/// A link that has asked to join.
pub(super) struct Current {
    pub attempt: Attempt,
    pub link: Entity,
    pub reroute: Reroute,
    has_joined: bool,
}

impl Dialer {
    /// `addresses` are those of the link's host. With `outside`, the link's other ways are used too.
    pub fn new(
        link: CallLink,
        pin: Pin,
        addresses: Vec<SocketAddr>,
        outside: Option<Box<dyn Outside>>,
    ) -> Self {
        let ways = Ways::new(link, pin, addresses, outside);
        let (race, moving) = (Race::new(&ways, Time::ZERO, None), Move::default());
        Self { race, ways, current: None, moving, pass: None, since: None, began: None }
    }

    /// A `since` that is later than any this client has had.
    fn next_since(&self) -> Option<u64> {
        self.since.map(|since| since.saturating_add(1))
    }

    fn lose(
        &mut self,
        setback: Setback,
        membership: &mut Membership,
        lines: &mut Lines,
        entropy: &mut Entropy,
    ) {
        let Some(Current { attempt, mut reroute, has_joined, .. }) = self.current.take() else { return };
        let now = lines.clock.now();
        attempt.hang_up(lines);
        reroute.stop(lines);
        membership.route = None;
        // A relay that has heard of the next join may take it for a replacement, and say so.
        self.current = self.moving.break_off(lines);
        if self.current.is_some() {
            membership.connection = Connection::Reconnecting;
            return;
        }
        self.began = None;
        if self.end_on(&setback, membership) {
            return;
        }
        if has_joined {
            membership.connection = Connection::Reconnecting;
            self.race = Race::again(&self.ways, attempt.way, now, entropy);
        } else {
            self.race.note_winner(&attempt, setback, &mut self.ways, now, entropy);
        }
    }

    /// Ends the call if no other way could do better than `setback`, and returns whether it did.
    fn end_on(&self, setback: &Setback, membership: &mut Membership) -> bool {
        membership.connection = match setback {
            Setback::Ended(farewell) if membership.connection != Connection::Connecting => {
                membership.farewell = Some(farewell.clone());
                Connection::Left
            }
            Setback::Refused(_) => Connection::Failed(setback.describe(&self.ways.link.place(), "")),
            _ => return false,
        };
        true
    }

    /// Why the search for a relay is given up, if it is.
    fn failure(&self, now: Time) -> Option<String> {
        let Self { ways, race, .. } = self;
        let Some(lost) = race.lost else {
            let patience = if race.is_queueing() { QUEUE_PATIENCE } else { JOIN_PATIENCE };
            let is_over = race.is_exhausted(ways, now) || now - race.began > patience;
            return is_over.then(|| format!("{}{}", race.account(ways), self.advice()));
        };
        if now - race.began > RETURN_PATIENCE {
            let (place, account) = (ways.link.place(), race.account(ways));
            return Some(format!("lost {place} and could not get back: {account}; check the network"));
        }
        // Among several relays, one whose address has changed hands must not end the call.
        let has_new_keys =
            race.setbacks().any(|it| it == (lost, &Setback::WrongPin)) && !ways.has_other_relays();
        (has_new_keys && race.is_exhausted(ways, now)).then(|| race.account(ways))
    }

    /// What a newcomer can do. A relay that answered has said so itself.
    fn advice(&self) -> &'static str {
        let is_unanswered = |(_, it): (_, &Setback)| matches!(it, Setback::Silence | Setback::Unreachable(_));
        if !self.race.setbacks().all(is_unanswered) {
            ""
        } else if self.ways.has_tunnel() {
            "; check the link's address, that the relay is running, and HTTPS_PROXY if this network needs a proxy"
        } else {
            "; check the link's address, that the relay is running, and that UDP is not blocked"
        }
    }
}

/// Watches the current link: for its welcome, for news, for a better way, and for its end.
pub(crate) fn follow_link(
    dialer: ResMut<Dialer>,
    mut membership: ResMut<Membership>,
    mut session: ResMut<SessionClock>,
    mut entropy: ResMut<Entropy>,
    mut lines: Lines,
) {
    let dialer = dialer.into_inner();
    let next_since = dialer.next_since();
    let Some(Current { attempt, link, reroute, has_joined: is_in }) =
        dialer.current.as_mut().filter(|_| !membership.is_over())
    else {
        return;
    };
    // A link that has joined outlives its tunnel, if it finds another way in time.
    let has_joined = *is_in;
    if let Err(setback) = if has_joined { hear(*link, Time::ZERO, &lines) } else { attempt.poll(&mut lines) }
    {
        return dialer.lose(setback, &mut membership, &mut lines, &mut entropy);
    }
    let Ok((_, inbox, mut outbox, path, _)) = lines.links.get_mut(*link) else { return };
    for message in &inbox.control {
        match message {
            &Control::Welcome { session_micros, can_publish } if !has_joined => {
                // In a move the clock is already better than this guess.
                if membership.connection != Connection::Connected {
                    session.offset =
                        session_micros.wrapping_sub((path.last_heard - path.min_rtt / 2).as_micros()) as i64;
                }
                dialer.since = next_since.max(Some(session_micros / 1000));
                (dialer.began, *is_in) = (dialer.began.or(dialer.since), true);
                (membership.connection, membership.can_publish) = (Connection::Connected, can_publish);
                membership.route = Some(dialer.ways.route(attempt.way, attempt.tunnel.as_ref()));
                lines.commands.entity(*link).insert((
                    Peer::Host,
                    Serves(membership.room),
                    ClockSync::default(),
                ));
            }
            Control::Pass { pass } if pass.len() <= MAX_PASS_BYTES => dialer.pass = Some(pass.clone()),
            Control::Relays { relays } => dialer.ways.learn(relays, attempt.way),
            Control::Move { relays, downlink } if dialer.moving.asked.is_none() => {
                dialer.ways.refer(readable(relays));
                dialer.moving.asked = Some(*downlink);
                outbox.control.push(Control::Moving);
            }
            _ => {}
        }
    }
    if !has_joined || !dialer.ways.has_tunnel() {
        return;
    }
    if dialer.ways.is_unresolved() && lines.clock.is_turn_of(*link, LATE_LOOKUP) {
        dialer.ways.refresh(lines.clock.now());
    }
    if reroute.run(attempt, *link, &dialer.ways, &mut lines) {
        let route = dialer.ways.route(attempt.way, attempt.tunnel.as_ref());
        tracing::info!(%route, "the call has moved");
        membership.route = Some(route);
    }
}

/// Seeks a relay while there is no current link, or one to move to.
pub(crate) fn dial(
    dialer: ResMut<Dialer>,
    mut membership: ResMut<Membership>,
    mut notices: ResMut<Notices>,
    mut entropy: ResMut<Entropy>,
    mut lines: Lines,
) {
    let dialer = dialer.into_inner();
    if membership.connection == Connection::Connecting && dialer.race.is_queueing() {
        notices.post(QUEUEING.to_owned(), lines.clock.now());
    } else {
        notices.withdraw(QUEUEING);
    }
    let is_moving = dialer.moving.is_seeking && dialer.moving.next.is_none();
    if (dialer.current.is_some() && !is_moving) || membership.is_over() {
        return;
    }
    let Some((attempt, link)) = dialer.race.run(&mut dialer.ways, &mut lines, &mut entropy) else {
        if !is_moving
            && !dialer.race.setbacks().any(|(_, setback)| dialer.end_on(setback, &mut membership))
            && let Some(failure) = dialer.failure(lines.clock.now())
        {
            membership.connection = Connection::Failed(failure);
        }
        return;
    };
    if let Ok((_, _, mut outbox, ..)) = lines.links.get_mut(link) {
        outbox.control.push(Control::Join {
            room: dialer.ways.link.room().to_owned(),
            token: dialer.ways.link.token().to_owned(),
            name: membership.name.clone(),
            key: membership.key.clone(),
            pass: dialer.pass.clone(),
            since: dialer.next_since(),
            began: dialer.began,
        });
        outbox.control.extend(dialer.moving.asked.map(|downlink| Control::Inherit { downlink }));
    }
    let place = if is_moving { &mut dialer.moving.next } else { &mut dialer.current };
    *place = Some(Current { attempt, link, reroute: Reroute::default(), has_joined: false });
}
