//! The lines of a capture, as docs/captures.md describes them. None has room for a name, an address or media.
//!
//! Times are microseconds on the node's clock, rates are bits a second, and sizes are bytes. A field that is
//! added within a version needs a default, so that older captures still open.

use serde::{Deserialize, Serialize};
use tactus_components::{Bitrate, LayerId, MediaKind, StreamId, Time};

pub(crate) const FORMAT: &str = "tactus-capture";
pub(crate) const VERSION: u64 = 1;

/// The first line.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Header {
    pub format: String,
    pub version: u64,
    /// The release that wrote it.
    #[serde(default)]
    pub tactus: String,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Line {
    Start(Box<Start>),
    Tick(Box<Tick>),
    /// The last line. A capture without it was cut short.
    End {},
}

/// Which end of its link the capturing node is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Side {
    Client,
    Relay,
    DirectGuest,
    DirectHost,
}

/// A link as a tick left it: all that a replay needs to begin with the next.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Start {
    pub link: u32,
    pub number: u64,
    pub at: Time,
    pub opened: Time,
    pub side: Side,
    pub person: u16,
    #[serde(rename = "use")]
    pub choices: Vec<String>,
    pub estimate: Estimated,
    /// A [`super::ticks::Memory`], if the release that reads it has the same.
    pub memory: serde_json::Value,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Tick {
    pub link: u32,
    pub number: u64,
    pub at: Time,
    /// After a swap.
    #[serde(rename = "use", default, skip_serializing_if = "Vec::is_empty")]
    pub choices: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sent: Vec<Packet>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub received: Vec<Packet>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub deliveries: Vec<Reported>,
    pub feedback: FeedbackState,
    pub path: PathState,
    pub traffic: TrafficState,
    #[serde(default, skip_serializing_if = "is_default")]
    pub probe: ProbeState,
    pub estimate: Estimated,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub allocation: Option<Allotment>,
    /// When it has changed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub decided: Option<Box<Decided>>,
    /// Once a second.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub videos: Vec<InboundVideo>,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum PacketKind {
    Audio,
    Video,
    Resend,
    Parity,
    Padding,
    Report,
    Nack,
    Pli,
    Clock,
    #[default]
    #[serde(other)]
    Other,
}

/// One datagram. Several small ones may share a QUIC packet.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Packet {
    pub at: Time,
    pub kind: PacketKind,
    pub bytes: u16,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub number: Option<u16>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stream: Option<StreamId>,
    /// Spatial and temporal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub layer: Option<(u8, u8)>,
    /// Since its frame was taken.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub age_ms: Option<i32>,
    /// As in the [`Reported`] that tells its fate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub total: Option<u64>,
}

/// A `Delivery`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Reported {
    pub sent: Time,
    pub arrived: Option<Time>,
    pub size: u16,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cluster: Option<u8>,
    pub total: u64,
}

/// The rest of `Deliveries`.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct FeedbackState {
    pub limit: Bitrate,
    pub last_report: Option<Time>,
    pub in_flight: u32,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct PathState {
    pub rtt_ns: u64,
    pub min_rtt_ns: u64,
    pub window: u64,
    pub last_heard: Time,
    #[serde(default, skip_serializing_if = "is_default")]
    pub marked: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub tunnelled: bool,
}

/// Each meter is given as the bytes that it holds.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct TrafficState {
    pub sent: FlowState,
    pub received: FlowState,
    pub resent: u32,
    pub parity: u32,
    pub audio: u32,
    pub padding: u32,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct FlowState {
    pub packets: u64,
    pub lost: u64,
    pub loss: f32,
    pub jitter_ns: u32,
    pub bytes: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct ProbeState {
    pub pending: bool,
    pub ended: bool,
    pub result: Option<ProbeOutcome>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct ProbeOutcome {
    pub sent: Bitrate,
    pub arrived: Bitrate,
    pub blurred: bool,
}

/// What `estimate` decided.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Estimated {
    pub rate: Bitrate,
    pub limit: Bitrate,
    pub random_loss: f32,
    pub window: u64,
    #[serde(default, skip_serializing_if = "is_default")]
    pub congested: bool,
    #[serde(default, skip_serializing_if = "is_default")]
    pub policed: bool,
}

/// An `Allocation`, and what `allocate` decided.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Allotment {
    pub estimate: Bitrate,
    pub for_video: Bitrate,
    pub backlog_us: u64,
    pub claims: Vec<Claimed>,
    pub answer: Answer,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Claimed {
    pub stream: StreamId,
    pub kind: MediaKind,
    pub height: u32,
    pub pinned: bool,
    pub speaker_rank: Option<u8>,
    pub usable: Bitrate,
    pub new: bool,
    pub current_layer: Option<LayerId>,
    pub current_rate: Bitrate,
    /// Each one's height and rate.
    pub layers: Vec<(u32, Bitrate)>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Answer {
    pub pooled: bool,
    /// In the order of the streams' ids.
    pub shares: Vec<Granted>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Granted {
    pub stream: StreamId,
    pub share: Bitrate,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target: Option<LayerId>,
}

/// What the jobs that are not replayed decided.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Decided {
    pub padding: Bitrate,
    pub cluster: Option<Bitrate>,
    /// For T0 and T1.
    pub parity: (f32, f32),
    /// The Opus rates that the uplink and the downlink bear.
    pub class: Option<(Bitrate, Bitrate)>,
    pub audio: Option<Bitrate>,
    /// For each stream that this node codes, each layer's height and rate.
    pub layers: Vec<(StreamId, Vec<(u32, Bitrate)>)>,
    pub sanctions: Vec<Sanctioned>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Sanctioned {
    pub stream: StreamId,
    pub cap: Option<Bitrate>,
    pub close: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct InboundVideo {
    pub stream: StreamId,
    pub kind: MediaKind,
    pub paused: bool,
    /// On a client.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shown: Option<Watched>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Watched {
    pub tile: u32,
    pub height: u32,
    /// In the last second, and their median delay.
    pub pictures: u32,
    pub latency_ms: Option<u32>,
    /// Since the call began.
    pub frozen_ms: u32,
}
