//! A client's way into its room, and back in after its link is lost.

use std::net::SocketAddr;
use std::time::Duration;

use bevy_ecs::prelude::*;
use quinn_proto::{ConnectionError, TransportErrorCode};
use tactus_components::{
    Awake, Clock, CloseCode, Control, Inbox, Link, Outbox, Path, Peer, RelayAddress, Serves, SessionClock,
    Time,
};
use tactus_systems::roster::plain_name;
use tactus_systems::sync::ClockSync;

use crate::edges::access::{CallLink, Pin, is_wrong_pin};
use crate::edges::net::{Closed, Transport};
use crate::edges::platform::Entropy;
use crate::edges::session::{Connection, Membership};

/// A host that has said nothing for this long is taken for gone.
const SILENCE: Duration = Duration::from_secs(4);

/// An attempt that has had no answer by now makes way for the next.
const ATTEMPT: Duration = Duration::from_millis(1400);

/// How long to try before giving up: for a first answer, and to get back into a call.
const FIRST_PATIENCE: Duration = Duration::from_secs(4);
const RETURN_PATIENCE: Duration = Duration::from_secs(600);

/// The pause after a failed round of attempts doubles between these, and is then spread at random
/// so that a relay's clients don't all come back at once.
const FIRST_BACKOFF: Duration = Duration::from_millis(100);
const LONGEST_BACKOFF: Duration = Duration::from_secs(2);

const MAX_ALTERNATES: usize = 16;

#[derive(Resource)]
pub(crate) struct Dialer {
    link: CallLink,
    /// The addresses of the link's own relay, and then those of the others in its cluster.
    routes: Vec<(SocketAddr, Pin)>,
    own_routes: usize,
    route: usize,
    current: Option<Entity>,
    failures: u32,
    next_attempt: Time,
    /// When the search for a relay began.
    since: Time,
}

impl Dialer {
    pub fn new(link: CallLink, pin: Pin, addresses: &[SocketAddr]) -> Self {
        let routes: Vec<_> = addresses.iter().map(|address| (*address, pin)).collect();
        let own_routes = routes.len();
        Self {
            link,
            routes,
            own_routes,
            route: 0,
            current: None,
            failures: 0,
            next_attempt: Time::ZERO,
            since: Time::ZERO,
        }
    }

    fn learn(&mut self, relays: &[RelayAddress]) {
        let in_use = self.routes.get(self.route).copied();
        self.routes.truncate(self.own_routes);
        let offered =
            relays.iter().filter_map(|relay| Some((relay.address.parse().ok()?, relay.pin.parse().ok()?)));
        for route in in_use.into_iter().chain(offered.take(MAX_ALTERNATES)) {
            if !self.routes.contains(&route) {
                self.routes.push(route);
            }
        }
        self.route = self.routes.iter().position(|route| Some(*route) == in_use).unwrap_or(0);
    }

    fn retry(&mut self, membership: &mut Membership, now: Time, entropy: &mut Entropy) {
        if membership.connection == Connection::Connected {
            (membership.connection, self.since, self.failures) = (Connection::Reconnecting, now, 0);
        }
        let rounds = self.failures / self.routes.len().max(1) as u32;
        let backoff = FIRST_BACKOFF.saturating_mul(1 << rounds.min(8)).min(LONGEST_BACKOFF);
        self.next_attempt = now + backoff.mul_f32(f32::from(entropy.bytes::<1>()[0]) / 255.0);
        (self.current, self.failures) = (None, self.failures + 1);
        self.route = (self.route + 1) % self.routes.len().max(1);
    }

    fn place(&self) -> String {
        let host = self.link.host();
        if host.contains(':') {
            format!("[{host}]:{}", self.link.port())
        } else {
            format!("{host}:{}", self.link.port())
        }
    }

    /// How the call ends after `error`, or `None` to dial again.
    fn ending(&self, error: &ConnectionError, membership: &mut Membership) -> Option<Connection> {
        let is_first = membership.connection == Connection::Connecting;
        let place = self.place();
        let failure = match error {
            ConnectionError::ApplicationClosed(close) => {
                let reason: String =
                    plain_name(&String::from_utf8_lossy(&close.reason)).chars().take(300).collect();
                let is = |code: CloseCode| close.error_code.into_inner() == code as u64;
                if is(CloseCode::Left) && !is_first {
                    membership.farewell = Some(reason);
                    return Some(Connection::Left);
                }
                let is_final = is(CloseCode::Refused) || is(CloseCode::Replaced) || is(CloseCode::Violation);
                (is_final || is_first).then(|| format!("{place} refused: {reason}"))?
            }
            // Among several relays, one whose address has changed hands must not end the call.
            error if is_wrong_pin(error) && (is_first || self.routes.len() == self.own_routes) => {
                format!("{place} does not hold the certificate that the link's pin names; ask for a new link")
            }
            ConnectionError::ConnectionClosed(close)
                if is_first && close.error_code == TransportErrorCode::CONNECTION_REFUSED =>
            {
                format!("{place} refused: too many callers at once (limit handshakes); try again shortly")
            }
            ConnectionError::ConnectionClosed(_)
            | ConnectionError::TransportError(_)
            | ConnectionError::VersionMismatch
                if is_first =>
            {
                format!(
                    "{place} is not a Tactus relay that this version can talk to; check the link's address"
                )
            }
            _ => return None,
        };
        Some(Connection::Failed(failure))
    }
}

/// Watches the current link: for its welcome, for news of other relays, and for its end.
pub(crate) fn follow_link(
    clock: Res<Clock>,
    mut dialer: ResMut<Dialer>,
    mut membership: ResMut<Membership>,
    mut session: ResMut<SessionClock>,
    mut entropy: ResMut<Entropy>,
    mut links: Query<(&Link, &Inbox, &mut Outbox, &Path, Has<Peer>, Option<&Closed>)>,
    mut commands: Commands,
) {
    let now = clock.now();
    let Some(entity) = dialer.current.filter(|_| !membership.is_over()) else { return };
    let Ok((link, inbox, mut outbox, path, has_joined, closed)) = links.get_mut(entity) else { return };
    if let Some(Closed(error)) = closed {
        match dialer.ending(error, &mut membership) {
            Some(ending) => membership.connection = ending,
            None => dialer.retry(&mut membership, now, &mut entropy),
        }
        return;
    }
    for message in &inbox.control {
        match message {
            &Control::Welcome { session_micros, can_publish } if !has_joined => {
                session.offset =
                    session_micros.wrapping_sub((path.last_heard - path.min_rtt / 2).as_micros()) as i64;
                (membership.connection, membership.can_publish) = (Connection::Connected, can_publish);
                commands.entity(entity).insert((Peer::Host, Serves(membership.room), ClockSync::default()));
            }
            Control::Relays { relays } => dialer.learn(relays),
            _ => {}
        }
    }
    let has_answered = path.last_heard > link.opened();
    let is_lost = if has_answered { now - path.last_heard > SILENCE } else { now - link.opened() > ATTEMPT };
    if is_lost {
        outbox.close(CloseCode::Left, "no answer");
        dialer.retry(&mut membership, now, &mut entropy);
    }
    if !has_answered && membership.connection == Connection::Connecting && now - dialer.since > FIRST_PATIENCE
    {
        let advice = "check the link's address, that the relay is running, and that UDP is not blocked";
        membership.connection = Connection::Failed(format!("no answer from {}; {advice}", dialer.place()));
    }
}

pub(crate) fn dial(
    clock: Res<Clock>,
    mut dialer: ResMut<Dialer>,
    mut membership: ResMut<Membership>,
    mut transport: ResMut<Transport>,
    mut awake: ResMut<Awake>,
    mut commands: Commands,
) {
    let now = clock.now();
    if dialer.current.is_some() || membership.is_over() || now < dialer.next_attempt {
        return;
    }
    let patience =
        if membership.connection == Connection::Connecting { 4 * FIRST_PATIENCE } else { RETURN_PATIENCE };
    let Some(&(address, pin)) = dialer.routes.get(dialer.route).filter(|_| now - dialer.since <= patience)
    else {
        membership.connection =
            Connection::Failed(format!("lost {} and could not get back; check the network", dialer.place()));
        return;
    };
    match transport.dial(address, pin, now, &mut commands) {
        Ok(link) => {
            let (room, token) = (dialer.link.room().to_owned(), dialer.link.token().to_owned());
            let join =
                Control::Join { room, token, name: membership.name.clone(), key: membership.key.clone() };
            commands.entity(link).insert(Outbox { control: vec![join], ..Outbox::default() });
            awake.sending.push(link);
            dialer.current = Some(link);
        }
        // A bad address among the alternates is only passed over.
        Err(_) if dialer.route >= dialer.own_routes => {
            dialer.route = (dialer.route + 1) % dialer.routes.len()
        }
        Err(error) => {
            membership.connection =
                Connection::Failed(format!("cannot dial {}: {error}; check the link", dialer.place()))
        }
    }
}
