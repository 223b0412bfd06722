//! Hosts, the wires between them, and the packets on their way.
//!
//! A packet crosses its sender's uplinks, the path between the two hosts if one was laid, and its
//! receiver's downlinks. Hosts that list the same wire share its bottleneck.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use fastrand::Rng;
use quinn_udp::EcnCodepoint;
use smallvec::SmallVec;
use tactus_components::Time;

use super::tcp::{self, TcpFlow, TcpPlan};
use super::tcp_stream::TcpEvent;
use crate::edges::emulator::wire::{Conditions, Fate, IP_UDP_HEADER, Wire};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct HostId(pub usize);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct WireId(usize);

/// One UDP datagram.
#[derive(Clone, Debug)]
pub(crate) struct Packet {
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub ecn: Option<EcnCodepoint>,
    pub bytes: Vec<u8>,
}

/// What the network delivers to a host.
#[derive(Clone, Debug)]
pub(super) enum Cargo {
    Udp(Packet),
    Tcp(TcpEvent),
}

/// What a wire has done since the start. Bytes count as they enter its queue.
#[derive(Debug, Default)]
pub(crate) struct WireCounters {
    /// The call's packets, without cross traffic.
    pub packets: u64,
    pub lost: u64,
    pub overflowed: u64,
    pub marked: u64,
    pub sent_bytes: u64,
    /// By the host on whose side of the network the wire is.
    pub delivered_bytes: BTreeMap<HostId, u64>,
    pub tcp_bytes: u64,
    /// Each of the call's packets' time in the queue, once someone has begun to collect them.
    pub waits: Option<Vec<Duration>>,
}

/// One of the call's packets, as it came to a wire.
pub(super) struct Crossing {
    pub at: Time,
    pub wire: WireId,
    /// The host on whose side of the network the wire is.
    pub side: HostId,
    pub is_udp: bool,
    pub bytes: usize,
    pub fate: Fate,
}

/// Where a host is attached. Both lists run from the host outwards.
#[derive(Debug)]
pub(crate) struct Attachment {
    pub address: SocketAddr,
    pub up: Vec<WireId>,
    pub down: Vec<WireId>,
    /// Its firewall drops UDP, both ways.
    pub blocks_udp: bool,
}

/// The wires that a packet has still to cross, last first.
type Route = SmallVec<[(WireId, HostId); 4]>;

enum Event {
    Hop(Cargo, HostId, Route),
    Tcp(usize, tcp::Event),
}

pub(crate) struct Network {
    /// Once someone has begun to collect them.
    pub(super) crossings: Option<Vec<Crossing>>,
    random: Rng,
    hosts: Vec<Attachment>,
    wires: Vec<(Wire, WireCounters)>,
    paths: BTreeMap<(HostId, HostId), WireId>,
    flows: Vec<(TcpFlow, WireId)>,
    /// Events of the same moment keep the order in which they were made.
    events: BTreeMap<(Time, u64), Event>,
    made: u64,
}

impl Network {
    const PORT: u16 = 4433;

    pub fn new(seed: u64) -> Self {
        Self {
            crossings: None,
            random: Rng::with_seed(seed),
            hosts: Vec::new(),
            wires: Vec::new(),
            paths: BTreeMap::new(),
            flows: Vec::new(),
            events: BTreeMap::new(),
            made: 0,
        }
    }

    pub fn add_wire(&mut self, conditions: Conditions) -> WireId {
        self.wires.push((Wire::new(conditions, self.random.u64(..)), WireCounters::default()));
        WireId(self.wires.len() - 1)
    }

    /// A host's number is the middle of its address, which no real socket ever sees.
    pub(super) fn attach(&mut self, up: Vec<WireId>, down: Vec<WireId>) -> HostId {
        let [high, low] = (self.hosts.len() as u16).to_be_bytes();
        self.hosts.push(Attachment {
            address: ([10, high, low, 1], Self::PORT).into(),
            up,
            down,
            blocks_udp: false,
        });
        HostId(self.hosts.len() - 1)
    }

    /// Lays a path that only packets between these two hosts take. Returns there and back.
    #[cfg(test)]
    pub fn add_path(&mut self, one: HostId, other: HostId, conditions: Conditions) -> [WireId; 2] {
        [(one, other), (other, one)].map(|ends| {
            let wire = self.add_wire(conditions);
            self.paths.insert(ends, wire);
            wire
        })
    }

    pub fn add_tcp(&mut self, wire: WireId, plan: TcpPlan) {
        let mut flow = TcpFlow::new(plan, self.random.fork());
        self.schedule(flow.first_start(), Event::Tcp(self.flows.len(), tcp::Event::Start));
        self.flows.push((flow, wire));
    }

    pub fn host(&self, host: HostId) -> &Attachment {
        &self.hosts[host.0]
    }

    pub fn conditions(&mut self, wire: WireId) -> &mut Conditions {
        &mut self.wires[wire.0].0.conditions
    }

    pub(super) fn wire(&mut self, wire: WireId) -> &mut Wire {
        &mut self.wires[wire.0].0
    }

    pub fn counters(&mut self, wire: WireId) -> &mut WireCounters {
        &mut self.wires[wire.0].1
    }

    /// Gives a host another IP address and port. Packets to the old ones are lost.
    pub fn change_address(&mut self, host: HostId) {
        let address = &mut self.hosts[host.0].address;
        if let IpAddr::V4(ip) = address.ip() {
            let [net, high, low, last] = ip.octets();
            *address = ([net, high, low, last % 250 + 1], address.port() % 60_000 + 1).into();
        }
    }

    pub fn block_udp(&mut self, host: HostId, is_blocked: bool) {
        self.hosts[host.0].blocks_udp = is_blocked;
    }

    /// The host that has, or once had, this address.
    pub(super) fn host_at(&self, ip: IpAddr) -> Option<HostId> {
        let IpAddr::V4(ip) = ip.to_canonical() else { return None };
        let number = usize::from(u16::from_be_bytes([ip.octets()[1], ip.octets()[2]]));
        (number < self.hosts.len()).then_some(HostId(number))
    }

    /// Sends a packet from `host`, whatever source it names.
    pub fn send(&mut self, now: Time, host: HostId, packet: Packet) {
        let Some(target) = self.host_at(packet.to.ip()) else { return };
        if !self.host(host).blocks_udp && !self.host(target).blocks_udp {
            self.launch(now, host, target, Cargo::Udp(packet));
        }
    }

    pub(super) fn send_tcp(&mut self, now: Time, host: HostId, target: HostId, segment: TcpEvent) {
        self.launch(now, host, target, Cargo::Tcp(segment));
    }

    /// Hands `timer` back to `host` at a time.
    pub(super) fn remind(&mut self, at: Time, host: HostId, timer: TcpEvent) {
        self.schedule(at, Event::Hop(Cargo::Tcp(timer), host, Route::new()));
    }

    fn launch(&mut self, now: Time, host: HostId, target: HostId, packet: Cargo) {
        let down = self.hosts[target.0].down.iter().map(|wire| (*wire, target));
        let between = self.paths.get(&(host, target)).map(|wire| (*wire, host));
        let up = self.hosts[host.0].up.iter().rev().map(|wire| (*wire, host));
        let mut route: Route = down.chain(between).chain(up).collect();
        match route.pop() {
            Some(first) => self.cross(now, first, packet, target, route),
            None => self.schedule(now, Event::Hop(packet, target, route)),
        }
    }

    pub(super) fn next_event(&self) -> Option<Time> {
        self.events.first_key_value().map(|((at, _), _)| *at)
    }

    /// Handles the next event, and returns the packet that it delivers, if any.
    pub(super) fn step(&mut self) -> Option<(HostId, Cargo)> {
        match self.events.pop_first()? {
            ((now, _), Event::Hop(packet, target, mut route)) => match route.pop() {
                Some(next) => self.cross(now, next, packet, target, route),
                None if matches!(&packet, Cargo::Udp(it) if it.to != self.host(target).address) => {}
                None => return Some((target, packet)),
            },
            ((now, _), Event::Tcp(flow, event)) => self.drive_tcp(now, flow, event),
        }
        None
    }

    fn cross(&mut self, now: Time, (id, side): (WireId, HostId), mut packet: Cargo, to: HostId, rest: Route) {
        let (wire, counters) = &mut self.wires[id.0];
        let (size, is_ecn_capable) = match &packet {
            Cargo::Udp(packet) => (packet.bytes.len() + IP_UDP_HEADER, packet.ecn.is_some()),
            Cargo::Tcp(segment) => (segment.size(), false),
        };
        counters.packets += 1;
        counters.sent_bytes += size as u64;
        let fate = wire.carry(now, size, is_ecn_capable);
        if let Some(crossings) = &mut self.crossings {
            let is_udp = matches!(packet, Cargo::Udp(_));
            crossings.push(Crossing { at: now, wire: id, side, is_udp, bytes: size, fate });
        }
        match fate {
            Fate::Lost => counters.lost += 1,
            Fate::Overflowed => counters.overflowed += 1,
            Fate::Arrives { at, queued, is_marked } => {
                *counters.delivered_bytes.entry(side).or_default() += size as u64;
                if let Some(waits) = &mut counters.waits {
                    waits.push(queued);
                }
                if let (Cargo::Udp(packet), true) = (&mut packet, is_marked) {
                    counters.marked += 1;
                    packet.ecn = Some(EcnCodepoint::Ce);
                }
                if wire.duplicates() {
                    self.schedule(at, Event::Hop(packet.clone(), to, rest.clone()));
                }
                self.schedule(at, Event::Hop(packet, to, rest));
            }
        }
    }

    fn drive_tcp(&mut self, now: Time, index: usize, event: tcp::Event) {
        let (flow, wire) = &mut self.flows[index];
        let (wire, counters) = &mut self.wires[wire.0];
        let mut follows = SmallVec::<[_; 4]>::new();
        counters.tcp_bytes += flow.handle(now, event, wire, |at, event| follows.push((at, event)));
        for (at, event) in follows {
            self.schedule(at, Event::Tcp(index, event));
        }
    }

    fn schedule(&mut self, at: Time, event: Event) {
        self.made += 1;
        self.events.insert((at, self.made), event);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn deliveries(network: &mut Network) -> Vec<(Time, HostId)> {
        let mut deliveries = Vec::new();
        while let Some(at) = network.next_event() {
            deliveries.extend(network.step().map(|(host, _)| (at, host)));
        }
        deliveries
    }

    fn send(network: &mut Network, from: HostId, to: HostId) {
        let bytes = vec![0; 1250 - IP_UDP_HEADER];
        let packet =
            Packet { from: network.host(from).address, to: network.host(to).address, ecn: None, bytes };
        network.send(Time::ZERO, from, packet);
    }

    #[test]
    fn hosts_behind_one_bottleneck_queue_behind_each_other() {
        let mut network = Network::new(1);
        let shared = network.add_wire(Conditions::new(1000, 50));
        let [first, second] = [(); 2].map(|()| network.attach(vec![shared], vec![]));
        let far = network.attach(vec![], vec![]);
        network.add_path(second, far, Conditions::new(10_000, 100));
        send(&mut network, first, far);
        send(&mut network, second, far);
        assert_eq!(deliveries(&mut network), [(Time::from_millis(60), far), (Time::from_millis(171), far)]);
    }

    #[test]
    fn a_wire_repeats_its_share_of_packets() {
        let mut network = Network::new(1);
        let wire = network.add_wire(Conditions { duplicate: 0.1, ..Conditions::default() });
        let [near, far] = [vec![wire], vec![]].map(|up| network.attach(up, vec![]));
        (0..1000).for_each(|_| send(&mut network, near, far));
        assert!((1070..1130).contains(&deliveries(&mut network).len()));
    }

    #[test]
    fn packets_to_an_old_address_are_lost() {
        let mut network = Network::new(1);
        let [near, far] = [(); 2].map(|()| network.attach(vec![], vec![]));
        send(&mut network, near, far);
        network.change_address(far);
        send(&mut network, near, far);
        assert_eq!(deliveries(&mut network), [(Time::ZERO, far)]);
    }

    #[test]
    fn a_long_tcp_flow_fills_its_bottleneck_and_short_ones_do_not() {
        let kbps = |flows, files: Option<tcp::Files>| {
            let mut network = Network::new(1);
            let wire = network.add_wire(Conditions::new(2000, 50));
            let (from, until, rtt) = (Time::ZERO, Time::from_millis(100_000), Duration::from_millis(100));
            (0..flows).for_each(|_| network.add_tcp(wire, TcpPlan { from, until, rtt, files }));
            deliveries(&mut network);
            network.counters(wire).tcp_bytes * 8 / 100_000
        };
        assert!((1950..2020).contains(&kbps(1, None)));
        let files = tcp::Files { bytes: 40_000, idle: Duration::from_secs(10) };
        assert!((220..400).contains(&kbps(10, Some(files))));
    }
}
