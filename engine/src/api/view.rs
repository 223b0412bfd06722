//! A snapshot of a call, for a window or a statistics file. Taking one never holds the call up.

use std::sync::Arc;
use std::time::Duration;

use tactus_components::{Bitrate, LayerId, ParticipantId, Picture, Variants};

use crate::edges::access::CallLink;
use crate::edges::client::chat::ChatMessage;
use crate::edges::session::{Connection, Route};

/// The whole call as this client sees it.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct View {
    /// Since this client started.
    pub elapsed: Duration,
    /// Whether this client is in the call, and if not, why.
    pub connection: Connection,
    /// Media is encrypted from end to end.
    pub encrypted: bool,
    /// False with a watch-only link.
    pub can_publish: bool,
    /// This client judges the call's audio quality, as both ends of a direct call do.
    pub judges: bool,
    /// This client's own participant.
    pub me: Own,
    /// In the order in which they were first seen.
    pub remotes: Vec<Remote>,
    /// How its link is doing.
    pub network: Network,
    /// Each job's variants, and which is active.
    pub variants: Variants,
    /// What the user should know, in plain words: a missing device, a stream that the relay capped.
    pub notices: Vec<String>,
    /// The room's name. With a rooms link it is that of the room which this call has opened.
    pub room: String,
    /// The relay or host has chat, raised hands and moderation. It is false until the first join.
    pub has_meetings: bool,
    /// The room takes no newcomers.
    pub locked: bool,
    /// The last 500 messages since this client came, oldest first.
    pub chat: Arc<Vec<ChatMessage>>,
    /// A guest's link to this room. [`crate::Call::invitation`] also follows a host's changes of address.
    pub invitation: Option<CallLink>,
}

/// This client's own participant.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Own {
    /// The same after a reconnect.
    pub id: ParticipantId,
    /// As the others see it.
    pub name: String,
    /// No sound is sent.
    pub muted: bool,
    /// A moderator has muted this client, which can't unmute until one allows it.
    pub silenced: bool,
    /// The microphone is on, and hears a voice.
    pub speaking: bool,
    /// Its user asks to speak.
    pub hand_raised: bool,
    /// It can mute, remove and lock.
    pub moderator: bool,
    /// The microphone's level, from 0 (-60 dBFS or less) to 1.
    pub level: f32,
    /// `None` while it is off.
    pub camera: Option<Sending>,
    /// `None` while none is shared.
    pub screen: Option<Sending>,
    /// How many shares have [ended by themselves](crate::VideoSource::has_ended) since the call began.
    pub shares_ended: u64,
    /// The Opus rate in use.
    pub audio_profile: Bitrate,
    /// Since the call began.
    pub keyframes_sent: u64,
}

/// A video stream that this client sends.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Sending {
    /// The latest picture from the source.
    pub picture: Option<Arc<Picture>>,
    /// The highest layer being coded, if anyone is watching and there is room.
    pub layer: Option<LayerId>,
    /// That layer's height in pixels.
    pub height: u32,
    /// Someone wants it, and the uplink has no room.
    pub paused: bool,
}

/// Someone else in the call. The counts go on across reconnects.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Remote {
    /// The same after a reconnect.
    pub id: ParticipantId,
    /// The name that they gave.
    pub name: String,
    /// They are not heard, by their own choice or a moderator's.
    pub muted: bool,
    /// A moderator has muted them.
    pub silenced: bool,
    /// They ask to speak.
    pub hand_raised: bool,
    /// They can mute, remove and lock.
    pub moderator: bool,
    /// Their relay, or the host, finds their connection poor.
    pub weak: bool,
    /// They are the current speaker.
    pub speaking: bool,
    /// Their media is not played, because their link's secret is not this client's.
    pub wrong_secret: bool,
    /// `None` while their camera is off.
    pub camera: Option<Watching>,
    /// `None` while they share none.
    pub screen: Option<Watching>,
    /// Sound that was lost and made up.
    pub audio_concealed: Duration,
    /// The depth of their sound's jitter buffer.
    pub audio_buffer: Duration,
}

/// A video stream that this client receives.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Watching {
    /// The picture to show now.
    pub picture: Option<Arc<Picture>>,
    /// That picture's layer.
    pub layer: Option<LayerId>,
    /// It is held back for lack of bandwidth.
    pub paused: bool,
    /// Pictures shown in the last second.
    pub pictures: u32,
    /// Their median time from capture to being shown.
    pub latency: Option<Duration>,
    /// Gaps between pictures that were longer than both three usual gaps and one plus 150 ms.
    pub freezes: u64,
    /// The length of those gaps in all.
    pub frozen: Duration,
    /// Pictures that could not be decoded.
    pub decode_errors: u64,
}

/// The client's one link.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Network {
    /// The smoothed round trip.
    pub rtt: Duration,
    /// What the uplink is believed to carry.
    pub estimate: Bitrate,
    /// The current rate out.
    pub sent: Bitrate,
    /// The current rate in.
    pub received: Bitrate,
    /// The share of recent packets lost on the way out, from 0 to 1.
    pub loss_out: f32,
    /// The same on the way in.
    pub loss_in: f32,
    /// Loss, delay or a lack of room is hurting the call.
    pub weak: bool,
    /// The connection has just recovered, by the word of the relay or the peer that judges it.
    pub stable: bool,
    /// Which way the call goes. `None` while it is not connected, and for the host of a direct call.
    pub route: Option<Route>,
}
