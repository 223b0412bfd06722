//! Datagrams. The first byte holds the kind, and then a media packet's flags or another's version.

use std::sync::Arc;

use bytes::{Buf, BufMut, Bytes, BytesMut};
use tactus_components::{
    AudioLevel, Datagram, Descriptor, Differences, Fragment, FrameNumber, Hop, Indications, MAX_SPATIAL,
    MediaPacket, Nack, PACKET_ROOM, Pli, Seq, StreamId, Time, Timestamp, TransportSeq,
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

const HAS_DESCRIPTOR: u8 = 0x08;
const IS_RESEND: u8 = 0x04;
const TOP: u8 = 0x03;

const IS_START: u8 = 0x80;
const IS_END: u8 = 0x40;
const TEMPLATE: u8 = 0x3f;

/// In place of a count of dependencies: they are the template's.
const AS_TEMPLATE: u8 = 0xff;
const MAX_DEPENDENCIES: u8 = 8;

pub(crate) fn write_datagram(datagram: &Datagram, out: &mut BytesMut) {
    match datagram {
        Datagram::Media(hop, packet) => write_media(hop, packet, out),
        Datagram::Padding { transport, length } => {
            out.put_u8(PADDING);
            out.put_u16(transport.0);
            out.put_bytes(0, usize::from(*length));
        }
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
    // What is accepted here must fit a packet on the next hop as well.
    if data.len() > PACKET_ROOM {
        return Err(Malformed);
    }
    Ok(match data.try_get_u8()? {
        first if first & KIND == MEDIA => read_media(first, data)?,
        PADDING => {
            Datagram::Padding { transport: TransportSeq(data.try_get_u16()?), length: data.len() as u16 }
        }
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
    let mut header = [0; 14];
    let mut fields = &mut header[..];
    fields.put_u8(
        MEDIA | flag(packet.fragment.is_some(), HAS_DESCRIPTOR) | flag(hop.resend, IS_RESEND) | hop.top & TOP,
    );
    fields.put_u16(hop.stream.0);
    fields.put_u16(hop.transport.0);
    fields.put_u32(hop.seq.0);
    fields.put_u32(packet.captured.0);
    fields.put_u8(packet.level.0);
    out.extend_from_slice(&header);
    if let Some(fragment) = &packet.fragment {
        write_fragment(fragment, out);
    }
    out.extend_from_slice(&packet.payload);
}

fn read_media(flags: u8, mut data: Bytes) -> Result<Datagram, Malformed> {
    let hop = Hop {
        stream: StreamId(data.try_get_u16()?),
        transport: TransportSeq(data.try_get_u16()?),
        seq: Seq(data.try_get_u32()?),
        top: flags & TOP,
        resend: flags & IS_RESEND != 0,
    };
    let (captured, level) = (Timestamp(data.try_get_u32()?), AudioLevel(data.try_get_u8()?));
    let fragment = if flags & HAS_DESCRIPTOR == 0 { None } else { Some(read_fragment(&mut data)?) };
    let spatial = fragment.as_ref().map_or(0, |fragment| fragment.descriptor.frame.spatial());
    if level.0 > 127 || usize::from(hop.top) >= MAX_SPATIAL || spatial > hop.top {
        return Err(Malformed);
    }
    Ok(Datagram::Media(hop, Arc::new(MediaPacket { captured, level, fragment, payload: data })))
}

fn write_fragment(Fragment { descriptor, index, is_end }: &Fragment, out: &mut BytesMut) {
    let mut header = [0; 13];
    let mut fields = &mut header[..];
    fields.put_u8(flag(*index == 0, IS_START) | flag(*is_end, IS_END) | descriptor.template & TEMPLATE);
    fields.put_u32(descriptor.frame.0);
    fields.put_u16(*index);
    fields.put_u16(descriptor.indications.0);
    fields.put_slice(&descriptor.chains);
    fields
        .put_u8(descriptor.dependencies.as_ref().map_or(AS_TEMPLATE, |differences| differences.len() as u8));
    out.extend_from_slice(&header);
    if let Some(differences) = &descriptor.dependencies {
        out.extend_from_slice(differences);
    }
}

fn read_fragment(data: &mut Bytes) -> Result<Fragment, Malformed> {
    let first = data.try_get_u8()?;
    let (frame, index, indications) =
        (FrameNumber(data.try_get_u32()?), data.try_get_u16()?, Indications(data.try_get_u16()?));
    let mut chains = [0; MAX_SPATIAL];
    data.try_copy_to_slice(&mut chains)?;
    let dependencies = match data.try_get_u8()? {
        AS_TEMPLATE => None,
        count @ ..=MAX_DEPENDENCIES => {
            Some((0..count).map(|_| data.try_get_u8()).collect::<Result<Differences, _>>()?)
        }
        _ => return Err(Malformed),
    };
    let depends_on_itself = dependencies.as_ref().is_some_and(|differences| differences.contains(&0));
    if (first & IS_START != 0) != (index == 0) || depends_on_itself {
        return Err(Malformed);
    }
    let descriptor = Descriptor { template: first & TEMPLATE, frame, dependencies, indications, chains };
    Ok(Fragment { descriptor, index, is_end: first & IS_END != 0 })
}
