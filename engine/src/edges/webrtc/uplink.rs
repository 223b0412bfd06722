//! From a caller's frames to the packets that a native client would have sent.

use std::sync::Arc;

use bytes::{Bytes, BytesMut};
use str0m::media::{MediaData, Mid};
use tactus_components::{
    AudioLevel, Bitrate, Datagram, Demand, Frame, FrameNumber, Hop, LayerSpecs, Limits, MAX_SPATIAL,
    MediaKind, MediaPacket, PACKET_ROOM, ParticipantId, Publication, Seq, SessionClock, StreamId, Templates,
    Time, Timestamp, TransportSeq, payload_rate,
};
use tactus_systems::encode::{Labeller, cut_into_packets, layers_for, templates};
use tactus_systems::roster::mirror::MAX_AUDIO_RATE;

use super::envelope::{LayerLabel, SealedSound};
use super::opus;
use super::sdp::Section;
use crate::edges::codec::obu;
use crate::edges::codec::sequence::SequenceHeader;

/// For a tool that does not say how loud its sound is.
const ASSUMED_LEVEL: AudioLevel = AudioLevel(100);

/// A browser codes well over its target for a moment, and RTP's overhead is not the native one.
const DECLARED_MARGIN: f64 = 1.5;

/// The least transit is forgotten by this much with each frame, to follow drift.
const DRIFT_MICROS: i64 = 10;

/// What a sender says of a stream that it is about to send.
pub(super) struct Source {
    pub stream: StreamId,
    pub kind: MediaKind,
    pub size: (u32, u32),
    pub has_spatial_layers: bool,
    pub key_info: Option<String>,
    /// It follows `send` messages. A tool sends what it likes.
    pub is_steered: bool,
}

/// How a page is to code a video stream.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
pub(super) struct Order {
    pub stream: StreamId,
    pub rate: Bitrate,
    pub layers: u8,
    pub scale: f64,
}

struct Published {
    source: Source,
    layers: LayerSpecs,
    templates: Templates,
    labeller: Labeller,
    /// The picture that must come next. Without one, only a keyframe is of use.
    expected: Option<FrameNumber>,
    next_picture: FrameNumber,
    seq: Seq,
}

/// A section on which the caller sends.
pub(super) struct Track {
    pub mid: Mid,
    pub kind: MediaKind,
    published: Option<Published>,
    /// Session time less RTP time, in microseconds, by the quickest frame.
    offset: Option<i64>,
}

struct Picture {
    layers: Vec<Bytes>,
    temporal: u8,
    is_key: bool,
    /// Chosen by the sender where they are authenticated.
    label: Option<(FrameNumber, Timestamp)>,
}

/// Why a frame went no further.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Unusable {
    Unpublished,
    Malformed,
    NeedsKeyframe,
}

pub(super) struct Uplink {
    pub participant: ParticipantId,
    pub tracks: Vec<Track>,
    transport: TransportSeq,
}

impl Uplink {
    pub fn new(participant: ParticipantId, sections: &[Section]) -> Self {
        let sending = |is_video| sections.iter().filter(move |it| it.is_sending && it.is_video == is_video);
        let kinds = sending(false)
            .zip([MediaKind::Audio])
            .chain(sending(true).zip([MediaKind::Camera, MediaKind::Screen]));
        let tracks =
            kinds.map(|(it, kind)| Track { mid: it.mid, kind, published: None, offset: None }).collect();
        Self { participant, tracks, transport: TransportSeq(0) }
    }

    pub fn track_of(&mut self, stream: StreamId) -> Option<&mut Track> {
        self.tracks.iter_mut().find(|track| track.stream() == Some(stream))
    }

    /// Starts a stream on the track of its kind. Gives what to declare, and the stream that it replaces.
    pub fn publish(&mut self, source: Source, limits: &Limits) -> Option<(Publication, Option<StreamId>)> {
        let track = self.tracks.iter_mut().find(|track| track.kind == source.kind)?;
        let (kind, most) = (source.kind, Bitrate::kbps(limits.video_kbps));
        let mut layers = LayerSpecs::new();
        let mut max_rate = MAX_AUDIO_RATE;
        if kind != MediaKind::Audio {
            layers = layers_for(kind, source.size.0, source.size.1);
            layers.drain(..if source.has_spatial_layers { 0 } else { layers.len() - 1 });
            layers.iter_mut().for_each(|layer| layer.rate = layer.rate.min(most));
            let top = layers.last_mut()?;
            if !source.is_steered {
                (top.width, top.height) = source.size;
            }
            max_rate = if source.is_steered { most.min(top.rate * DECLARED_MARGIN) } else { most };
        }
        let publication = Publication {
            stream: source.stream,
            participant: self.participant,
            kind,
            codec: None,
            max_rate,
            first_seq: 0,
            layers: layers.to_vec(),
            templates: templates(kind, layers.len()),
            key_info: source.key_info.clone(),
            extension: None,
            original: None,
        };
        let replaced = track.stream();
        track.published = Some(Published {
            source,
            layers,
            templates: publication.templates.clone(),
            labeller: Labeller::new(0),
            expected: None,
            next_picture: FrameNumber(0),
            seq: Seq(0),
        });
        Some((publication, replaced))
    }

    /// Adds the frame's packets to `out`.
    pub fn take(
        &mut self,
        data: &MediaData,
        (at, session): (Time, &SessionClock),
        out: &mut Vec<(Time, Datagram)>,
    ) -> Result<(), Unusable> {
        let track =
            self.tracks.iter_mut().find(|track| track.mid == data.mid).ok_or(Unusable::Unpublished)?;
        let captured = track.capture_time(data, session.micros(at));
        let published = track.published.as_mut().ok_or(Unusable::Unpublished)?;
        let (packets, top) = if track.kind == MediaKind::Audio {
            (vec![Arc::new(published.sound(data, captured).ok_or(Unusable::Malformed)?)], 0)
        } else {
            published.video(data, captured, at)?
        };
        for packet in packets {
            let (stream, seq) = (published.source.stream, published.seq);
            out.push((
                at,
                Datagram::Media(Hop { stream, transport: self.transport, seq, top, resend: false }, packet),
            ));
            (published.seq, self.transport) = (seq.plus(1), self.transport.plus(1));
        }
        Ok(())
    }
}

impl Track {
    pub fn stream(&self) -> Option<StreamId> {
        self.published.as_ref().map(|it| it.source.stream)
    }

    pub fn unpublish(&mut self) {
        self.published = None;
    }

    /// What the page must do to meet `demand`.
    pub fn order(&self, demand: &Demand) -> Option<Order> {
        let Published { source, layers, .. } = self.published.as_ref().filter(|it| !it.layers.is_empty())?;
        let spatial = usize::from(demand.layer.map_or(0, |top| top.spatial)).min(layers.len() - 1);
        let most = tactus_systems::encode::ceiling(layers, self.kind, spatial as u8);
        let rate = demand.layer.map_or(Bitrate::ZERO, |top| {
            demand.budget.map_or(most, |budget| payload_rate(budget, self.kind, top).min(most))
        });
        let scale = (f64::from(source.size.1) / f64::from(layers[spatial].height)).max(1.0);
        Some(Order { stream: source.stream, rate, layers: spatial as u8 + 1, scale })
    }

    /// RTP time counts from anywhere, so the quickest frame is taken to have come in no time.
    fn capture_time(&mut self, data: &MediaData, arrived_micros: u64) -> Timestamp {
        let rtp_micros = data.time.as_micros() as i64;
        let transit = (arrived_micros as i64).wrapping_sub(rtp_micros);
        let has_jumped = |offset: &i64| transit.wrapping_sub(*offset) > 5_000_000;
        let offset = self
            .offset
            .filter(|it| !has_jumped(it))
            .map_or(transit, |it| transit.min(it.saturating_add(DRIFT_MICROS)));
        self.offset = Some(offset);
        Timestamp((rtp_micros.wrapping_add(offset) / 1000) as u32)
    }
}

impl Published {
    fn sound(&self, data: &MediaData, captured: Timestamp) -> Option<MediaPacket> {
        let level = data.ext_vals.audio_level.map_or(ASSUMED_LEVEL, |it| AudioLevel::from_dbfs(it.into()));
        let bytes = Bytes::from_owner(Arc::clone(&data.data));
        let (captured, payload) = if self.source.key_info.is_some() {
            SealedSound::read(bytes)
                .filter(|it| it.stream == self.source.stream)
                .map(|it| (it.captured, it.sframe))?
        } else {
            (captured, opus::wrap(bytes, data.time.numer())?)
        };
        Some(MediaPacket { captured, level, fragment: None, payload })
            .filter(|it| it.datagram_size() <= PACKET_ROOM)
    }

    fn video(
        &mut self,
        data: &MediaData,
        captured: Timestamp,
        at: Time,
    ) -> Result<(Vec<Arc<MediaPacket>>, u8), Unusable> {
        let expected = self.expected.take().filter(|_| data.contiguous);
        let obus = obu::split(Bytes::from_owner(Arc::clone(&data.data))).ok_or(Unusable::Malformed)?;
        let picture =
            if self.source.key_info.is_some() { self.open_envelopes(obus) } else { self.split_layers(&obus) };
        let Picture { layers, temporal, is_key, label } = picture.ok_or(Unusable::Malformed)?;
        let (number, captured) = label.unwrap_or((self.next_picture, captured));
        if is_key {
            self.labeller = Labeller::new(number.0);
        } else if expected != Some(number) {
            return Err(Unusable::NeedsKeyframe);
        }
        self.next_picture = number.plus(FrameNumber::PER_PICTURE);
        self.expected = Some(self.next_picture);

        let (count, temporal) = (layers.len() as u8, u8::from(temporal > 0 && !is_key));
        let descriptors = self.labeller.label(&self.templates, count, temporal, is_key.then_some(0));
        let frames = descriptors.into_iter().zip(layers).map(|(descriptor, data)| Frame {
            captured,
            level: AudioLevel::SILENT,
            descriptor: Some(descriptor),
            top: count - 1,
            ready: at,
            data,
        });
        let mut packets = Vec::new();
        cut_into_packets(frames, PACKET_ROOM, &mut packets);
        Ok((packets, count - 1))
    }

    /// Layers beyond those that were declared count as part of the top one.
    fn split_layers(&self, obus: &[obu::Obu]) -> Option<Picture> {
        let mut layers = vec![BytesMut::from(&obu::TEMPORAL_DELIMITER[..])];
        let mut spatial = obus.first()?.spatial;
        for obu in obus {
            if obu.spatial > spatial && layers.len() < self.layers.len().min(MAX_SPATIAL) {
                layers.push(BytesMut::new());
            }
            spatial = spatial.max(obu.spatial);
            layers.last_mut()?.extend_from_slice(&obu.whole);
        }
        let (layers, temporal) = (layers.into_iter().map(BytesMut::freeze).collect(), obus.last()?.temporal);
        Some(Picture { layers, temporal, is_key: obus[0].kind == obu::SEQUENCE_HEADER, label: None })
    }

    fn open_envelopes(&self, obus: Vec<obu::Obu>) -> Option<Picture> {
        let (labels, layers): (Vec<_>, Vec<_>) =
            obus.into_iter().map(LayerLabel::read).collect::<Option<_>>()?;
        let base = *labels.first().filter(|_| labels.len() <= self.layers.len())?;
        let is_in_place = |(spatial, it): (u8, &LayerLabel)| {
            (it.stream, it.captured, it.frame)
                == (self.source.stream, base.captured, base.frame.base().in_layer(spatial))
        };
        let label = Some((base.frame, base.captured));
        (0..).zip(&labels).all(is_in_place).then_some(Picture {
            layers,
            temporal: base.temporal,
            is_key: base.is_key,
            label,
        })
    }
}

/// The size of the pictures that follow, if `data` is a plain keyframe.
pub(super) fn keyframe_size(data: &MediaData) -> Option<(u32, u32)> {
    let obus = obu::split(Bytes::from_owner(Arc::clone(&data.data)))?;
    let header = obus.into_iter().next().filter(|it| it.kind == obu::SEQUENCE_HEADER)?;
    Some(SequenceHeader::read(header.payload)?.largest_size)
}
