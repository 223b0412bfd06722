//! A synthetic sender: a camera's three layers at their usual rates, and a voice that never pauses.

use std::sync::Arc;
use std::time::Duration;

use bevy_ecs::prelude::*;
use bytes::Bytes;
use smallvec::SmallVec;
use tactus_components::{
    AudioLevel, Bitrate, Control, Datagram, Demand, Descriptor, Frame, Hop, LayerSpec, MAX_SPATIAL,
    MediaKind, MediaPacket, Outbox, ParticipantId, Publication, Seq, StreamId, Templates, Time, Timestamp,
    TransportSeq,
};
use tactus_systems::encode::{Labeller, cut_into_packets, layers_for, max_rate, templates};

use super::measurements::{Mark, Measurements};

pub(super) const AUDIO: StreamId = StreamId(1);
pub(super) const VIDEO: StreamId = StreamId(2);

const PICTURE_INTERVAL: Duration = Duration::from_micros(33_333);
const VIDEO_PACKET_ROOM: usize = 1000 + MediaPacket::VIDEO_HEADER;
const AUDIO_BYTES: usize = 80;

/// Sizes against the mean: of a T0 picture, of a T1 picture, and of layers that restart.
const T0_SIZE: f64 = 1.2;
const T1_SIZE: f64 = 0.8;
const RESTART_SIZE: f64 = 2.5;
const SIZE_NOISE: f64 = 0.3;

/// More than the largest frame.
static ZEROS: [u8; 32 * 1024] = [0; _];

/// Who should get a sender's packets.
#[derive(Clone, Copy)]
pub(super) struct Expected {
    pub listeners: usize,
    pub viewers: usize,
    /// The spatial layer that the viewers ask for.
    pub spatial: u8,
}

#[derive(Component)]
pub(super) struct Synthetic {
    layers: SmallVec<[LayerSpec; MAX_SPATIAL]>,
    templates: Templates,
    labeller: Labeller,
    random: fastrand::Rng,
    level: AudioLevel,
    expected: Expected,
    pub demand: Demand,
    /// The layers of the last picture that was sent.
    sent_layers: u8,
    restart_from: Option<u8>,
    temporal: u8,
    pub next_picture: Time,
    transport: TransportSeq,
    seqs: [Seq; 2],
}

impl Synthetic {
    pub fn new(seed: u64, level: AudioLevel, expected: Expected, now: Time) -> Self {
        let (layers, mut random) = (camera_layers(), fastrand::Rng::with_seed(seed));
        Self {
            templates: templates(MediaKind::Camera, layers.len()),
            layers,
            labeller: Labeller::new(0),
            // Real senders are not in step with one another.
            next_picture: now + PICTURE_INTERVAL.mul_f64(random.f64()),
            random,
            level,
            expected,
            demand: Demand::default(),
            sent_layers: 0,
            restart_from: None,
            temporal: 0,
            transport: TransportSeq(0),
            seqs: [Seq(0); 2],
        }
    }

    /// Browsers are sent a stream that says it is encrypted whatever its bytes are.
    pub fn publications(&self, participant: ParticipantId, is_encrypted: bool) -> [Control; 2] {
        let (first_seq, key_info, kind) = (0, is_encrypted.then(|| "load".to_owned()), MediaKind::Audio);
        let (layers, templates) = Default::default();
        let audio = Publication {
            stream: AUDIO,
            participant,
            kind,
            max_rate: Bitrate::kbps(64),
            first_seq,
            layers,
            templates,
            key_info,
            extension: None,
            original: None,
            codec: None,
        };
        let (layers, templates) = (self.layers.to_vec(), self.templates.clone());
        let video = Publication {
            stream: VIDEO,
            kind: MediaKind::Camera,
            max_rate: max_rate(&layers),
            layers,
            templates,
            ..audio.clone()
        };
        [audio, video].map(Control::Publish)
    }

    pub fn restart_from(&mut self, spatial: u8) {
        self.restart_from = Some(self.restart_from.map_or(spatial, |earlier| earlier.min(spatial)));
    }

    pub fn send_sound(
        &mut self,
        now: Time,
        captured: Timestamp,
        outbox: &mut Outbox,
        measurements: &mut Measurements,
    ) {
        measurements.expect(false, now, self.expected.listeners);
        let payload = Mark { sent: now }.payload(AUDIO_BYTES);
        self.put(AUDIO, MediaPacket { captured, level: self.level, fragment: None, payload }, 0, outbox);
    }

    /// Sends what is due. Like a real sender on a fast link, it sends a picture all at once.
    pub fn send_pictures(
        &mut self,
        now: Time,
        captured: Timestamp,
        outbox: &mut Outbox,
        measurements: &mut Measurements,
    ) {
        while self.next_picture <= now {
            self.next_picture += PICTURE_INTERVAL;
            self.send_picture(now, captured, outbox, measurements);
        }
    }

    /// Layers that nobody is given are not sent, as by a real sender, but they are still expected.
    fn send_picture(
        &mut self,
        now: Time,
        captured: Timestamp,
        outbox: &mut Outbox,
        measurements: &mut Measurements,
    ) {
        let count = self.demand.layer.map_or(0, |layer| layer.spatial + 1).min(MAX_SPATIAL as u8);
        if count > self.sent_layers {
            self.restart_from(self.sent_layers);
        }
        self.sent_layers = count;
        let restart_from = self.restart_from.take().filter(|from| *from < count);
        self.temporal = if restart_from.is_some() { 0 } else { 1 - self.temporal };
        let mut descriptors = self.labeller.label(&self.templates, count.max(1), self.temporal, restart_from);
        let top = descriptors[descriptors.len() - 1].clone();
        descriptors.extend(
            (descriptors.len()..=usize::from(self.expected.spatial))
                .map(|spatial| Descriptor { frame: top.frame.in_layer(spatial as u8), ..top.clone() }),
        );
        let frames: Vec<Frame> = descriptors
            .into_iter()
            .map(|descriptor| {
                let data =
                    Bytes::from_static(&ZEROS[..self.frame_bytes(descriptor.frame.spatial(), restart_from)]);
                Frame {
                    captured,
                    level: AudioLevel::SILENT,
                    descriptor: Some(descriptor),
                    top: 0,
                    ready: now,
                    data,
                }
            })
            .collect();
        let (mut packets, mut room) = (Vec::new(), 0);
        cut_into_packets(frames.into_iter(), VIDEO_PACKET_ROOM, &mut packets);
        for mut packet in packets.into_iter().map(Arc::unwrap_or_clone) {
            let spatial = packet.fragment.as_ref().map_or(0, |fragment| fragment.descriptor.frame.spatial());
            let opens_packet = packet.datagram_size() > room;
            room = if opens_packet { VIDEO_PACKET_ROOM } else { room } - packet.datagram_size();
            if opens_packet && spatial <= self.expected.spatial {
                measurements.expect(true, now, self.expected.viewers);
            }
            if spatial < count {
                if opens_packet {
                    packet.payload = Mark { sent: now }.payload(packet.payload.len());
                }
                self.put(VIDEO, packet, count - 1, outbox);
            }
        }
    }

    fn frame_bytes(&mut self, spatial: u8, restart_from: Option<u8>) -> usize {
        let below =
            spatial.checked_sub(1).map_or(Bitrate::ZERO, |below| self.layers[usize::from(below)].rate);
        let size = match restart_from {
            Some(from) if spatial >= from => RESTART_SIZE,
            _ if self.temporal == 0 => T0_SIZE,
            _ => T1_SIZE,
        };
        let noise = 1.0 + SIZE_NOISE * (self.random.f64() - 0.5);
        ((self.layers[usize::from(spatial)].rate - below) * (size * noise)).bytes_in(PICTURE_INTERVAL)
    }

    fn put(&mut self, stream: StreamId, packet: MediaPacket, top: u8, outbox: &mut Outbox) {
        let seq = &mut self.seqs[usize::from(stream == VIDEO)];
        outbox.datagrams.push(Datagram::Media(
            Hop { stream, transport: self.transport, seq: *seq, top, resend: false },
            Arc::new(packet),
        ));
        (*seq, self.transport) = (seq.plus(1), self.transport.plus(1));
    }
}

pub(super) fn camera_layers() -> SmallVec<[LayerSpec; MAX_SPATIAL]> {
    layers_for(MediaKind::Camera, 1280, 720)
}
