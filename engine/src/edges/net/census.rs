//! Who holds a node's connections, by address.
//!
//! Connecting takes no token, so strangers could fill every place. When a limit is reached, the
//! address with the most links that have not joined gives up its oldest to one that has fewer.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};

use bevy_ecs::prelude::*;
use tactus_components::Time;

/// An IPv4 address, or an IPv6 /64, since one customer has all of that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Origin(IpAddr);

impl From<SocketAddr> for Origin {
    fn from(address: SocketAddr) -> Self {
        Self(match address.ip().to_canonical() {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() & u128::MAX << 64).into(),
            address => address,
        })
    }
}

/// A link that has not joined.
#[derive(Clone, Copy)]
pub(super) struct Stranger {
    pub link: Entity,
    pub opened: Time,
    pub is_handshaking: bool,
    /// It will be refused once it can be told why, so it holds no place among the connections.
    pub is_refused: bool,
}

#[derive(Default)]
struct Holding {
    connections: usize,
    strangers: Vec<Stranger>,
}

#[derive(Default)]
pub(super) struct Census {
    pub connections: usize,
    pub handshakes: usize,
    origins: BTreeMap<Origin, Holding>,
}

impl Census {
    /// Counts a link, which has joined if there is no `stranger`.
    pub fn add(&mut self, origin: Origin, stranger: Option<Stranger>) {
        let holding = self.origins.entry(origin).or_default();
        let places = usize::from(stranger.is_none_or(|it| !it.is_refused));
        holding.connections += places;
        holding.strangers.extend(stranger);
        self.connections += places;
        self.handshakes += usize::from(stranger.is_some_and(|it| it.is_handshaking));
    }

    pub fn connections_from(&self, origin: Origin) -> usize {
        self.origins.get(&origin).map_or(0, |holding| holding.connections)
    }

    pub fn strangers_from(&self, origin: Origin) -> usize {
        self.origins.get(&origin).map_or(0, |holding| holding.strangers.len())
    }

    /// Takes out the link that should make way for a caller from `origin`, among those that
    /// `is_in_the_way`. There is none unless that leaves the places more evenly shared.
    pub fn displace(&mut self, origin: Origin, is_in_the_way: impl Fn(&Stranger) -> bool) -> Option<Entity> {
        let count = |holding: &Holding| holding.strangers.iter().filter(|it| is_in_the_way(it)).count();
        let own = self.origins.get(&origin).map_or(0, count);
        let most = self.origins.values_mut().max_by_key(|holding| count(holding));
        let holding = most.filter(|holding| count(holding) > own + 1)?;
        let candidates = holding.strangers.iter().enumerate().filter(|(_, it)| is_in_the_way(it));
        let (oldest, _) = candidates.min_by_key(|(_, it)| it.opened)?;
        let stranger = holding.strangers.swap_remove(oldest);
        holding.connections -= usize::from(!stranger.is_refused);
        self.connections -= usize::from(!stranger.is_refused);
        self.handshakes -= usize::from(stranger.is_handshaking);
        Some(stranger.link)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_ipv6_address_counts_with_its_64() {
        let origin = |address: &str| Origin::from(address.parse::<SocketAddr>().unwrap());
        assert_eq!(origin("[2001:db8:0:1::1]:1"), origin("[2001:db8:0:1:ffff::2]:2"));
        assert_ne!(origin("[2001:db8:0:1::1]:1"), origin("[2001:db8:0:2::1]:1"));
        assert_ne!(origin("192.0.2.1:1"), origin("192.0.2.2:1"));
    }
}
