//! Datagrams. The first byte holds the kind, and then a media packet's flags or another's version.

use std::sync::Arc;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use tactus_components::{
    Datagram, Hop, MediaPacket, Nack, PACKET_ROOM, Parity, Pli, Seq, StreamId, Time, TransportSeq,
};

use super::feedback::{read_feedback, write_feedback};
use super::{Malformed, VERSION};

const KIND: u8 = 0xf0;
const MEDIA: u8 = 0x10;
const PADDING: u8 = 0x20 | VERSION;
const FEEDBACK: u8 = 0x30 | VERSION;
const NACK: u8 = 0x40 | VERSION;
const PLI: u8 = 0x50 | VERSION;
const PING: u8 = 0x60 | VERSION;
const PONG: u8 = 0x70 | VERSION;
const PARITY: u8 = 0x80 | VERSION;

const HAS_DESCRIPTOR: u8 = 0x08;
const IS_RESEND: u8 = 0x04;
const TOP: u8 = 0x03;

pub(crate) fn write_datagram(datagram: &Datagram, out: &mut BytesMut) {
    match datagram {
        Datagram::Media(hop, packet) => write_media(hop, packet, out),
        Datagram::Padding { transport, length } => {
            out.put_u8(PADDING);
            out.put_u16(transport.0);
            out.put_bytes(0, usize::from(*length));
        }
        Datagram::Parity(transport, parity) => write_parity(*transport, parity, out),
        Datagram::Feedback(report) => {
            out.put_u8(FEEDBACK);
            write_feedback(report, out);
        }
        Datagram::Nack(nack) => {
            out.put_u8(NACK);
            out.put_u16(nack.stream.0);
            nack.missing.iter().for_each(|seq| out.put_u32(seq.0));
        }
        Datagram::Pli(pli) => {
            out.put_u8(PLI);
            out.put_u16(pli.stream.0);
            out.put_u8(pli.spatial);
        }
        Datagram::Ping { sent } => {
            out.put_u8(PING);
            out.put_u64(sent.as_micros());
        }
        Datagram::Pong { sent, session_micros } => {
            out.put_u8(PONG);
            out.put_u64(sent.as_micros());
            out.put_u64(*session_micros);
        }
    }
}

pub(crate) fn read_datagram(mut data: Bytes) -> Result<Datagram, Malformed> {
    // What is accepted here must fit a packet on the next hop as well. Parity goes no further.
    if data.len() > PACKET_ROOM && data[0] != PARITY {
        return Err(Malformed);
    }
    Ok(match data.try_get_u8()? {
        first if first & KIND == MEDIA => read_media(first, data)?,
        PADDING => {
            Datagram::Padding { transport: TransportSeq(data.try_get_u16()?), length: data.len() as u16 }
        }
        PARITY => read_parity(data)?,
        FEEDBACK => Datagram::Feedback(read_feedback(&mut data)?),
        NACK => {
            let stream = StreamId(data.try_get_u16()?);
            let (numbers, []) = data.as_chunks() else { return Err(Malformed) };
            if numbers.len() > Nack::MAX_PACKETS {
                return Err(Malformed);
            }
            Datagram::Nack(Nack {
                stream,
                missing: numbers.iter().map(|it| Seq(u32::from_be_bytes(*it))).collect(),
            })
        }
        PLI => Datagram::Pli(Pli { stream: StreamId(data.try_get_u16()?), spatial: data.try_get_u8()? }),
        PING => Datagram::Ping { sent: Time::from_micros(data.try_get_u64()?) },
        PONG => Datagram::Pong {
            sent: Time::from_micros(data.try_get_u64()?),
            session_micros: data.try_get_u64()?,
        },
        _ => return Err(Malformed),
    })
}

fn flag(is_set: bool, bit: u8) -> u8 {
    if is_set { bit } else { 0 }
}

fn write_media(hop: &Hop, packet: &MediaPacket, out: &mut BytesMut) {
    let mut header = [0; 9];
    let mut fields = &mut header[..];
    fields.put_u8(
        MEDIA | flag(packet.fragment.is_some(), HAS_DESCRIPTOR) | flag(hop.resend, IS_RESEND) | hop.top & TOP,
    );
    fields.put_u16(hop.stream.0);
    fields.put_u16(hop.transport.0);
    fields.put_u32(hop.seq.0);
    out.extend_from_slice(&header);
    packet.write(out);
}

fn read_media(flags: u8, mut data: Bytes) -> Result<Datagram, Malformed> {
    let hop = Hop {
        stream: StreamId(data.try_get_u16()?),
        transport: TransportSeq(data.try_get_u16()?),
        seq: Seq(data.try_get_u32()?),
        top: flags & TOP,
        resend: flags & IS_RESEND != 0,
    };
    let packet = MediaPacket::read(data, flags & HAS_DESCRIPTOR != 0, hop.top).ok_or(Malformed)?;
    Ok(Datagram::Media(hop, Arc::new(packet)))
}

fn write_parity(transport: TransportSeq, parity: &Parity, out: &mut BytesMut) {
    out.put_u8(PARITY);
    out.put_u16(parity.stream.0);
    out.put_u16(transport.0);
    out.put_u8(parity.number);
    out.put_u32(parity.first.0);
    out.put_u64(parity.mask);
    out.extend_from_slice(&parity.sum);
}

fn read_parity(mut data: Bytes) -> Result<Datagram, Malformed> {
    let (stream, transport) = (StreamId(data.try_get_u16()?), TransportSeq(data.try_get_u16()?));
    let (number, first, mask) = (data.try_get_u8()?, Seq(data.try_get_u32()?), data.try_get_u64()?);
    if mask & 1 == 0 || !(Parity::MIN_SUM..=Parity::MAX_SUM).contains(&data.len()) {
        return Err(Malformed);
    }
    Ok(Datagram::Parity(transport, Parity { stream, number, first, mask, sum: data }))
}
