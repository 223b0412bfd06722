//! The addresses at which a caller has been heard, and the ICE checks that prove them.
//!
//! str0m believes an answer to a check from any address and any number of times, so that is checked here.

use std::collections::{BTreeSet, VecDeque};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use str0m::ice::StunMessage;
use str0m::net::Protocol;
use tactus_components::Time;

use crate::edges::net::Packet;
use crate::edges::net::tunnel::{is_tunnel, real_address};

/// A browser checks from each of its interfaces, over UDP and TCP.
const MAX_WAYS: usize = 16;
const MAX_CHECKS: usize = 4 * MAX_WAYS;

/// RFC 7675's consent lasts this long.
const CONSENT: Duration = Duration::from_secs(30);

pub(super) fn is_stun(data: &[u8]) -> bool {
    matches!(data, [0 | 1, _, _, _, 0x21, 0x12, 0xa4, 0x42, ..])
}

fn transaction(stun: &[u8]) -> Option<[u8; 12]> {
    stun.get(8..20)?.try_into().ok()
}

/// An address as str0m knows it.
pub(super) fn plain_address(from: SocketAddr) -> SocketAddr {
    let address = real_address(from);
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

/// An address from which the caller has sent a valid check.
#[derive(Clone, Copy)]
pub(super) struct Way {
    pub from: SocketAddr,
    pub to: Option<IpAddr>,
    checked: Time,
}

#[derive(Default)]
pub(super) struct Ways {
    ways: Vec<Way>,
    /// Our checks that await an answer, and where each went.
    checks: VecDeque<([u8; 12], SocketAddr)>,
    /// What the caller has said that our address is. str0m keeps a candidate for each.
    mapped: BTreeSet<SocketAddr>,
}

impl Ways {
    pub fn iter(&self) -> impl Iterator<Item = &Way> {
        self.ways.iter()
    }

    /// Whether str0m may see this STUN message. An answer counts once, and only from where its check went.
    pub fn admits(&mut self, stun: &Packet) -> bool {
        let is_request = stun.data.first() == Some(&0);
        if is_request {
            return self.ways.len() < MAX_WAYS || self.ways.iter().any(|way| way.from == stun.from);
        }
        let asked = transaction(&stun.data).map(|id| (id, stun.from));
        let waiting = self.checks.len();
        self.checks.retain(|check| Some(*check) != asked);
        let Some(mapped) = StunMessage::parse(&stun.data).ok().and_then(|it| it.mapped_address()) else {
            return false;
        };
        if self.checks.len() < waiting && self.mapped.len() < MAX_WAYS {
            self.mapped.insert(mapped);
        }
        self.checks.len() < waiting && self.mapped.contains(&mapped)
    }

    /// Notes a STUN message that str0m has accepted.
    pub fn note(&mut self, stun: &Packet) {
        self.ways.retain(|way| way.from != stun.from);
        self.ways.push(Way { from: stun.from, to: stun.to, checked: stun.at });
    }

    /// The way for a packet to `destination`.
    pub fn route(&mut self, protocol: Protocol, destination: SocketAddr, packet: &[u8]) -> Option<Way> {
        let leads_there = |way: &&Way| {
            plain_address(way.from) == destination && is_tunnel(way.from) == (protocol == Protocol::Tcp)
        };
        let way = *self.ways.iter().rfind(leads_there)?;
        if is_stun(packet) && packet.starts_with(&[0, 1]) {
            self.checks.drain(..self.checks.len().saturating_sub(MAX_CHECKS));
            self.checks.extend(transaction(packet).map(|id| (id, way.from)));
        }
        Some(way)
    }

    /// Forgets one address that has stopped checking, which may be someone else's by now.
    pub fn expire_one(&mut self, now: Time) -> Option<SocketAddr> {
        let place = self.ways.iter().position(|way| now - way.checked > CONSENT)?;
        Some(self.ways.remove(place).from)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A STUN message of this type with one XOR-MAPPED-ADDRESS, and room for its integrity.
    fn stun(kind: u8, id: u8, from: SocketAddr) -> Packet {
        let header = [kind, 1, 0, 36, 0x21, 0x12, 0xa4, 0x42];
        let data =
            [&header[..], &[id; 12], &[0, 0x20, 0, 8, 0, 1, 1, 1, 1, 1, 1, 1], &[0, 8, 0, 20], &[0; 20]]
                .concat();
        Packet { at: Time::ZERO, from, to: None, ecn: None, data: data[..].into() }
    }

    #[test]
    fn an_answer_counts_once_and_only_from_where_its_check_went() {
        let [own, other] = [1, 2].map(|host| SocketAddr::from(([192, 0, 2, host], 9)));
        let mut ways = Ways::default();
        ways.note(&stun(0, 0, own));
        assert!(ways.route(Protocol::Udp, other, &stun(0, 7, other).data).is_none());
        assert!(ways.route(Protocol::Udp, own, &stun(0, 7, own).data).is_some());
        let answers =
            [(7, other), (8, own), (7, own), (7, own)].map(|(id, from)| ways.admits(&stun(1, id, from)));
        assert_eq!(answers, [false, false, true, false]);
        assert_eq!(
            [30_000, 30_001].map(|millis| ways.expire_one(Time::from_millis(millis))),
            [None, Some(own)]
        );
    }
}
