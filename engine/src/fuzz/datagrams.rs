//! Datagrams from a script. They are nearly well formed, since plain noise would stop at the parser.

use std::sync::Arc;

use bytes::BytesMut;
use tactus_components::*;

use super::script::Script;
use crate::edges::net::wire::{read_datagram, write_datagram};

/// The numbers that one peer has got to.
#[derive(Clone, Copy, Default)]
pub struct Sender {
    sent: u32,
    picture: u32,
    /// The first packet from the far end that it has not reported on.
    unreported: TransportSeq,
}

/// What is read of `datagram` at the far end, after `change` has had its bytes.
pub fn over_the_wire(datagram: &Datagram, change: impl FnOnce(&mut [u8])) -> Option<Datagram> {
    let mut bytes = BytesMut::with_capacity(PACKET_ROOM);
    write_datagram(datagram, &mut bytes);
    change(&mut bytes);
    read_datagram(bytes.freeze()).ok()
}

/// `kind` is from 15 to 31.
pub fn datagram(kind: u8, sender: &mut Sender, now: Time, script: &mut Script) -> Datagram {
    let stream = script.stream();
    match kind {
        15 => Datagram::Nack(Nack {
            stream,
            missing: script.bytes().iter().take(8).map(|seq| Seq((*seq).into())).collect(),
        }),
        16 => Datagram::Pli(Pli { stream, spatial: script.number() as u8 }),
        17..=19 => {
            let (base, mut at) = (sender.unreported, (now.as_micros() / Feedback::UNIT_MICROS) as u32);
            let mut arrival = |step: u32| {
                at = at.wrapping_add(step);
                (step != 7).then_some(at)
            };
            let arrivals: Vec<_> = (0..script.byte() % 16).map(|_| arrival(script.number())).collect();
            sender.unreported = base.plus(arrivals.len() as i32 + i32::from(stream.0) - 4);
            let limit = Bitrate::kbps(u64::from(script.number()) * 500);
            Datagram::Feedback(Feedback { stream: StreamId::WHOLE_LINK, base, arrivals, limit })
        }
        20 | 21 => {
            let first = Seq(sender.sent.wrapping_add(2).wrapping_sub(script.number()));
            let (number, mask) = (script.byte(), u64::from(script.number()) << 1 | 1);
            let mut sum = script.bytes().to_vec();
            sum.resize(Parity::MAX_SUM, 0);
            Datagram::Parity(
                TransportSeq(sender.sent as u16),
                Parity { stream, number, first, mask, sum: sum.into() },
            )
        }
        _ => {
            sender.sent = sender.sent.wrapping_add(script.number());
            let (sent, shape) = (sender.sent, script.byte());
            let fragment = (!stream.0.is_multiple_of(3)).then(|| fragment(sender, script));
            let hop = Hop {
                stream,
                transport: TransportSeq(sent as u16),
                seq: Seq(sent),
                top: shape % 3,
                resend: shape > 240,
            };
            let captured = Timestamp((now.as_micros() / 1000) as u32).plus(script.number() as i32);
            let payload = vec![0; usize::from(shape) * 4].into();
            Datagram::Media(
                hop,
                Arc::new(MediaPacket { captured, level: AudioLevel(shape / 2), fragment, payload }),
            )
        }
    }
}

/// With all its bits zero it is a whole base frame of a keyframe.
fn fragment(sender: &mut Sender, script: &mut Script) -> Fragment {
    let bits = script.byte();
    let is = |bit: u8| bits & 1 << bit != 0;
    sender.picture = sender.picture.wrapping_add(script.number() / 4);
    let frame = FrameNumber(sender.picture.wrapping_mul(4)).plus(if is(0) {
        i32::from(script.byte() as i8) % 12
    } else {
        0
    });
    let descriptor = Descriptor {
        template: if is(1) { script.byte() % 16 } else { 0 },
        frame,
        dependencies: (!is(2))
            .then(|| if is(3) { [script.number() as u8].into_iter().collect() } else { Differences::new() }),
        indications: Indications(if is(4) {
            u16::from_le_bytes([script.byte(), script.byte()])
        } else {
            0xaaa
        }),
        chains: if is(5) { [(); 3].map(|()| script.number() as u8) } else { [0; 3] },
    };
    Fragment { descriptor, index: if is(6) { script.number() as u16 } else { 0 }, is_end: !is(7) }
}
