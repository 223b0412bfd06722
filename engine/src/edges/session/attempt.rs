//! One attempt at a relay by one way: its tunnel if it needs one, and its handshake.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use bevy_ecs::prelude::*;
use bevy_ecs::system::SystemParam;
use tactus_components::{Awake, Clock, CloseCode, Inbox, Outbox, Path, Time};
use url::Url;

use super::setback::Setback;
use crate::edges::access::Pin;
use crate::edges::net::outside::Outside;
use crate::edges::net::tunnel::{Status, Tunnel};
use crate::edges::net::{Closed, Quic, Transport};

/// A host that has said nothing for this long is taken for gone. It is also the longest round trip.
pub(super) const SILENCE: Duration = Duration::from_secs(4);

/// For TCP, a proxy, TLS and the upgrade together.
const OPENING_TIME: Duration = Duration::from_secs(7);

/// A tunnel is kept this long after its last use, for the packets that are still in it.
const LINGER: Duration = Duration::from_secs(2);

/// A client's connections, for those who dial.
#[derive(SystemParam)]
pub(crate) struct Lines<'w, 's> {
    pub(super) clock: Res<'w, Clock>,
    pub(super) transport: ResMut<'w, Transport>,
    pub(super) awake: ResMut<'w, Awake>,
    pub(super) links: Query<
        'w,
        's,
        (&'static mut Quic, &'static Inbox, &'static mut Outbox, &'static Path, Option<&'static Closed>),
    >,
    pub(super) commands: Commands<'w, 's>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Way {
    Udp(SocketAddr),
    /// To the link's web port.
    Tunnel,
}

/// A tunnel that this client opens. It ends soon after it was last polled.
pub(super) struct OwnTunnel {
    tunnel: Arc<Tunnel>,
    began: Time,
    pub proxy: Option<String>,
}

impl OwnTunnel {
    pub fn open(outside: &dyn Outside, web: &Url, lines: &mut Lines) -> Self {
        let (tunnel, now) = (Tunnel::new(([0; 4], 0).into()), lines.clock.now());
        let tunnels = lines.transport.tunnels();
        tunnels.add(Arc::clone(&tunnel), now, now + LINGER);
        Self { proxy: outside.open(web, Arc::clone(&tunnel), tunnels.inlet()), tunnel, began: now }
    }

    /// Its address, once it is open.
    pub fn poll(&self, lines: &mut Lines) -> Result<Option<SocketAddr>, Setback> {
        let now = lines.clock.now();
        lines.transport.tunnels().keep(self.tunnel.address(), now + LINGER);
        match self.tunnel.status() {
            Status::Opening if now - self.began > OPENING_TIME => Err(Setback::Silence),
            Status::Opening => Ok(None),
            Status::Open => Ok(Some(self.tunnel.address())),
            Status::Ended(reason) => Err(Setback::Unreachable(reason)),
        }
    }
}

pub(super) struct Attempt {
    pub way: Way,
    pub pin: Pin,
    pub tunnel: Option<OwnTunnel>,
    /// Once it has been dialled: its link, and since when.
    link: Option<(Entity, Time)>,
}

pub(super) enum Progress {
    Waiting,
    Answered,
    /// The relay has proved that it holds the pin.
    Connected(Entity),
}

impl Attempt {
    pub const fn over_udp(address: SocketAddr, pin: Pin) -> Self {
        Self { way: Way::Udp(address), pin, tunnel: None, link: None }
    }

    pub const fn through(tunnel: OwnTunnel, pin: Pin) -> Self {
        Self { way: Way::Tunnel, pin, tunnel: Some(tunnel), link: None }
    }

    /// Moves it along. The first call dials. After an error it is over, and its link is closed.
    pub fn poll(&mut self, lines: &mut Lines) -> Result<Progress, Setback> {
        let address = match (self.way, &self.tunnel) {
            (Way::Udp(address), _) => Ok(Some(address)),
            (Way::Tunnel, tunnel) => tunnel.as_ref().map_or(Ok(None), |tunnel| tunnel.poll(lines)),
        };
        let progress = match (self.link, address) {
            // What the relay said last is worth more than that the tunnel then closed.
            (Some((link, since)), address) => hear(link, since, lines).and_then(|it| address.and(Ok(it))),
            (None, Ok(Some(address))) => self.dial(address, lines).map(|()| Progress::Waiting),
            (None, address) => address.map(|_| Progress::Waiting),
        };
        progress.inspect_err(|_| self.hang_up(lines))
    }

    fn dial(&mut self, address: SocketAddr, lines: &mut Lines) -> Result<(), Setback> {
        let now = lines.clock.now();
        let link = lines.transport.dial_movable(address, self.pin, now, &mut lines.commands);
        let link = link.map_err(|error| Setback::Unreachable(error.to_string()))?;
        lines.awake.sending.push(link);
        self.link = Some((link, now));
        Ok(())
    }

    pub fn hang_up(&self, lines: &mut Lines) {
        if let Some((link, _)) = self.link {
            hang_up(link, lines);
        }
    }
}

/// How it stands with a link that was dialled at `since`.
pub(super) fn hear(link: Entity, since: Time, lines: &Lines) -> Result<Progress, Setback> {
    let (quic, _, _, path, closed) = lines.links.get(link).or(Err(Setback::Silence))?;
    if let Some(Closed(error)) = closed {
        Err(Setback::of(error))
    } else if lines.clock.now() - path.last_heard.max(since) > SILENCE {
        Err(Setback::Silence)
    } else if !quic.connection.is_handshaking() {
        Ok(Progress::Connected(link))
    } else {
        Ok(if path.last_heard > since { Progress::Answered } else { Progress::Waiting })
    }
}

pub(super) fn hang_up(link: Entity, lines: &mut Lines) {
    // It may have been dialled on this tick, and not be in the world yet.
    lines.commands.queue(move |world: &mut World| {
        if let Some(mut outbox) = world.get_mut::<Outbox>(link) {
            outbox.close(CloseCode::Left, "no answer");
        }
    });
}
