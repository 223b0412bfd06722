//! The page's data channel, which stands in for a native link's control stream.

use std::collections::VecDeque;

use bevy_ecs::prelude::*;
use serde::{Deserialize, Serialize};
use str0m::channel::ChannelId;
use tactus_components::{
    Chat, CloseCode, Control, DropReason, Inbox, MediaKind, Outbox, QualityMessage, Ruling, Status, StreamId,
};

use super::link::Sink;
use super::uplink::{Order, Source};
use super::{Caller, WebRtc};

/// Room for the roster of the largest room. A page that leaves more unread is not reading at all.
const MAX_UNSENT_BYTES: usize = 2 * 1024 * 1024;

#[derive(Debug, Deserialize)]
#[serde(tag = "type", rename_all = "snake_case")]
enum PageMessage {
    Publish {
        stream: StreamId,
        kind: MediaKind,
        #[serde(default)]
        width: u32,
        #[serde(default)]
        height: u32,
        #[serde(default)]
        spatial: bool,
        key_info: Option<String>,
    },
    Unpublish {
        stream: StreamId,
    },
    Muted {
        muted: bool,
    },
    Demand {
        stream: StreamId,
        height: u32,
        #[serde(default)]
        pinned: bool,
    },
    Hand {
        raised: bool,
    },
    Chat {
        key_info: Option<String>,
        text: String,
    },
    Ruling(Ruling),
    Ping {
        sent: f64,
    },
    Leave,
}

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "snake_case")]
pub(super) enum RelayMessage<'a> {
    Track { stream: StreamId, mid: &'a str },
    Send(Order),
    Pong { sent: f64, session_micros: u64 },
    Closed { code: u8, reason: &'a str },
}

#[derive(Default)]
pub(super) struct Channel {
    pub id: Option<ChannelId>,
    unsent: VecDeque<Vec<u8>>,
    unsent_bytes: usize,
}

impl Channel {
    pub fn push(&mut self, message: &impl Serialize) {
        let json = serde_json::to_vec(message).unwrap_or_default();
        self.unsent_bytes += json.len();
        self.unsent.push_back(json);
    }
}

impl WebRtc {
    /// Takes one message from the page.
    pub(super) fn hear(&mut self, json: &[u8], sink: &mut Sink) {
        let message = serde_json::from_slice(json).ok().filter(|_| json.len() <= sink.limits.message_bytes);
        let heard = self.messages.len();
        if self.closed_at.is_some() || !self.usage.admit_message(None, sink.limits) {
            return;
        }
        match message {
            Some(PageMessage::Publish { stream, kind, width, height, spatial, key_info }) => {
                let (size, has_spatial_layers) = ((width, height), spatial && kind == MediaKind::Camera);
                self.publish(
                    Source { stream, kind, size, has_spatial_layers, key_info, is_steered: true },
                    sink.limits,
                );
                // A publication goes to the whole room, and costs as much as it does a native client.
                self.usage.admit_message(self.messages[heard..].last(), sink.limits);
            }
            Some(PageMessage::Unpublish { stream }) => {
                self.uplink.track_of(stream).into_iter().for_each(|track| track.unpublish());
                self.messages.push(Control::Unpublish { stream });
            }
            Some(PageMessage::Muted { muted }) => {
                self.messages.push(Control::Muted { participant: self.uplink.participant, muted });
            }
            Some(PageMessage::Demand { stream, height, pinned }) => {
                self.messages.extend(self.downlink.watch(stream, height, pinned));
            }
            Some(PageMessage::Hand { raised }) => {
                let status = Status { hand: raised, ..Status::default() };
                self.messages.push(Control::Status { participant: self.uplink.participant, status });
            }
            Some(PageMessage::Chat { key_info, text }) => {
                self.messages.push(Control::Chat(Chat {
                    participant: self.uplink.participant,
                    key_info,
                    text,
                }));
            }
            Some(PageMessage::Ruling(ruling)) => self.messages.push(Control::Ruling(ruling)),
            Some(PageMessage::Ping { sent }) => {
                self.channel
                    .push(&RelayMessage::Pong { sent, session_micros: sink.session.micros(sink.now) });
            }
            Some(PageMessage::Leave) => self.leave(),
            None => sink.counters.drop(DropReason::Malformed),
        }
    }

    /// Takes one message from the relay's systems.
    fn tell(&mut self, message: &Control) {
        self.downlink.note(message);
        match message {
            // A browser codes its sound as it sees fit, so it holds no upgrade up.
            Control::Quality(QualityMessage::UpgradeProposal { id, .. }) => {
                self.messages
                    .push(Control::Quality(QualityMessage::UpgradeResponse { id: *id, accepted: true }));
            }
            _ if self.caller != Caller::Page => {}
            Control::Demand { stream, demand } => {
                let order = self.uplink.track_of(*stream).and_then(|track| track.order(demand));
                order.into_iter().for_each(|order| self.channel.push(&RelayMessage::Send(order)));
            }
            Control::Quality(_)
            | Control::Features { .. }
            | Control::Relays { .. }
            | Control::Layers { .. } => {}
            _ => self.channel.push(message),
        }
    }

    /// Hands str0m as many messages as it will take.
    pub(super) fn flush_channel(&mut self) {
        for (stream, mid) in std::mem::take(&mut self.downlink.moved) {
            if self.caller == Caller::Page {
                self.channel.push(&RelayMessage::Track { stream, mid: &mid });
            }
        }
        let Self { channel, peer, .. } = self;
        while let Some((id, json)) = channel.id.zip(channel.unsent.front())
            && peer.with(|rtc| rtc.channel(id).map_or(Ok(false), |mut it| it.write(false, json)))
                == Some(true)
        {
            channel.unsent_bytes -= json.len();
            channel.unsent.pop_front();
        }
    }
}

pub(crate) fn read_messages(mut links: Query<(&mut WebRtc, &mut Inbox)>) {
    for (mut rtc, mut inbox) in &mut links {
        if rtc.caller == Caller::Whep && rtc.peer.is_connected() {
            inbox.control.extend(rtc.downlink.watch_any());
        }
        inbox.control.append(&mut rtc.messages);
    }
}

pub(crate) fn write_messages(mut links: Query<(&mut WebRtc, &mut Outbox)>) {
    for (mut rtc, mut outbox) in &mut links {
        for message in outbox.control.drain(..) {
            rtc.tell(&message);
        }
        if rtc.channel.unsent_bytes > MAX_UNSENT_BYTES {
            outbox.close(CloseCode::Busy, "control messages are not being read");
        }
    }
}
