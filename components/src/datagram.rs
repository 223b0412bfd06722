//! What travels in QUIC datagrams. The engine's wire format turns these into bytes.

use std::sync::Arc;

use bytes::Bytes;

use crate::{Bitrate, Descriptor, Parity, Seq, StreamId, Time, Timestamp, TransportSeq};

/// What IPv4, UDP and QUIC add to a packet of datagrams. Every rate in the engine that concerns a
/// link counts it, because the bottleneck does.
pub const PACKET_OVERHEAD: usize = 28 + 25;

/// The most that the datagrams of one packet take together, framing included. With QUIC's header
/// and room for an acknowledgement, that fits the 1200 bytes that every path must carry.
pub const PACKET_ROOM: usize = 1140;

/// One QUIC datagram's contents.
#[derive(Clone, Debug, PartialEq)]
pub enum Datagram {
    /// Part of a frame.
    Media(Hop, Arc<MediaPacket>),
    /// Bytes sent only to learn whether the link has room for them.
    Padding {
        /// Its number for TWCC.
        transport: TransportSeq,
        /// In bytes.
        length: u16,
    },
    /// FEC for a stream's latest packets.
    Parity(TransportSeq, Parity),
    /// TWCC and REMB.
    Feedback(Feedback),
    /// Asks for packets again.
    Nack(Nack),
    /// Asks for a keyframe or a layer refresh.
    Pli(Pli),
    /// Asks for the session time. `sent` comes back unchanged.
    Ping {
        /// By the sender's own clock.
        sent: Time,
    },
    /// Answers a ping.
    Pong {
        /// As in the ping.
        sent: Time,
        /// The host's session clock.
        session_micros: u64,
    },
}

/// The part of a media packet's header that is written anew on each hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hop {
    /// The stream's id on this link.
    pub stream: StreamId,
    /// The packet's number for TWCC, across all streams.
    pub transport: TransportSeq,
    /// Its number within the stream, for NACKs.
    pub seq: Seq,
    /// The highest spatial layer of this picture that is sent on this hop. On audio, its
    /// [`crate::AudioCopy`].
    pub top: u8,
    /// It answers a NACK.
    pub resend: bool,
}

/// The part of a media packet that goes from end to end. All its receivers share one copy.
#[derive(Clone, Debug, PartialEq)]
pub struct MediaPacket {
    /// When its frame was taken.
    pub captured: Timestamp,
    /// How loud it is, if it is sound.
    pub level: AudioLevel,
    /// Present on video.
    pub fragment: Option<Fragment>,
    /// Part of the frame, encrypted in an encrypted call.
    pub payload: Bytes,
}

impl MediaPacket {
    /// Bytes of QUIC framing and media header on a packet without a descriptor.
    pub const AUDIO_HEADER: usize = 3 + 14;
    /// The same with a descriptor that takes its dependencies from its template.
    pub const VIDEO_HEADER: usize = Self::AUDIO_HEADER + 13;

    /// Bytes that this takes of a QUIC packet.
    pub fn datagram_size(&self) -> usize {
        let header =
            self.fragment.as_ref().map_or(Self::AUDIO_HEADER, |it| Self::video_header(&it.descriptor));
        header + self.payload.len()
    }

    /// The bytes before the payload of a video packet with this descriptor.
    pub fn video_header(descriptor: &Descriptor) -> usize {
        Self::VIDEO_HEADER + descriptor.dependencies.as_ref().map_or(0, |differences| differences.len())
    }

    /// Bytes that this takes of a link, if it travels alone.
    pub fn wire_size(&self) -> usize {
        PACKET_OVERHEAD + self.datagram_size()
    }

    /// Bytes that this usually takes of a link. A picture's fragments share packets, so each bears
    /// its part of their overhead.
    pub fn share_of_wire(&self) -> usize {
        let size = self.datagram_size();
        match &self.fragment {
            Some(it) if it.descriptor.frame.spatial() > 0 || it.index > 0 => {
                size + size * PACKET_OVERHEAD / PACKET_ROOM
            }
            _ => size + PACKET_OVERHEAD,
        }
    }
}

/// A packet's place in its video frame.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fragment {
    /// Its frame's dependency descriptor.
    pub descriptor: Descriptor,
    /// 0 at the start of the frame.
    pub index: u16,
    /// It is the frame's last packet.
    pub is_end: bool,
}

/// Loudness as decibels above -127 dBFS, so 0 is silence and 127 is full scale.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct AudioLevel(pub u8);

impl AudioLevel {
    /// No sound.
    pub const SILENT: Self = Self(0);

    /// The level of a sound of so many decibels below full scale.
    pub fn from_dbfs(decibels: f32) -> Self {
        Self((decibels + 127.0).clamp(0.0, 127.0) as u8)
    }
}

/// A receiver's transport-wide (TWCC) report on a run of the link's packets.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Feedback {
    /// What `limit` is for: [`StreamId::WHOLE_LINK`], or one video stream. The packets are the link's
    /// either way.
    pub stream: StreamId,
    /// The first packet that it reports on.
    pub base: TransportSeq,
    /// When each packet from `base` on arrived, in wrapping units of [`Self::UNIT_MICROS`] on the
    /// receiver's clock. `None` is a packet that has not.
    pub arrivals: Vec<Option<u32>>,
    /// REMB: the most that the receiver can take, by its jitter buffer, its decoding or its load.
    pub limit: Bitrate,
}

impl Feedback {
    /// The resolution of arrival times.
    pub const UNIT_MICROS: u64 = 250;
    /// With this many, the longest possible report still fits a packet.
    pub const MAX_PACKETS: usize = 256;
}

/// Asks for video packets again.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Nack {
    /// The stream's id on this link.
    pub stream: StreamId,
    /// The packets to send again.
    pub missing: Vec<Seq>,
}

impl Nack {
    /// The most that one NACK names.
    pub const MAX_PACKETS: usize = 128;
}

/// Picture loss indication: asks for a picture from which a layer can be decoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pli {
    /// The stream's id on this link.
    pub stream: StreamId,
    /// The lowest spatial layer that is lacking. 0 takes a keyframe, any other a layer refresh.
    pub spatial: u8,
}
