//! A model of the relay's page as a viewer, with no socket or clock of its own.
//!
//! It makes the page's offer, asks for cameras over the data channel, and sends TWCC and NACKs. Like a
//! browser, it plays no picture past a gap until that is filled or a keyframe comes.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use str0m::change::{SdpAnswer, SdpPendingOffer};
use str0m::channel::ChannelData;
use str0m::media::{Direction, Frequency, KeyframeRequestKind, MediaKind};
use str0m::net::{Protocol, Receive};
use str0m::rtp::{RtpPacket, Ssrc};
use str0m::{Candidate, Event, Input, Output, Rtc, RtcError};

use crate::edges::webrtc::packetizer::{NEW_SEQUENCE, PADDING};

const SLOTS: usize = 10;

/// libwebrtc asks for a keyframe when it has played nothing for this long.
const PATIENCE: Duration = Duration::from_secs(3);

/// As many packets as libwebrtc keeps.
const MAX_WAITING: usize = 2048;

/// What a page gives out.
pub(crate) enum Played {
    Packet(SocketAddr, Vec<u8>),
    Sound(Arc<[u8]>),
    /// Its packets' payloads in a row.
    Picture(Vec<u8>),
}

pub(crate) struct Page {
    rtc: Rtc,
    pending: Option<SdpPendingOffer>,
    address: SocketAddr,
    /// How many more cameras it will ask for, and at what height.
    tiles: usize,
    height: u32,
    /// Each with when it last played, or asked for a keyframe.
    videos: BTreeMap<Ssrc, (PacketBuffer, Instant)>,
    pub due: Instant,
}

impl Page {
    /// A page at `address`, and its offer.
    pub fn new(
        address: SocketAddr,
        tiles: usize,
        height: u32,
        now: Instant,
    ) -> Result<(Self, String), RtcError> {
        let config = Rtc::builder().set_crypto_provider(Arc::new(str0m::crypto::from_feature_flags()));
        let mut rtc =
            config.set_rtp_mode(true).clear_codecs().enable_opus(true, false).enable_av1(true).build(now);
        rtc.add_local_candidate(Candidate::host(address, Protocol::Udp)?);
        let mut change = rtc.sdp_api();
        for kind in [MediaKind::Audio, MediaKind::Video, MediaKind::Video] {
            change.add_media(kind, Direction::SendOnly, None, None, None);
        }
        for kind in [MediaKind::Audio, MediaKind::Video].repeat(SLOTS) {
            change.add_media(kind, Direction::RecvOnly, None, None, None);
        }
        change.add_channel("control".to_owned());
        let (offer, pending) =
            change.apply().map(|(offer, pending)| (offer.to_sdp_string(), pending)).unzip();
        let page = Self { rtc, pending, address, tiles, height, videos: BTreeMap::new(), due: now };
        Ok((page, offer.unwrap_or_default()))
    }

    pub fn accept(&mut self, answer: &str) -> Result<(), RtcError> {
        let answer = SdpAnswer::from_sdp_string(answer)?;
        self.pending.take().map_or(Ok(()), |pending| self.rtc.sdp_api().accept_answer(pending, answer))
    }

    /// Takes a packet and its sender's address, or with none lets time pass.
    pub fn run(
        &mut self,
        now: Instant,
        packet: Option<(SocketAddr, &[u8])>,
        out: &mut Vec<Played>,
    ) -> Result<(), RtcError> {
        self.rtc.handle_input(match packet {
            Some((from, bytes)) => {
                Input::Receive(now, Receive::new(Protocol::Udp, from, self.address, bytes)?)
            }
            None => Input::Timeout(now),
        })?;
        loop {
            match self.rtc.poll_output()? {
                Output::Transmit(it) => out.push(Played::Packet(it.destination, it.contents.into())),
                Output::Event(Event::ChannelData(message)) => self.hear(&message)?,
                Output::Event(Event::RtpPacket(packet)) => self.play(packet, out),
                Output::Event(_) => {}
                Output::Timeout(due) => {
                    self.due = due;
                    return Ok(());
                }
            }
        }
    }

    fn hear(&mut self, data: &ChannelData) -> Result<(), RtcError> {
        let message: Value = serde_json::from_slice(&data.data).unwrap_or_default();
        if message["type"] == "publish"
            && message["kind"] == "camera"
            && self.tiles > 0
            && let Some(mut channel) = self.rtc.channel(data.id)
        {
            self.tiles -= 1;
            let demand = json!({"type": "demand", "stream": message["stream"], "height": self.height});
            channel.write(false, demand.to_string().as_bytes())?;
        }
        Ok(())
    }

    fn play(&mut self, packet: RtpPacket, out: &mut Vec<Played>) {
        if packet.time.frequency() == Frequency::FORTY_EIGHT_KHZ {
            out.push(Played::Sound(packet.payload));
        } else if packet.payload.first().is_some_and(|header| *header != PADDING) {
            let (ssrc, now) = (packet.header.ssrc, packet.timestamp);
            let (buffer, played) = self.videos.entry(ssrc).or_insert((PacketBuffer::default(), now));
            buffer.insert(packet);
            while let Some(picture) = buffer.take_picture() {
                out.push(Played::Picture(picture));
                *played = now;
            }
            if now - *played > PATIENCE
                && let Some(stream) = self.rtc.direct_api().stream_rx(&ssrc)
            {
                stream.request_keyframe(KeyframeRequestKind::Pli);
                *played = now;
            }
        }
    }
}

#[derive(Default)]
struct PacketBuffer {
    /// By sequence number, each with whether it ends its picture.
    waiting: BTreeMap<u64, (Arc<[u8]>, bool)>,
    /// The first packet of the picture that follows the last one played.
    next: Option<u64>,
}

impl PacketBuffer {
    fn insert(&mut self, packet: RtpPacket) {
        if self.next.is_none_or(|next| *packet.seq_no >= next) {
            self.waiting.insert(*packet.seq_no, (packet.payload, packet.header.marker));
        }
        if self.waiting.len() > MAX_WAITING {
            self.waiting.pop_first();
        }
    }

    fn take_picture(&mut self) -> Option<Vec<u8>> {
        let keyframes = self.waiting.iter().filter(|(_, (payload, _))| payload[0] & NEW_SEQUENCE != 0);
        let end_of = |first: u64| {
            let run = (first..).map_while(|seq| Some((seq, self.waiting.get(&seq)?.1)));
            run.into_iter().find(|(_, is_end)| *is_end).map(|(last, _)| first..=last)
        };
        let span = self.next.into_iter().chain(keyframes.map(|(seq, _)| *seq)).find_map(end_of)?;
        let payloads: Vec<_> =
            self.waiting.range(span.clone()).map(|(_, (payload, _))| &payload[1..]).collect();
        let picture = payloads.concat();
        self.next = Some(span.end() + 1);
        self.waiting = self.waiting.split_off(&(span.end() + 1));
        Some(picture)
    }
}
