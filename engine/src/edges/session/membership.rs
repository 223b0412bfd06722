//! A client's own standing in its call.

use std::fmt;
use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{MediaKind, ParticipantId, Time};

use crate::edges::access::Secret;

/// How a client stands with its relay.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Connection {
    /// The client has not been admitted yet.
    #[default]
    Connecting,
    /// The client is in the call.
    Connected,
    /// The link was lost, and the client is dialling again.
    Reconnecting,
    /// The user left, or the host ended the call.
    Left,
    /// The call is over for this reason, in one line for the user.
    Failed(String),
}

/// Which way a call goes. `Display` says it in words, such as `UDP to 192.0.2.1:4433`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Route {
    /// It goes over TCP, through the relay's web port, and not over UDP.
    pub is_tunnelled: bool,
    /// The relay's `HOST:PORT`.
    pub address: String,
    /// The `HOST:PORT` of the HTTP proxy that the tunnel goes through.
    pub proxy: Option<String>,
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} to {}", if self.is_tunnelled { "TCP" } else { "UDP" }, self.address)?;
        self.proxy.iter().try_for_each(|proxy| write!(f, " through the proxy {proxy}"))
    }
}

#[derive(Resource)]
pub(crate) struct Membership {
    pub room: Entity,
    pub room_name: String,
    pub me: Entity,
    pub id: ParticipantId,
    pub name: String,
    /// Proves on a later join that this is the same participant.
    pub key: String,
    pub secret: Option<Secret>,
    pub connection: Connection,
    /// Present while a client that dials is in the call.
    pub route: Option<Route>,
    pub can_publish: bool,
    /// The kinds of stream that policing has closed, why and when. They wait for their ban to end.
    pub closed: Vec<(MediaKind, String, Time)>,
    /// What the host said on ending the call.
    pub farewell: Option<String>,
}

impl Membership {
    pub const fn is_over(&self) -> bool {
        matches!(self.connection, Connection::Left | Connection::Failed(_))
    }

    pub fn may_publish(&self, kind: MediaKind) -> bool {
        self.connection == Connection::Connected
            && self.can_publish
            && self.closed.iter().all(|(closed, ..)| *closed != kind)
    }
}

/// Passing news for the user.
#[derive(Resource, Default)]
pub(crate) struct Notices(Vec<(String, Time)>);

impl Notices {
    const SHOWN_FOR: Duration = Duration::from_secs(15);
    const MAX: usize = 8;

    pub fn post(&mut self, text: String, now: Time) {
        self.withdraw(&text);
        if self.0.len() == Self::MAX {
            self.0.remove(0);
        }
        self.0.push((text, now));
    }

    pub fn withdraw(&mut self, text: &str) {
        self.0.retain(|(other, _)| other != text);
    }

    pub fn current(&self, now: Time) -> impl Iterator<Item = String> + '_ {
        self.0.iter().filter(move |(_, posted)| now - *posted < Self::SHOWN_FOR).map(|(text, _)| text.clone())
    }
}

/// The view has changed since it was last taken.
#[derive(Resource, Default)]
pub(crate) struct Redraw(pub bool);
