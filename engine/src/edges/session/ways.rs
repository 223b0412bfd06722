//! The ways to a relay that a client knows: its link's, its resolver's and its cluster's.

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use crossbeam_channel::Receiver;
use tactus_components::{RelayAddress, Time};
use url::Url;

use super::Route;
use super::attempt::{Lines, OwnTunnel, Way};
use crate::edges::access::{CallLink, Pin};
use crate::edges::net::outside::{LOOKUP_TIME, Outside};
use crate::edges::net::tunnel::place_of;

/// While a relay is sought, its name is looked up again this often.
const LOOKUP_PERIOD: Duration = Duration::from_secs(3);

const MAX_OTHER_RELAYS: usize = 16;

pub(super) struct Ways {
    pub link: CallLink,
    pin: Pin,
    /// Without it, only the addresses that were given are dialled.
    outside: Option<Box<dyn Outside>>,
    web: Option<Url>,
    /// Those of the link's host.
    addresses: Vec<SocketAddr>,
    other_relays: Vec<(SocketAddr, Pin)>,
    /// Those that a relay has sent this client to, which come before all else.
    referred: Vec<(SocketAddr, Pin)>,
    lookup: Option<Receiver<Vec<SocketAddr>>>,
    looked_up: Option<Time>,
}

impl Ways {
    pub fn new(
        link: CallLink,
        pin: Pin,
        mut addresses: Vec<SocketAddr>,
        outside: Option<Box<dyn Outside>>,
    ) -> Self {
        if addresses.is_empty() {
            addresses.extend(link.host().parse().map(|ip| SocketAddr::new(ip, link.port())));
        }
        let web = link.web_url().filter(|_| outside.is_some());
        let looked_up = (!addresses.is_empty()).then_some(Time::ZERO);
        Self {
            link,
            pin,
            outside,
            web,
            addresses,
            other_relays: Vec::new(),
            referred: Vec::new(),
            lookup: None,
            looked_up,
        }
    }

    /// The UDP addresses of the link's own relay, best first.
    pub fn own(&self) -> impl Iterator<Item = (SocketAddr, Pin)> {
        // Whoever points an invitation at a proxy on loopback means the call to go through it.
        let is_proxied = self.addresses.first().is_some_and(|first| first.ip().is_loopback());
        let is_usable =
            move |it: &&SocketAddr| self.outside.is_some() && (!is_proxied || it.ip().is_loopback());
        let alternates = self.link.alternates().iter().filter(is_usable);
        self.addresses.iter().chain(alternates).map(|address| (*address, self.pin))
    }

    /// Best first. One may be there twice.
    pub fn all(&self) -> impl Iterator<Item = (Way, Pin)> {
        let udp = self.referred.iter().copied().chain(self.own()).chain(self.other_relays.iter().copied());
        udp.map(|(address, pin)| (Way::Udp(address), pin))
            .chain(self.web.iter().map(|_| (Way::Tunnel, self.pin)))
    }

    pub const fn has_tunnel(&self) -> bool {
        self.web.is_some()
    }

    pub const fn has_other_relays(&self) -> bool {
        !self.other_relays.is_empty() || !self.referred.is_empty()
    }

    /// Whether the link's host is a name for which no address is known.
    pub const fn is_unresolved(&self) -> bool {
        self.addresses.is_empty()
    }

    pub fn open_tunnel(&self, lines: &mut Lines) -> Option<OwnTunnel> {
        Some(OwnTunnel::open(self.outside.as_deref()?, self.web.as_ref()?, lines))
    }

    /// Takes a new list of the cluster's other relays. A relay never lists itself, so `in_use` stays.
    pub fn learn(&mut self, relays: &[RelayAddress], in_use: Way) {
        self.other_relays.append(&mut self.referred);
        self.other_relays.retain(|(address, _)| Way::Udp(*address) == in_use);
        self.other_relays.truncate(1);
        self.other_relays.extend(readable(relays).take(MAX_OTHER_RELAYS));
    }

    /// Puts `relays` first. Those named before stay, so that two full relays can't pass a client to and fro.
    pub fn refer(&mut self, relays: impl Iterator<Item = (SocketAddr, Pin)>) {
        let mut referred: Vec<_> = relays.take(MAX_OTHER_RELAYS).collect();
        self.referred.retain(|earlier| !referred.contains(earlier));
        referred.append(&mut self.referred);
        referred.truncate(MAX_OTHER_RELAYS);
        self.referred = referred;
    }

    /// Keeps the addresses of a name fresh. Returns whether they have just changed.
    pub fn refresh(&mut self, now: Time) -> bool {
        let (host, port) = (self.link.host(), self.link.port());
        let Some(outside) = self.outside.as_ref().filter(|_| host.parse::<IpAddr>().is_err()) else {
            return false;
        };
        if self.lookup.is_none() && self.looked_up.is_none_or(|last| now - last >= LOOKUP_PERIOD) {
            (self.lookup, self.looked_up) = (Some(outside.look_up(host, port)), Some(now));
        }
        let found = match self.lookup.as_ref().map(Receiver::try_recv) {
            Some(Err(error)) if error.is_empty() => return false,
            answer => answer.and_then(Result::ok).unwrap_or_default(),
        };
        self.lookup = None;
        // An outage takes the resolver with it, and the old addresses are then the best guess.
        !found.is_empty() && std::mem::replace(&mut self.addresses, found) != self.addresses
    }

    pub fn is_looking_up(&self, now: Time) -> bool {
        self.lookup.is_some() && self.looked_up.is_some_and(|began| now - began < LOOKUP_TIME)
    }

    /// How `way` is named to the user.
    pub fn place(&self, way: Way) -> String {
        match way {
            Way::Udp(address)
                if self.addresses.contains(&address) && self.link.host().parse::<IpAddr>().is_err() =>
            {
                format!("{} ({})", self.link.place(), address.ip())
            }
            way => self.route(way, None).address,
        }
    }

    pub fn route(&self, way: Way, tunnel: Option<&OwnTunnel>) -> Route {
        let address = match way {
            Way::Udp(address) => address.to_string(),
            Way::Tunnel => self.web.as_ref().map(place_of).unwrap_or_default(),
        };
        Route { is_tunnelled: way == Way::Tunnel, address, proxy: tunnel.and_then(|it| it.proxy.clone()) }
    }
}

pub(super) fn readable(relays: &[RelayAddress]) -> impl Iterator<Item = (SocketAddr, Pin)> {
    relays.iter().filter_map(|it| Some((it.address.parse().ok()?, it.pin.parse().ok()?)))
}
