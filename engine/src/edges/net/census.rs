//! Who holds a node's connections, by address. Those of a relay's other threads count too.
//!
//! Connecting takes no token, so strangers could fill every place. When a limit is reached, the
//! address with the most links that have not joined gives up its oldest to one that has fewer.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::sync::{Arc, Mutex};

use bevy_ecs::prelude::*;
use tactus_components::Time;

use crate::edges::threads::{ThisThread, lock};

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

/// One thread's links.
#[derive(Default)]
pub(super) struct Count {
    connections: usize,
    handshakes: usize,
    origins: BTreeMap<Origin, Holding>,
    /// Those that must make way, and why.
    displaced: Vec<(Entity, String)>,
}

impl Count {
    /// Counts a link, which has joined if there is no `stranger`.
    pub fn add(&mut self, origin: Origin, stranger: Option<Stranger>) {
        let holding = self.origins.entry(origin).or_default();
        let places = usize::from(stranger.is_none_or(|it| !it.is_refused));
        holding.connections += places;
        holding.strangers.extend(stranger);
        self.connections += places;
        self.handshakes += usize::from(stranger.is_some_and(|it| it.is_handshaking));
    }

    fn displace(&mut self, origin: Origin, is_in_the_way: impl Fn(&Stranger) -> bool) -> Option<Entity> {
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

/// Each thread's latest count.
#[derive(Clone)]
pub(crate) struct Counts(Arc<Mutex<Vec<Count>>>);

impl Counts {
    pub fn new(threads: usize) -> Self {
        Self(Arc::new(Mutex::new((0..threads).map(|_| Count::default()).collect())))
    }

    /// The connections of all the threads, as each last counted them.
    pub fn total(&self) -> usize {
        lock(&self.0).iter().map(|count| count.connections).sum()
    }
}

/// All the counts, as one thread sees them.
pub(super) struct Census {
    counts: Counts,
    thread: usize,
}

impl Census {
    pub fn new(own: Count, this: Option<&ThisThread>) -> Self {
        let (counts, thread) =
            this.map_or_else(|| (Counts::new(1), 0), |it| (it.all.connections.clone(), it.index));
        let census = Self { counts, thread };
        census.own(|count| *count = Count { displaced: std::mem::take(&mut count.displaced), ..own });
        census
    }

    pub fn add(&self, origin: Origin, stranger: Option<Stranger>) {
        self.own(|count| count.add(origin, stranger));
    }

    pub fn connections(&self) -> usize {
        self.sum(|count| count.connections)
    }

    pub fn handshakes(&self) -> usize {
        self.sum(|count| count.handshakes)
    }

    pub fn connections_from(&self, origin: Origin) -> usize {
        self.sum(|count| count.origins.get(&origin).map_or(0, |holding| holding.connections))
    }

    pub fn strangers_from(&self, origin: Origin) -> usize {
        self.sum(|count| count.origins.get(&origin).map_or(0, |holding| holding.strangers.len()))
    }

    /// Has a link make way for a caller from `origin`, among those that `is_in_the_way` on any one thread.
    /// None does unless that leaves the places more evenly shared.
    pub fn displace(&self, origin: Origin, is_in_the_way: impl Fn(&Stranger) -> bool, reason: &str) -> bool {
        lock(&self.counts.0).iter_mut().any(|count| {
            let link = count.displace(origin, &is_in_the_way);
            count.displaced.extend(link.map(|link| (link, reason.to_owned())));
            link.is_some()
        })
    }

    /// This thread's links that have been told to make way.
    pub fn take_displaced(&self) -> Vec<(Entity, String)> {
        self.own(|count| std::mem::take(&mut count.displaced))
    }

    fn own<T>(&self, act: impl FnOnce(&mut Count) -> T) -> T {
        act(&mut lock(&self.counts.0)[self.thread])
    }

    fn sum(&self, part: impl Fn(&Count) -> usize) -> usize {
        lock(&self.counts.0).iter().map(part).sum()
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

    #[test]
    fn strangers_on_one_thread_make_way_for_a_caller_on_another() {
        let all = crate::edges::threads::Threads::new(2, "A".repeat(43).parse().unwrap());
        let [near, far] =
            [0, 1].map(|index| Census::new(Count::default(), Some(&ThisThread { index, all: all.clone() })));
        let [crowd, caller] = [1, 2].map(|host| Origin::from(SocketAddr::from(([192, 0, 2, host], 1))));
        let links = [1, 2, 3].map(|index| Entity::from_raw_u32(index).unwrap());
        for (link, opened) in links.into_iter().zip([2, 1, 3].map(Time::from_millis)) {
            far.add(crowd, Some(Stranger { link, opened, is_handshaking: true, is_refused: false }));
        }
        assert_eq!([near.connections(), near.handshakes(), near.connections_from(crowd)], [3; 3]);
        assert_eq!([crowd, caller].map(|origin| near.displace(origin, |_| true, "full")), [false, true]);
        assert_eq!((near.connections(), near.take_displaced()), (2, Vec::new()));
        assert_eq!(far.take_displaced(), [(links[1], "full".to_owned())]);
    }
}
