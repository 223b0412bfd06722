//! Real nodes on one virtual clock: an event loop with no threads and no waiting.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Waker;
use std::time::{Duration, Instant};

use fastrand::Rng;
use quinn_udp::EcnCodepoint;
use tactus_components::{TICK, Time};

use super::network::{Cargo, HostId, Network, Packet, WireId};
use super::tunnel::{Carriers, Handover};
use crate::api::Entry;
use crate::core::node::Node;
use crate::edges::access::{CallLink, Grant, Identity, Secret};
use crate::edges::error::StartError;
use crate::edges::platform::Edge;
use crate::edges::platform::Socket;

/// A day in January 2027 on which the session clock's 32 bits of milliseconds wrap.
const WRAP_UNIX_MICROS: u64 = (419 << 32) * 1000;

/// Sees each packet as it is sent, may alter it, and says whether it goes on.
pub(crate) type Tap = Box<dyn FnMut(Time, &mut Packet) -> bool>;

pub(crate) struct Sim {
    pub network: Network,
    pub carriers: Carriers,
    /// Every relay's, and every direct host's.
    pub identity: Identity,
    /// Nodes started from now on have every counter, and the session clock, just under its wrap.
    pub near_wrap: bool,
    pub tap: Option<Tap>,
    now: Time,
    /// QUIC counts in `Instant`s. Only differences from this one are ever used.
    epoch: Instant,
    random: Rng,
    hosts: Vec<Host>,
    /// An entry that is not its host's `due` has been overtaken.
    wakes: BinaryHeap<Reverse<(Time, HostId)>>,
    socket: Arc<VirtualSocket>,
}

#[derive(Default)]
struct Host {
    node: Option<Node>,
    clock: HostClock,
    due: Option<Time>,
    /// What has arrived, on a machine that a test plays in place of a node.
    mailbox: Option<Vec<Packet>>,
}

/// A node's own clock, which starts with the node and may run fast or slow.
#[derive(Clone, Copy, Default)]
struct HostClock {
    started: Time,
    /// Its reading at the start. It differs between nodes, so that their ticks do not coincide.
    phase: Duration,
    drift: f64,
}

impl HostClock {
    fn local(self, at: Time) -> Time {
        let micros = at.as_micros().saturating_sub(self.started.as_micros());
        Time::from_micros(micros.saturating_add_signed((micros as f64 * self.drift) as i64)) + self.phase
    }

    /// The first moment, to within two microseconds, at which this clock shows `local`.
    fn global(self, local: Time) -> Time {
        let micros = ((local - self.phase).as_micros() as f64 / (1.0 + self.drift)) as u64;
        let at = self.started + Duration::from_micros(micros);
        if self.local(at) >= local { at } else { at + Duration::from_micros(2) }
    }
}

type Sent = (SocketAddr, Option<EcnCodepoint>, Vec<u8>);

/// Collects what the node that is running sends.
#[derive(Default)]
struct VirtualSocket(Mutex<Vec<Sent>>);

impl VirtualSocket {
    fn sent(&self) -> MutexGuard<'_, Vec<Sent>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Socket for VirtualSocket {
    fn send(&self, transmit: &quinn_udp::Transmit) -> io::Result<()> {
        let segments = transmit.contents.chunks(transmit.segment_size.unwrap_or(usize::MAX).max(1));
        self.sent().extend(segments.map(|segment| (transmit.destination, transmit.ecn, segment.to_vec())));
        Ok(())
    }
}

impl Sim {
    pub fn new(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        Self {
            network: Network::new(random.u64(..)),
            carriers: Carriers::default(),
            identity: Identity::from_seed(seed),
            near_wrap: false,
            tap: None,
            now: Time::ZERO,
            epoch: Instant::now(),
            random,
            hosts: Vec::new(),
            wakes: BinaryHeap::new(),
            socket: Arc::default(),
        }
    }

    pub fn now(&self) -> Time {
        self.now
    }

    pub fn next_seed(&mut self) -> u64 {
        self.random.u64(..)
    }

    /// A machine behind these wires, nearest first, whose clock gains `drift_ppm`.
    pub fn add_host(&mut self, up: Vec<WireId>, down: Vec<WireId>, drift_ppm: f64) -> HostId {
        let clock = HostClock { drift: drift_ppm / 1e6, ..HostClock::default() };
        self.hosts.push(Host { clock, ..Host::default() });
        self.network.attach(up, down)
    }

    pub fn address(&self, host: HostId) -> SocketAddr {
        self.network.host(host).address
    }

    /// A link to the room `lab` on `host`, with the same secret each time if it has one.
    pub fn invite(&self, host: HostId, encrypted: bool) -> CallLink {
        let link = self.identity.invite(self.address(host), "lab", Grant::Full, u64::from(u32::MAX));
        if encrypted { link.with_secret(Secret::from_bytes(self.identity.derive("lab"))) } else { link }
    }

    /// How a client gets in by every way that `link` names.
    pub fn seek(&self, link: CallLink) -> impl Fn() -> Entry + use<> {
        let outside = self.carriers.outside.clone();
        move || Entry::Seek { link: link.clone(), addresses: Vec::new(), outside: Box::new(outside.clone()) }
    }

    /// Starts a node on a host, in place of any that runs there.
    pub fn start(
        &mut self,
        host: HostId,
        boot: impl FnOnce(Edge) -> Result<Node, StartError>,
    ) -> Result<&mut Node, StartError> {
        let phase = TICK.mul_f64(self.random.f64());
        let (before_wrap, counter_origin) =
            if self.near_wrap { (10, u32::MAX - 100) } else { (1_000_000, 0) };
        let node = boot(Edge {
            socket: self.socket.clone(),
            seed: Some(self.next_seed()),
            epoch: self.epoch,
            unix_micros: WRAP_UNIX_MICROS - before_wrap * 1_000_000 + self.now.as_micros()
                - phase.as_micros() as u64,
            waker: Waker::noop().clone(),
            counter_origin,
        })?;
        self.wake(host, self.now);
        let Host { node: slot, clock, .. } = &mut self.hosts[host.0];
        (clock.started, clock.phase) = (self.now, phase);
        Ok(slot.insert(node))
    }

    /// Ends a node without a word. Only its TCP connections are closed.
    pub fn kill(&mut self, host: HostId) {
        self.hosts[host.0].node = None;
        self.socket.sent().clear();
        self.carriers.serve(self.now, host, &mut self.network);
    }

    pub fn node(&mut self, host: HostId) -> Option<&mut Node> {
        self.hosts[host.0].node.as_mut()
    }

    /// Does something to a node, if one runs on the host, and then lets it run at once.
    pub fn act<T>(&mut self, host: HostId, act: impl FnOnce(&mut Node) -> T) -> Option<T> {
        let result = act(self.node(host)?);
        self.dispatch(host);
        self.wake(host, self.now);
        Some(result)
    }

    /// What has reached a host with no node since the first call of this, or the last.
    #[cfg(all(test, feature = "browsers"))]
    pub fn collect(&mut self, host: HostId) -> Vec<Packet> {
        self.hosts[host.0].mailbox.replace(Vec::new()).unwrap_or_default()
    }

    pub fn run_until(&mut self, end: Time) {
        loop {
            let packet_due = self.network.next_event().filter(|at| *at <= end);
            let wake = self.wakes.peek().map(|Reverse(wake)| *wake).filter(|(at, _)| *at <= end);
            match (packet_due, wake) {
                // Packets of one moment are all delivered before their node runs, as a socket would.
                (Some(at), _) if wake.is_none_or(|(due, _)| at <= due) => self.deliver(at),
                (_, Some((at, host))) => self.run_node(at, host),
                _ => break,
            }
        }
        self.now = self.now.max(end);
    }

    fn deliver(&mut self, at: Time) {
        self.now = at;
        let Some((host, cargo)) = self.network.step() else { return };
        let Host { node, clock, mailbox, .. } = &mut self.hosts[host.0];
        match (cargo, node) {
            (Cargo::Udp(packet), Some(node)) => {
                node.receive(clock.local(at), packet.from, packet.ecn, &packet.bytes)
            }
            (Cargo::Udp(packet), None) => return mailbox.as_mut().map_or((), |kept| kept.push(packet)),
            (Cargo::Tcp(event), node) => {
                let handovers = self.carriers.handle(at, event, node.is_some(), &mut self.network);
                let Some(node) = node.as_mut().filter(|_| !handovers.is_empty()) else { return };
                for handover in handovers {
                    match handover {
                        Handover::Caller(tunnel) => node.accept_tunnel(clock.local(at), tunnel),
                        Handover::Packet(tunnel, bytes) => {
                            node.receive_through(clock.local(at), &tunnel, &bytes)
                        }
                    }
                }
            }
        }
        self.wake(host, at);
    }

    fn run_node(&mut self, at: Time, host: HostId) {
        self.now = at;
        self.wakes.pop();
        let Host { node, clock, due, .. } = &mut self.hosts[host.0];
        let (Some(_), Some(node)) = (due.take_if(|due| *due == at), node) else { return };
        node.run(clock.local(at));
        // A run takes no time here, so a node that asks for another at once must not stop the clock.
        let next = clock.global(node.next_run()).max(at + Duration::from_micros(10));
        self.dispatch(host);
        self.wake(host, next);
    }

    fn wake(&mut self, host: HostId, at: Time) {
        let due = &mut self.hosts[host.0].due;
        if due.is_none_or(|due| at < due) {
            *due = Some(at);
            self.wakes.push(Reverse((at, host)));
        }
    }

    fn dispatch(&mut self, host: HostId) {
        let from = self.address(host);
        for (to, ecn, bytes) in self.socket.sent().drain(..) {
            let mut packet = Packet { from, to, ecn, bytes };
            if self.tap.as_mut().is_none_or(|tap| tap(self.now, &mut packet)) {
                self.network.send(self.now, host, packet);
            }
        }
        self.carriers.serve(self.now, host, &mut self.network);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_drifting_node_is_never_woken_early(ppm in -10_000.0..10_000.0, micros in 9_000..90_000_000_000_u64) {
            let started = Time::from_millis(5);
            let clock = HostClock { started, phase: Duration::from_millis(9), drift: ppm / 1e6 };
            let shown = clock.local(clock.global(Time::from_micros(micros))).as_micros();
            prop_assert!((micros..micros + 4).contains(&shown));
        }
    }
}
