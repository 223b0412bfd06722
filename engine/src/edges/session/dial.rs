//! A client's way into its room, and back in after its link is lost.

use std::net::SocketAddr;
use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{ClockSync, Control, Peer, Serves, SessionClock, Time};

use super::attempt::{Attempt, Lines, hear};
use super::race::Race;
use super::reroute::Reroute;
use super::setback::Setback;
use super::ways::Ways;
use super::{Connection, Membership};
use crate::edges::access::{CallLink, Pin};
use crate::edges::net::outside::Outside;
use crate::edges::platform::Entropy;

/// How long to try to get back into a call.
const RETURN_PATIENCE: Duration = Duration::from_secs(600);

/// A path that lets only some packets through keeps a race going. A newcomer waits no longer than this.
const JOIN_PATIENCE: Duration = Duration::from_secs(20);

/// A call may begin over TCP before its relay's name resolves. UDP needs the address, so the lookup
/// is seen to this often.
const LATE_LOOKUP: Duration = Duration::from_secs(4);

/// A longer pass is not kept, since it would make the next join too long.
const MAX_PASS_BYTES: usize = 4096;

#[derive(Resource)]
pub(crate) struct Dialer {
    ways: Ways,
    /// It rests while there is a current link, and goes on if that one is turned away.
    race: Race,
    current: Option<Current>,
    pass: Option<String>,
    /// When this client last joined, as [`tactus_components::Participant::since`] has it.
    since: Option<u64>,
}

/// The link that has asked to join.
struct Current {
    attempt: Attempt,
    link: Entity,
    reroute: Reroute,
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
        Self { race: Race::new(&ways, Time::ZERO, None), ways, current: None, pass: None, since: None }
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
        let Some(Current { attempt, mut reroute, .. }) = self.current.take() else { return };
        let now = lines.clock.now();
        attempt.hang_up(lines);
        reroute.stop(lines);
        membership.route = None;
        if self.end_on(&setback, membership) {
            return;
        }
        if membership.connection == Connection::Connected {
            membership.connection = Connection::Reconnecting;
            self.race = Race::again(&self.ways, attempt.way, now, entropy);
        } else {
            self.race.note_winner(&attempt, setback, now, entropy);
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
            let is_over = race.is_exhausted(ways, now) || now - race.began > JOIN_PATIENCE;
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
    let Some(Current { attempt, link, reroute }) = dialer.current.as_mut().filter(|_| !membership.is_over())
    else {
        return;
    };
    // A link that has joined outlives its tunnel, if it finds another way in time.
    let has_joined = membership.connection == Connection::Connected;
    if let Err(setback) = if has_joined { hear(*link, Time::ZERO, &lines) } else { attempt.poll(&mut lines) }
    {
        return dialer.lose(setback, &mut membership, &mut lines, &mut entropy);
    }
    let Ok((_, inbox, _, path, _)) = lines.links.get(*link) else { return };
    for message in &inbox.control {
        match message {
            &Control::Welcome { session_micros, can_publish } if !has_joined => {
                session.offset =
                    session_micros.wrapping_sub((path.last_heard - path.min_rtt / 2).as_micros()) as i64;
                dialer.since = next_since.max(Some(session_micros / 1000));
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

/// Seeks a relay while there is no current link.
pub(crate) fn dial(
    dialer: ResMut<Dialer>,
    mut membership: ResMut<Membership>,
    mut entropy: ResMut<Entropy>,
    mut lines: Lines,
) {
    let dialer = dialer.into_inner();
    if dialer.current.is_some() || membership.is_over() {
        return;
    }
    let Some((attempt, link)) = dialer.race.run(&mut dialer.ways, &mut lines, &mut entropy) else {
        if !dialer.race.setbacks().any(|(_, setback)| dialer.end_on(setback, &mut membership))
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
        });
    }
    dialer.current = Some(Current { attempt, link, reroute: Reroute::default() });
}
