//! Tunnels in the lab: TCP connections over its wires, and the resolver.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use crossbeam_channel::Receiver;
use tactus_components::Time;
use url::Url;

use super::network::{HostId, Network};
use super::tcp_stream::{Message, Stream, TcpEvent};
use crate::edges::net::outside::Outside;
use crate::edges::net::tunnel::{Inlet, Tunnel, UNSENT_BYTES};

/// TCP, TLS and the upgrade each take a round trip. This is the request for the upgrade.
const UPGRADE: u8 = 4;

/// What a client in the lab has in place of the system's resolver and TCP.
#[derive(Clone, Default)]
pub(crate) struct VirtualOutside(Arc<Mutex<Requests>>);

#[derive(Default)]
struct Requests {
    names: BTreeMap<String, Vec<IpAddr>>,
    /// The tunnels that the node that is running has asked for.
    opening: Vec<(IpAddr, Arc<Tunnel>)>,
}

impl VirtualOutside {
    /// Gives a name these addresses from now on.
    #[cfg(test)]
    pub fn name(&self, name: &str, addresses: impl IntoIterator<Item = IpAddr>) {
        self.requests().names.insert(name.to_owned(), addresses.into_iter().collect());
    }

    fn requests(&self) -> MutexGuard<'_, Requests> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn resolve(&self, host: &str) -> Vec<IpAddr> {
        host.parse()
            .map_or_else(|_| self.requests().names.get(host).cloned().unwrap_or_default(), |ip| vec![ip])
    }
}

impl Outside for VirtualOutside {
    fn look_up(&self, host: &str, port: u16) -> Receiver<Vec<SocketAddr>> {
        let (sender, answer) = crossbeam_channel::bounded(1);
        sender.send(self.resolve(host).into_iter().map(|ip| SocketAddr::new(ip, port)).collect()).ok();
        answer
    }

    fn open(&self, web: &Url, tunnel: Arc<Tunnel>, _: Inlet) -> Option<String> {
        match self.resolve(web.host_str().unwrap_or_default()).first() {
            Some(ip) => self.requests().opening.push((*ip, tunnel)),
            None => tunnel.end("cannot find its address"),
        }
        None
    }
}

/// What a connection has for its node.
pub(super) enum Handover {
    Caller(Arc<Tunnel>),
    Packet(Arc<Tunnel>, Bytes),
}

struct End {
    host: HostId,
    /// The connection does not survive a change of this.
    address: SocketAddr,
    tunnel: Arc<Tunnel>,
    stream: Stream,
    alarm: Option<Time>,
    has_closed: bool,
}

#[derive(Default)]
pub(crate) struct Carriers {
    pub outside: VirtualOutside,
    connections: BTreeMap<u64, [End; 2]>,
    made: u64,
}

impl Carriers {
    /// Opens what the node on `host` has asked for, and sends what it has queued.
    pub(super) fn serve(&mut self, now: Time, host: HostId, network: &mut Network) {
        for (ip, tunnel) in self.outside.requests().opening.drain(..) {
            let Some(relay) = network.host_at(ip) else { continue };
            let far_end = Tunnel::new(network.host(host).address);
            let mut ends = [(host, tunnel), (relay, far_end)].map(|(host, tunnel)| {
                let (address, stream) = (network.host(host).address, Stream::default());
                End { host, address, tunnel, stream, alarm: None, has_closed: false }
            });
            ends[0].stream.write(Message::Greeting(0));
            self.made += 1;
            self.connections.insert(self.made, ends);
        }
        self.connections.retain(|&connection, ends| {
            for side in [0, 1] {
                if ends[side].host == host {
                    send(now, connection, side, ends, network);
                }
            }
            !ends.iter().all(|end| end.has_closed)
        });
    }

    /// Handles an event at a host, on which a node may be listening.
    pub(super) fn handle(
        &mut self,
        now: Time,
        TcpEvent { connection, side, segment }: TcpEvent,
        is_listening: bool,
        network: &mut Network,
    ) -> Vec<Handover> {
        let mut handovers = Vec::new();
        let Some(ends) = self.connections.get_mut(&connection) else { return handovers };
        let End { stream, tunnel, .. } = &mut ends[side];
        for message in segment.map(|segment| stream.receive(now, segment)).unwrap_or_default() {
            match message {
                Message::Close => tunnel.end("the connection was closed"),
                _ if !is_listening => tunnel.end("nothing listens"),
                Message::Packet(packet) => handovers.push(Handover::Packet(Arc::clone(tunnel), packet)),
                Message::Greeting(step) => {
                    if step <= UPGRADE {
                        stream.write(Message::Greeting(step + 1));
                    }
                    if step >= UPGRADE {
                        tunnel.set_open();
                    }
                    handovers.extend((step == UPGRADE).then(|| Handover::Caller(Arc::clone(tunnel))));
                }
            }
        }
        send(now, connection, side, ends, network);
        handovers
    }
}

fn send(now: Time, connection: u64, side: usize, ends: &mut [End; 2], network: &mut Network) {
    let is_cut = ends.iter().any(|end| network.host(end.host).address != end.address);
    let (to, End { host, tunnel, stream, alarm, has_closed, .. }) = (ends[1 - side].host, &mut ends[side]);
    if tunnel.has_ended() && !std::mem::replace(has_closed, true) {
        stream.write(Message::Close);
    }
    loop {
        while stream.unsent_bytes() < UNSENT_BYTES as usize
            && let Some(packet) = tunnel.take().filter(|_| !*has_closed)
        {
            stream.write(Message::Packet(packet));
        }
        let Some(segment) = stream.send(now) else { break };
        if !is_cut {
            network.send_tcp(now, *host, to, TcpEvent { connection, side: 1 - side, segment: Some(segment) });
        }
    }
    if let Some(due) = stream.next_timer().filter(|due| alarm.is_none_or(|set| set <= now || *due < set)) {
        *alarm = Some(due);
        network.remind(due, *host, TcpEvent { connection, side, segment: None });
    }
}
