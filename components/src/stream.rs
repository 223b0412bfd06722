//! Streams and their layers.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use bevy_ecs::prelude::*;
use serde::{Deserialize, Serialize};

use crate::{
    AudioLevel, Bitrate, FreshAudio, Hop, LayerId, MAX_SPATIAL, MediaPacket, RateMeter, ThinDemand, Time,
    Viewers,
};

/// Names a stream on a link. The end that sends the stream chooses it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct StreamId(pub u16);

impl StreamId {
    /// No stream has this id.
    pub const WHOLE_LINK: Self = Self(0);
}

/// What a stream carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum MediaKind {
    /// Sound.
    Audio,
    /// Video from a camera.
    Camera,
    /// Video of a shared screen.
    Screen,
}

/// On a stream: the name of its codec, in printable lower-case ASCII. A relay forwards any.
#[derive(Component, Clone, Debug, PartialEq, Eq)]
pub struct Codec(String);

impl Codec {
    const MAX_BYTES: usize = 32;

    /// The codec that a `publish` names. One that names none has AV1 or Opus.
    pub fn new(kind: MediaKind, name: Option<&str>) -> Self {
        let plain = |c: char| if c.is_ascii_graphic() { c.to_ascii_lowercase() } else { '?' };
        Self(name.unwrap_or(Self::built_in(kind)).chars().take(Self::MAX_BYTES).map(plain).collect())
    }

    /// Whether a client can decode a stream of `kind` that has this codec.
    pub fn is_built_in(&self, kind: MediaKind) -> bool {
        self.0 == Self::built_in(kind)
    }

    const fn built_in(kind: MediaKind) -> &'static str {
        if matches!(kind, MediaKind::Audio) { "opus" } else { "av1" }
    }
}

impl fmt::Display for Codec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// One participant's sound, camera or screen.
#[derive(Component, Debug)]
#[require(Fresh, Audience, StreamRate)]
pub struct Stream {
    /// The id under which this node sends it.
    pub id: StreamId,
    /// The room that it is published in.
    pub room: Entity,
    /// What it carries.
    pub kind: MediaKind,
    /// The most that its sender declared it would send, payloads only.
    pub max_rate: Bitrate,
    /// See [`crate::Publication::key_info`].
    pub key_info: Option<String>,
    /// See [`crate::Publication::extension`].
    pub extension: Option<String>,
}

/// On a stream: its participant.
#[derive(Component, Debug)]
#[relationship(relationship_target = Streams)]
pub struct PublishedBy(pub Entity);

/// On a participant: their streams.
#[derive(Component, Debug)]
#[relationship_target(relationship = PublishedBy, linked_spawn)]
pub struct Streams(Vec<Entity>);

/// On a stream that arrives over a link. A stream without it is coded by this node.
#[derive(Component, Debug)]
#[require(Arrived)]
pub struct Inbound {
    /// The link that it arrives on.
    pub link: Entity,
    /// The id under which the peer sends it.
    pub id: StreamId,
    /// The peer holds the video back for lack of bandwidth.
    pub paused: bool,
}

/// A media packet that has just come.
#[derive(Clone, Debug)]
pub struct Arrival {
    /// When it reached the socket.
    pub at: Time,
    /// Its numbers on the link that it came over.
    pub hop: Hop,
    /// What is passed on.
    pub packet: Arc<MediaPacket>,
}

/// Packets that came in this run of the schedule. Policing may remove some before they go on.
#[derive(Component, Debug, Default)]
pub struct Arrived(pub Vec<Arrival>);

/// Packets that are ready to be forwarded, each for the first time.
#[derive(Component, Debug, Default)]
pub struct Fresh(pub Vec<Arc<MediaPacket>>);

/// The whole stream's rate on the wire.
#[derive(Component, Debug, Default)]
pub struct StreamRate(pub RateMeter);

/// On audio streams.
#[derive(Component, Debug, Default)]
#[require(FreshAudio)]
pub struct Loudness {
    /// The loudest packet since the last tick.
    pub peak: Option<AudioLevel>,
    /// The level on the scale of [`AudioLevel`], quick to rise and slow to fall.
    pub level: f32,
    /// The same, counting only what is taken for speech.
    pub speech: f32,
}

/// What a receiver, or the sum of a stream's receivers, can use.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Demand {
    /// The highest layer that is watched. `None` when nobody watches, and for audio.
    pub layer: Option<LayerId>,
    /// The wire rate that there is room for: the best viewers' for video, the worst listener's
    /// for audio. `None` is no limit.
    pub budget: Option<Bitrate>,
    /// For audio, the percentage of packets lost on the way to the worst listener.
    pub loss: u8,
    /// The viewer has pinned this stream, so it is served first.
    pub pinned: bool,
    /// For audio, a thin copy. `budget` and `loss` then speak only for the full copy's listeners.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub thin: Option<ThinDemand>,
    /// For audio, a link on the way is [`crate::Lean`].
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub long_frames: bool,
    /// For video, everyone's budget and tile. There are none if someone needs the declared ladder.
    #[serde(skip_serializing_if = "Viewers::is_empty")]
    pub viewers: Viewers,
}

/// What everyone who gets a stream from this node can use. It steers the encoder of a local
/// stream and is passed upstream for an inbound one.
#[derive(Component, Clone, Copy, Debug, Default)]
pub struct Audience {
    /// The most that any of its viewers can use.
    pub demand: Demand,
    /// The subscription with the largest budget, and that budget.
    pub best: Option<(Entity, Bitrate)>,
    /// Someone wants the video, whether or not there is room for it.
    pub wanted: bool,
    /// What was last told to the peer that sends it.
    pub told: Option<(Time, Demand)>,
}

/// On an inbound video stream that this node shows: how large.
#[derive(Component, Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tile {
    /// In pixels. 0 is a hidden tile.
    pub height: u32,
    /// The viewer has pinned it.
    pub pinned: bool,
}

/// On video streams: the pictures that receivers are waiting for, merged.
#[derive(Component, Debug, Default)]
pub struct PictureRequests {
    /// Which spatial layers someone lacks. Whoever lacks one says so again on every tick.
    pub lacking: [bool; MAX_SPATIAL],
    /// For the encoder of a local stream: the layer from which to restart, 0 being a keyframe.
    pub restart_from: Option<u8>,
    /// When a keyframe was last asked for.
    pub last_keyframe_request: Option<Time>,
    /// When a layer refresh was.
    pub last_refresh_request: Option<Time>,
    /// How many keyframes have been asked for.
    pub keyframe_requests: u64,
    /// The layer last asked for, and how many more copies of that request are to go.
    pub copies: (u8, u8),
}

impl PictureRequests {
    /// Notes that the local encoder has begun a picture, which answers what was asked until now.
    pub fn note_restart(&mut self, restart_from: Option<u8>, now: Time) {
        self.restart_from = None;
        if restart_from.is_some() {
            self.last_refresh_request = Some(now);
        }
        if restart_from == Some(0) {
            self.last_keyframe_request = Some(now);
        }
    }
}

/// A spatial layer as its sender declares it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LayerSpec {
    /// In pixels.
    pub width: u32,
    /// In pixels.
    pub height: u32,
    /// The usual payload rate of this layer with all below it, at full frame rate.
    pub rate: Bitrate,
}

impl LayerSpec {
    /// Takes the fields in their order.
    pub const fn new(width: u32, height: u32, rate: Bitrate) -> Self {
        Self { width, height, rate }
    }

    /// The same size at another rate.
    pub const fn at(self, rate: Bitrate) -> Self {
        Self { rate, ..self }
    }
}

/// One SVC layer of a video stream.
#[derive(Component, Debug)]
pub struct Layer {
    /// Which.
    pub id: LayerId,
    /// As its sender declared it.
    pub spec: LayerSpec,
    /// The wire rate of this layer's own frames.
    pub meter: RateMeter,
    /// Since when the sender has been coding it without a break, and when it last did.
    pub coded: Option<(Time, Time)>,
    /// See [`crate::Descriptor::bypassed_by`]. It is the latest frame's.
    pub bypassed_by: u8,
}

impl Layer {
    /// A layer with no packet for this long is not being coded. A still screen sends once a second.
    pub const SILENCE: Duration = Duration::from_millis(1300);

    /// Notes one of its packets.
    pub fn note_coded(&mut self, now: Time) {
        let since =
            self.coded.filter(|(_, last)| now - *last < Self::SILENCE).map_or(now, |(since, _)| since);
        self.coded = Some((since, now));
    }
}

/// On a layer: its stream.
#[derive(Component, Debug)]
#[relationship(relationship_target = Layers)]
pub struct LayerOf(pub Entity);

/// In the order of [`LayerId::all`].
#[derive(Component, Debug)]
#[relationship_target(relationship = LayerOf, linked_spawn)]
pub struct Layers(Vec<Entity>);
