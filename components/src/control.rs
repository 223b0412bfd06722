//! What travels on a link's reliable stream.
//!
//! The roster messages are the same in both directions and on every kind of link: each end
//! announces the participants and streams that are on its side.

use serde::{Deserialize, Serialize};

use crate::{
    Bitrate, Chat, Demand, Downlink, Feature, FittedLayer, LayerSpec, MediaKind, ParticipantId,
    QualityMessage, Ruling, Status, StreamId, Templates, VideoLimits,
};

/// One message on a link's reliable stream.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub enum Control {
    /// A client's first message. The hash of `key` is its participant id, so only this client can
    /// take its own place after a reconnect.
    Join {
        /// The room's name.
        room: String,
        /// The invitation's token.
        token: String,
        /// The name to show to others.
        name: String,
        /// The client's secret, from which its participant id follows.
        key: String,
        /// The last [`Self::Pass`] that this client was given.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        pass: Option<String>,
        /// The least [`crate::Participant::since`] that is later than this client's last, whatever the
        /// clock of the relay that it has moved to.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        since: Option<u64>,
        /// From a client that is moving here while another relay carries it: see [`crate::Presence::began`].
        #[serde(default, skip_serializing_if = "Option::is_none")]
        began: Option<u64>,
    },
    /// The answer to an accepted `Join`. A refusal closes the connection with its reason.
    Welcome {
        /// The host's session clock.
        session_micros: u64,
        /// False for a watch-only token.
        can_publish: bool,
    },
    /// It lets this client, and no other, join again once its token has expired or the room is locked.
    Pass {
        /// A token that is good only with this client's key.
        pass: String,
    },
    /// Each end's first message in a room: the additions to the protocol that it understands.
    Features {
        /// What the host understands beyond the first release.
        features: Vec<Feature>,
    },
    /// To a client that may publish.
    VideoLimits(VideoLimits),
    /// Someone is in the room.
    Joined {
        /// Who.
        participant: ParticipantId,
        /// The name that they gave.
        name: String,
        /// See [`crate::Participant::since`].
        since: u64,
        /// See [`crate::Presence::began`]. Without it, that is `since`.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        began: Option<u64>,
        /// On a trunk: see [`crate::Presence::key_hash`].
        #[serde(default, skip_serializing_if = "Option::is_none")]
        key_hash: Option<String>,
    },
    /// Someone has gone, with all their streams.
    Left {
        /// Who.
        participant: ParticipantId,
    },
    /// Someone's microphone is off, or on again.
    Muted {
        /// Who.
        participant: ParticipantId,
        /// Whether it is off.
        muted: bool,
    },
    /// Someone's hand, connection or part in the meeting has changed.
    Status {
        /// Who.
        participant: ParticipantId,
        /// How they stand now.
        #[serde(flatten)]
        status: Status,
    },
    /// Someone has written in the chat.
    Chat(Chat),
    /// To a client that may make rulings.
    Moderator {
        /// Admits an ordinary guest to this room.
        guest_token: String,
    },
    /// A moderator's decision.
    Ruling(Ruling),
    /// To a client.
    Notice {
        /// A sentence for the user.
        text: String,
    },
    /// A stream is on offer.
    Publish(Publication),
    /// A stream has ended.
    Unpublish {
        /// Which.
        stream: StreamId,
    },
    /// From a stream's receiver: what it and everyone behind it can use.
    Demand {
        /// Which stream.
        stream: StreamId,
        /// What is wanted of it.
        #[serde(flatten)]
        demand: Demand,
    },
    /// From a stream's sender: see [`crate::FittedLayers`].
    Layers {
        /// Which stream.
        stream: StreamId,
        /// Its spatial layers, smallest first.
        layers: Vec<FittedLayer>,
    },
    /// From a stream's sender: video is held back for lack of bandwidth, or flows again.
    Paused {
        /// Which stream.
        stream: StreamId,
        /// Whether it is held back.
        paused: bool,
    },
    /// From a stream's receiver: it is capped or closed by policing, and why.
    Policed {
        /// Which stream.
        stream: StreamId,
        /// It was closed, and not only capped.
        closed: bool,
        /// Why, in words for the user.
        reason: String,
    },
    /// Other relays through which this room can be reached.
    Relays {
        /// The best first.
        relays: Vec<RelayAddress>,
    },
    /// From a relay that is shutting down: join one of these, and then leave this one.
    Move {
        /// The best first.
        relays: Vec<RelayAddress>,
        /// For the client to pass on.
        downlink: Downlink,
    },
    /// From a client that is moving, right after its `Join`.
    Inherit {
        /// The one in `Move`.
        downlink: Downlink,
    },
    /// A client's answer to `Move`, so that the relay waits for it.
    Moving,
    /// From a stream's receiver: it has the stream over another link, and wants no more of it here.
    Release {
        /// Which stream.
        stream: StreamId,
    },
    /// On a trunk: whether the sender may be asked for streams that other relays' clients publish.
    Branch {
        /// False once it is about to leave the room.
        is_open: bool,
    },
    /// On a trunk: asks for a stream to be published over it.
    Fetch {
        /// Whose.
        participant: ParticipantId,
        /// Their latest join.
        since: u64,
        /// See [`Publication::original`].
        original: StreamId,
    },
    /// The first message each way between two relays, in place of `Join` and `Welcome`.
    Trunk {
        /// The room that the trunk carries.
        room: String,
        /// The sender's id in the cluster.
        relay: u64,
        /// Shows that the sender holds the cluster's key.
        proof: String,
    },
    /// A step in agreeing on the audio profile.
    Quality(QualityMessage),
    /// A message from a later version, which is skipped.
    #[serde(other)]
    Unknown,
}

/// All that a receiver needs to know of a stream before its first packet.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Publication {
    /// Its id on this link.
    pub stream: StreamId,
    /// Whose it is.
    pub participant: ParticipantId,
    /// Sound, a camera or a screen.
    pub kind: MediaKind,
    /// See [`crate::Codec`]. The first release named none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub codec: Option<String>,
    /// The most that the sender will send, payloads only.
    pub max_rate: Bitrate,
    /// The sequence number of its first packet on this link, so that even that one can be missed.
    #[serde(default)]
    pub first_seq: u32,
    /// The spatial layers, smallest first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub layers: Vec<LayerSpec>,
    /// What its dependency descriptors refer to.
    #[serde(default)]
    pub templates: Templates,
    /// Present on an encrypted stream: what a holder of the call's secret needs to derive its key.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub key_info: Option<String>,
    /// Passed on unread, so that later clients can tell each other more through today's relays.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub extension: Option<String>,
    /// From a relay of a cluster: the id under which its publisher sends it, by which it is known
    /// over another link.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub original: Option<StreamId>,
}

/// Another relay of the cluster.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RelayAddress {
    /// `HOST:PORT`
    pub address: String,
    /// The hash of its key.
    pub pin: String,
}

/// Why a link ends. It is the QUIC application error code, sent with a sentence for the user.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CloseCode {
    /// The peer left of its own accord.
    Left = 0,
    /// Trying again will not help.
    Refused = 1,
    /// The relay is shutting down. Try again, here or at another relay.
    Draining = 2,
    /// A limit was reached that may clear.
    Busy = 3,
    /// The same participant connected again.
    Replaced = 4,
    /// The peer broke the protocol or a limit on its own conduct.
    Violation = 5,
}
