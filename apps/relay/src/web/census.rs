//! Who is connected to the web port, and who must go when it is crowded.
//!
//! A stranger is a connection that carries no admitted link yet. A newcomer takes the place of the
//! oldest stranger from the address that has the most, so idle connections keep nobody out, and a
//! call is never ended to make room.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tokio::sync::Notify;

use super::limits::Limits;
use super::metrics::Metrics;

/// An IPv4 address or an IPv6 /64. `None` stands for trusted proxies, until they say who is calling.
type Origin = Option<IpAddr>;

#[derive(Clone)]
pub struct Census(Arc<Mutex<Counts>>);

struct Counts {
    most_connections: usize,
    most_strangers: usize,
    most_per_origin: usize,
    next_id: u64,
    tunnels: usize,
    strangers: HashMap<u64, Origin>,
    /// Oldest first. No map is empty.
    by_origin: HashMap<Origin, BTreeMap<u64, Arc<Notify>>>,
    metrics: Arc<Metrics>,
}

/// One connection's place. Dropping it gives the place up.
pub struct Place {
    census: Census,
    id: u64,
    is_tunnel: bool,
    /// Notified when the connection must close.
    pub evicted: Arc<Notify>,
}

impl Census {
    pub fn new(limits: &Limits, most_connections: usize, metrics: Arc<Metrics>) -> Self {
        Self(Arc::new(Mutex::new(Counts {
            most_connections,
            most_strangers: limits.strangers,
            most_per_origin: limits.strangers_per_address,
            next_id: 0,
            tunnels: 0,
            strangers: HashMap::new(),
            by_origin: HashMap::new(),
            metrics,
        })))
    }

    /// `None` if calls take every place. A trusted proxy has no `address`.
    pub fn enter(&self, address: Option<IpAddr>) -> Option<Place> {
        let mut counts = self.lock();
        let room = counts.most_connections.checked_sub(counts.tunnels).filter(|room| *room > 0)?;
        let (id, evicted) = (counts.next_id, Arc::new(Notify::new()));
        counts.next_id += 1;
        counts.add(id, address.map(origin), evicted.clone());
        if counts.strangers.len() > counts.most_strangers.min(room) {
            let ranked =
                counts.by_origin.iter().map(|(origin, all)| (all.len(), Reverse(all.keys().next()), origin));
            if let Some((_, _, &busiest)) = ranked.max() {
                counts.evict_oldest(busiest);
            }
        }
        Some(Place { census: self.clone(), id, is_tunnel: false, evicted })
    }

    fn lock(&self) -> MutexGuard<'_, Counts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Counts {
    fn add(&mut self, id: u64, origin: Origin, evicted: Arc<Notify>) {
        self.strangers.insert(id, origin);
        self.metrics.strangers.inc();
        let neighbours = self.by_origin.entry(origin).or_default();
        neighbours.insert(id, evicted);
        if origin.is_some() && neighbours.len() > self.most_per_origin {
            self.evict_oldest(origin);
        }
    }

    fn remove(&mut self, id: u64) -> Option<Arc<Notify>> {
        let origin = self.strangers.remove(&id)?;
        self.metrics.strangers.dec();
        let neighbours = self.by_origin.get_mut(&origin)?;
        let evicted = neighbours.remove(&id);
        if neighbours.is_empty() {
            self.by_origin.remove(&origin);
        }
        evicted
    }

    fn evict_oldest(&mut self, origin: Origin) {
        let oldest = self.by_origin.get(&origin).and_then(|all| all.keys().next().copied());
        if let Some(evicted) = oldest.and_then(|id| self.remove(id)) {
            evicted.notify_one();
        }
    }
}

impl Place {
    /// Counts the connection under the address that its request turned out to come from.
    pub fn identify(&self, address: IpAddr) {
        let mut counts = self.census.lock();
        if let Some(evicted) = counts.remove(self.id) {
            counts.add(self.id, Some(origin(address)), evicted);
        }
    }

    /// From now on the connection carries a call, and keeps its place.
    pub fn admit(&mut self) {
        let mut counts = self.census.lock();
        if counts.remove(self.id).is_some() {
            self.is_tunnel = true;
            counts.tunnels += 1;
            counts.metrics.tunnels.inc();
            counts.metrics.admitted.inc();
        }
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        let mut counts = self.census.lock();
        counts.remove(self.id);
        if self.is_tunnel {
            counts.tunnels -= 1;
            counts.metrics.tunnels.dec();
        }
    }
}

fn origin(address: IpAddr) -> IpAddr {
    match address {
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() & u128::MAX << 64).into(),
        address => address,
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;

    use super::*;

    fn census(connections: usize, strangers: usize, per_address: usize) -> Census {
        let mut limits = Limits::default();
        (limits.strangers, limits.strangers_per_address) = (strangers, per_address);
        Census::new(&limits, connections, Arc::new(Metrics::new().unwrap()))
    }

    fn enter<const N: usize>(census: &Census, addresses: [&str; N]) -> [Place; N] {
        addresses.map(|address| census.enter(address.parse().ok()).unwrap())
    }

    fn evicted<const N: usize>(places: &[Place; N]) -> [bool; N] {
        places.each_ref().map(|place| pin!(place.evicted.notified()).enable())
    }

    #[test]
    fn an_address_over_its_limit_loses_its_own_oldest() {
        let places = enter(&census(9, 9, 2), ["192.0.2.1", "2001:db8::1", "2001:db8::2", "2001:db8::3"]);
        assert_eq!(evicted(&places), [false, true, false, false]);
    }

    #[test]
    fn a_crowded_port_closes_the_oldest_of_the_busiest_address() {
        let addresses = ["192.0.2.1", "192.0.2.2", "192.0.2.2", "192.0.2.3"];
        assert_eq!(evicted(&enter(&census(9, 3, 9), addresses)), [false, true, false, false]);
        assert_eq!(evicted(&enter(&census(9, 1, 9), ["192.0.2.2", "192.0.2.1"])), [true, false]);
    }

    #[test]
    fn a_call_keeps_its_place_until_it_ends() {
        let census = census(2, 9, 9);
        let mut calls = enter(&census, ["192.0.2.1"]);
        calls[0].admit();
        let mut later = enter(&census, ["192.0.2.1", "192.0.2.1"]);
        assert_eq!((evicted(&calls), evicted(&later)), ([false], [true, false]));
        later[1].admit();
        assert!(census.enter(None).is_none());

        drop((calls, later));
        let counts = census.lock();
        assert!(counts.tunnels == 0 && counts.strangers.is_empty() && counts.by_origin.is_empty());
        assert_eq!((counts.metrics.tunnels.get(), counts.metrics.strangers.get()), (0, 0));
    }

    #[test]
    fn callers_behind_a_proxy_count_under_their_own_addresses() {
        let places = enter(&census(9, 9, 1), ["proxy"; 3]);
        assert_eq!(evicted(&places), [false; 3]);
        for (place, address) in places.iter().zip(["192.0.2.1", "192.0.2.2", "192.0.2.2"]) {
            place.identify(address.parse().unwrap());
        }
        assert_eq!(evicted(&places), [false, true, false]);
    }
}
