//! Notes each datagram of a captured link as it comes and as it leaves.

use bevy_ecs::prelude::*;
use bytes::BytesMut;
use tactus_components::{Clock, Datagram, Inbox, Outbox, SentLog, SessionClock, Time, TransportSeq};

use super::Captured;
use super::format::{Packet, PacketKind};
use crate::edges::net::wire::write_datagram;

/// For each tick and direction. It is 900 Mbit/s of full packets, so only a flood is cut.
const MAX_PACKETS: usize = 2048;

/// QUIC's type and length before each datagram.
const FRAMING: usize = 3;

pub(crate) fn note_arrivals(session: Res<SessionClock>, mut links: Query<(&mut Captured, &Inbox)>) {
    for (mut captured, inbox) in &mut links {
        let room = MAX_PACKETS - captured.tick.received.len();
        let packets = inbox.datagrams.iter().map(|(at, datagram)| describe(datagram, *at, &session));
        captured.tick.received.extend(packets.take(room));
    }
}

pub(crate) fn note_departures(
    clock: Res<Clock>,
    session: Res<SessionClock>,
    mut links: Query<(&mut Captured, &Outbox, &SentLog)>,
) {
    for (mut captured, outbox, log) in links.iter_mut().filter(|(_, outbox, _)| !outbox.is_held) {
        let room = MAX_PACKETS - captured.tick.sent.len();
        let packets = outbox.datagrams.iter().map(|datagram| describe(datagram, clock.now(), &session));
        let logged =
            |it: Packet| Packet { total: it.number.and_then(|n| log.total_at(TransportSeq(n))), ..it };
        captured.tick.sent.extend(packets.map(logged).take(room));
    }
}

fn describe(datagram: &Datagram, at: Time, session: &SessionClock) -> Packet {
    let (kind, number, stream) = match datagram {
        Datagram::Media(hop, media) => {
            let descriptor = media.fragment.as_ref().map(|it| &it.descriptor);
            let first_time = if descriptor.is_some() { PacketKind::Video } else { PacketKind::Audio };
            return Packet {
                at,
                kind: if hop.resend { PacketKind::Resend } else { first_time },
                bytes: media.datagram_size() as u16,
                number: Some(hop.transport.0),
                stream: Some(hop.stream),
                layer: descriptor.map(|it| (it.frame.spatial(), u8::from(!it.is_t0()))),
                age_ms: Some(session.stamp(at).since(media.captured)),
                total: None,
            };
        }
        Datagram::Parity(number, parity) => (PacketKind::Parity, Some(number.0), Some(parity.stream)),
        Datagram::Padding { transport, .. } => (PacketKind::Padding, Some(transport.0), None),
        Datagram::Feedback(_) => (PacketKind::Report, None, None),
        Datagram::Nack(nack) => (PacketKind::Nack, None, Some(nack.stream)),
        Datagram::Pli(pli) => (PacketKind::Pli, None, Some(pli.stream)),
        Datagram::Ping { .. } | Datagram::Pong { .. } => (PacketKind::Clock, None, None),
    };
    let mut written = BytesMut::new();
    write_datagram(datagram, &mut written);
    Packet { at, kind, bytes: (FRAMING + written.len()) as u16, number, stream, ..Packet::default() }
}
