//! Gets each packet to its thread. The [kernel](super::port) does most of that, and the thread that reads
//! another's packet hands it over.

use std::io;
use std::net::{Ipv6Addr, SocketAddr, SocketAddrV6};
use std::time::Instant;

use bevy_ecs::prelude::*;
use quinn_udp::Transmit;
use tactus_components::{Counters, DropReason, Time};

use super::{Hint, RoomHint, ThisThread, Threads, lock};
use crate::edges::net::{Arriving, CONNECTION_ID_BYTES, Packet, Transport};
use crate::edges::platform::Socket;

/// Set in the first byte of every QUIC packet, and of none of WebRTC's (RFC 9443).
pub(super) const QUIC_BIT: u8 = 0x40;
pub(super) const LONG_HEADER_BIT: u8 = 0x80;

/// QUIC ignores a first packet that is shorter.
const FIRST_PACKET_BYTES: usize = 1200;

/// The IPv6 scope of a sibling's address. No network interface has such a number, and no tunnel.
const SIBLING_SCOPE: u32 = 1 << 30;

/// Where a thread is to the others. No packet from a network can claim to come from there.
pub(crate) fn sibling_address(thread: usize) -> SocketAddr {
    SocketAddrV6::new(Ipv6Addr::LOCALHOST, thread as u16 + 1, 0, SIBLING_SCOPE).into()
}

pub(crate) const fn is_sibling(address: SocketAddr) -> bool {
    matches!(address, SocketAddr::V6(address) if address.scope_id() == SIBLING_SCOPE)
}

impl Threads {
    /// The thread that a packet is for, if it is for any. A caller's first packet places it.
    pub fn owner(&self, from: SocketAddr, packet: &[u8]) -> Option<usize> {
        let named = |byte: &u8| usize::from(*byte) % self.count;
        match packet {
            [first, ..] if first & QUIC_BIT == 0 => self.owner_of_browser(from, packet),
            [first, id, ..] if first & LONG_HEADER_BIT == 0 => Some(named(id)),
            // A caller's own choice of id has eight bytes at the least.
            [_, _, _, _, _, length, id, ..] if usize::from(*length) == CONNECTION_ID_BYTES => Some(named(id)),
            // An Initial packet of version 1.
            [0xc0..=0xcf, 0, 0, 0, 1, length, rest @ ..] if packet.len() >= FIRST_PACKET_BYTES => {
                let id = rest.get(..usize::from(*length))?;
                let room = match Hint::reveal(id, self.pin) {
                    Some(Hint::Thread(thread)) => return Some(named(&thread)),
                    Some(Hint::Room(room)) => Some(room),
                    None => None,
                };
                Some(lock(&self.placement).place(Some(*id.first_chunk()?), room, Instant::now()))
            }
            _ => None,
        }
    }

    /// The thread for a browser's offer.
    pub fn place_offer(&self, room: &str) -> usize {
        lock(&self.placement).place(None, Some(RoomHint::of(room)), Instant::now())
    }

    /// The thread that has [marked](ThisThread::mark) `name`.
    pub fn owner_of_name(&self, name: &str) -> Option<usize> {
        name.get(..2)?.parse().ok().filter(|thread| *thread < self.count)
    }

    fn owner_of_browser(&self, from: SocketAddr, _packet: &[u8]) -> Option<usize> {
        #[cfg(feature = "browsers")]
        if let Some(name) = crate::edges::webrtc::ice_name(_packet) {
            return self.owner_of_name(&name);
        }
        lock(&self.browsers).get(&from).map(|(thread, _)| *thread)
    }

    /// Never blocks. Returns false if the thread has too much waiting.
    fn hand_over(&self, thread: usize, at: Instant, packet: Packet) -> bool {
        self.inlets.get().and_then(|inlets| inlets.get(thread)).is_some_and(|it| it.hand_over(at, packet))
    }
}

impl ThisThread {
    /// Makes a browser's random ICE name begin with the number of this thread.
    pub fn mark(&self, name: &mut String) {
        name.replace_range(..2, &format!("{:02}", self.index));
    }

    /// Has the packets from a browser's `address` come here. An address that has answered a check gives
    /// way only to another answer.
    pub fn claim(&self, address: SocketAddr, has_answered: bool) {
        let mut browsers = lock(&self.all.browsers);
        let owner = browsers.entry(address).or_insert((self.index, false));
        if has_answered || !owner.1 {
            *owner = (self.index, has_answered);
        }
    }

    pub fn release(&self, address: SocketAddr) {
        let mut browsers = lock(&self.all.browsers);
        if browsers.get(&address).is_some_and(|(thread, _)| *thread == self.index) {
            browsers.remove(&address);
        }
    }
}

/// The way to [`sibling_address`]es.
impl Socket for ThisThread {
    fn send(&self, transmit: &Transmit) -> io::Result<()> {
        let thread = usize::from(transmit.destination.port()).wrapping_sub(1);
        let (now, from, ecn) = (Instant::now(), sibling_address(self.index), transmit.ecn);
        let mut packets = transmit.contents.chunks(transmit.segment_size.unwrap_or(usize::MAX).max(1));
        let packet = |data: &[u8]| Packet { at: Time::ZERO, from, to: None, ecn, data: data.into() };
        let is_taken = packets.all(|data| self.all.hand_over(thread, now, packet(data)));
        if is_taken { Ok(()) } else { Err(io::ErrorKind::QuotaExceeded.into()) }
    }
}

/// The packets that this thread has read for another.
#[derive(Resource, Default)]
pub(crate) struct Handovers(pub u64);

pub(crate) fn steer_packets(
    this: Res<ThisThread>,
    transport: Res<Transport>,
    mut arriving: ResMut<Arriving>,
    mut handovers: ResMut<Handovers>,
    mut counters: ResMut<Counters>,
) {
    arriving.take_where(|packet| {
        let owner = this.all.owner(packet.from, &packet.data);
        let Some(owner) = owner.filter(|owner| *owner != this.index) else { return false };
        let copy = Packet { data: packet.data.clone(), ..*packet };
        if this.all.hand_over(owner, transport.instant(packet.at), copy) {
            handovers.0 += 1;
        } else {
            counters.drop(DropReason::QueueFull);
        }
        true
    });
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn threads(count: usize) -> std::sync::Arc<Threads> {
        Threads::new(count, "A".repeat(43).parse().unwrap())
    }

    proptest! {
        #[test]
        fn any_packet_is_for_a_thread_that_exists_or_for_none(
            start in prop::collection::vec(any::<u8>(), 0..40),
            length in prop::sample::select(vec![0, 1, 6, 7, 40, 1200]),
        ) {
            let mut packet = start;
            packet.resize(length, 0);
            prop_assert!(threads(3).owner(sibling_address(0), &packet).is_none_or(|thread| thread < 3));
        }
    }

    #[test]
    fn an_address_that_has_answered_is_not_lost_to_a_mere_check() {
        let (all, address) = (threads(2), SocketAddr::from(([127, 0, 0, 1], 9)));
        let [first, second] = [0, 1].map(|index| ThisThread { index, all: all.clone() });
        let owner = || all.owner(address, &[0x80; 40]);
        second.claim(address, true);
        first.claim(address, false);
        first.release(address);
        assert_eq!(owner(), Some(1));
        first.claim(address, true);
        assert_eq!(owner(), Some(0));
        first.release(address);
        assert_eq!(owner(), None);
    }
}
