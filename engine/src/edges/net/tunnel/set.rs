//! A node's tunnels: how they reach it, how many it takes, and how long each is kept.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::task::Waker;
use std::time::{Duration, Instant};

use bevy_ecs::prelude::*;
use tactus_components::{Clock, Counters, DropReason, Limits, Path, Peer, Time};
use tokio::sync::mpsc;

use super::Tunnel;
use crate::edges::net::census::Origin;
use crate::edges::net::{Arriving, Packet, Quic, Transport};
use crate::edges::platform::Edge;

/// What all carriers together may have waiting for the node. Beyond it they stop reading, in turn.
const MAX_WAITING: usize = 4096;

/// Tunnels beyond a limit on connections, so that a caller can still be told of that limit.
const SPARE: usize = 16;

/// How often it is checked which tunnels are in use.
const PERIOD_TICKS: u64 = 25;

enum Arrival {
    Tunnel(Arc<Tunnel>),
    Packet(Packet),
}

/// The way into a node, for carriers and for the relay's other threads.
#[derive(Clone)]
pub(crate) struct Inlet {
    sender: mpsc::Sender<Arrival>,
    waker: Waker,
    epoch: Instant,
}

/// Where a carrier leaves the packets that it brings.
pub(super) trait Intake {
    /// Returns false if the node has stopped.
    async fn deliver(&self, tunnel: &Tunnel, packet: &[u8]) -> bool;

    /// Returns once the node has stopped.
    async fn closed(&self);
}

impl Intake for Inlet {
    async fn deliver(&self, tunnel: &Tunnel, packet: &[u8]) -> bool {
        self.send(Arrival::Packet(tunnel.packet(Time::ZERO + self.epoch.elapsed(), packet))).await
    }

    async fn closed(&self) {
        self.sender.closed().await;
    }
}

impl Inlet {
    /// Hands over a tunnel that a caller has opened. Returns false if the node has stopped.
    pub(super) async fn offer(&self, tunnel: Arc<Tunnel>) -> bool {
        self.send(Arrival::Tunnel(tunnel)).await
    }

    /// Takes a packet that another thread has had since `at`. Returns false if there is no room for it.
    pub fn hand_over(&self, at: Instant, packet: Packet) -> bool {
        let packet = Packet { at: Time::ZERO + at.saturating_duration_since(self.epoch), ..packet };
        self.sender.try_send(Arrival::Packet(packet)).inspect(|()| self.waker.wake_by_ref()).is_ok()
    }

    async fn send(&self, arrival: Arrival) -> bool {
        self.sender.send(arrival).await.inspect(|()| self.waker.wake_by_ref()).is_ok()
    }
}

struct Held {
    tunnel: Arc<Tunnel>,
    /// It is ended then, unless it is kept.
    until: Time,
}

impl Drop for Held {
    fn drop(&mut self) {
        self.tunnel.end("the tunnel is no longer in use");
    }
}

pub(crate) struct TunnelSet {
    held: BTreeMap<SocketAddr, Held>,
    by_origin: BTreeMap<Origin, usize>,
    inlet: Inlet,
    arrivals: mpsc::Receiver<Arrival>,
}

impl TunnelSet {
    pub fn new(edge: &Edge) -> Self {
        let (sender, arrivals) = mpsc::channel(MAX_WAITING);
        let inlet = Inlet { sender, waker: edge.waker.clone(), epoch: edge.epoch };
        Self { held: BTreeMap::new(), by_origin: BTreeMap::new(), inlet, arrivals }
    }

    pub fn inlet(&self) -> Inlet {
        self.inlet.clone()
    }

    pub fn get(&self, address: SocketAddr) -> Option<&Tunnel> {
        self.held.get(&address).map(|held| &*held.tunnel)
    }

    /// Takes in what the carriers have brought.
    pub fn collect(&mut self, now: Time, limits: &Limits, arriving: &mut Arriving) {
        for _ in 0..MAX_WAITING {
            match self.arrivals.try_recv() {
                Ok(Arrival::Tunnel(tunnel)) => self.accept(tunnel, now, limits),
                Ok(Arrival::Packet(packet)) => arriving.push(Packet { at: packet.at.min(now), ..packet }),
                Err(_) => break,
            }
        }
    }

    /// Takes a caller's tunnel, within the limits. When all places are taken, or all those of its address,
    /// the oldest of them that has never carried an admitted link makes way.
    pub fn accept(&mut self, tunnel: Arc<Tunnel>, now: Time, limits: &Limits) {
        let origin = Origin::from(tunnel.address);
        let from_there = self.by_origin.get(&origin).copied().unwrap_or(0);
        let is_crowded = from_there >= limits.connections_per_address.saturating_add(SPARE);
        if is_crowded || self.held.len() >= limits.connections.saturating_add(SPARE) {
            let may_go = |held: &&Held| {
                !held.tunnel.was_used() && (!is_crowded || Origin::from(held.tunnel.address) == origin)
            };
            let Some(oldest) = self.held.values().filter(may_go).min_by_key(|held| held.until) else {
                return tunnel.end("too many tunnels");
            };
            self.remove(oldest.tunnel.address);
        }
        self.add(tunnel, now, now + Duration::from_secs(limits.join_seconds));
    }

    pub fn add(&mut self, tunnel: Arc<Tunnel>, now: Time, until: Time) {
        tunnel.expire(now);
        let address = tunnel.address;
        if self.held.insert(address, Held { tunnel, until }).is_none() {
            *self.by_origin.entry(address.into()).or_default() += 1;
        }
    }

    pub fn keep(&mut self, address: SocketAddr, until: Time) {
        if let Some(held) = self.held.get_mut(&address) {
            held.until = until;
            if !held.tunnel.was_used.swap(true, Ordering::Relaxed) {
                held.tunnel.used.notify_one();
            }
        }
    }

    fn remove(&mut self, address: SocketAddr) {
        self.held.remove(&address);
        match self.by_origin.get_mut(&address.into()) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(self.by_origin.remove(&address.into())),
        }
    }
}

/// Drops stale packets, and ends the tunnels that carry no admitted link.
pub(crate) fn tend_tunnels(
    clock: Res<Clock>,
    limits: Res<Limits>,
    mut transport: ResMut<Transport>,
    mut counters: ResMut<Counters>,
    links: Query<(&Quic, &Path, &Peer)>,
) {
    let (now, tunnels) = (clock.now(), &mut transport.sender.tunnels);
    counters.drop_many(DropReason::Expired, tunnels.held.values().map(|held| held.tunnel.expire(now)).sum());
    if tunnels.held.is_empty() || !clock.ticks().is_multiple_of(PERIOD_TICKS) {
        return;
    }
    for (quic, path, peer) in &links {
        if path.is_tunnelled && matches!(peer, Peer::Client { .. }) {
            tunnels.keep(quic.destination(), now + Duration::from_secs(limits.join_seconds));
        }
    }
    let over = tunnels.held.iter().filter(|(_, held)| now > held.until || held.tunnel.has_ended());
    for address in over.map(|(address, _)| *address).collect::<Vec<_>>() {
        tunnels.remove(address);
    }
}
