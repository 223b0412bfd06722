//! A WebRTC link: what it does with str0m's events, its upkeep and its end.

use std::time::Duration;

use bevy_ecs::prelude::*;
use str0m::Event;
use str0m::bwe::BweKind;
use str0m::channel::ChannelId;
use str0m::media::{KeyframeRequestKind, MediaData, Mid};
use tactus_components::{
    Awake, Behind, Bitrate, Clock, CloseCode, Control, Counters, Datagram, DropReason, InboundStreams, Inbox,
    Limits, Link, MediaKind, Outbox, Path, Pli, Serves, SessionClock, StreamId, Subscriptions, Time, Traffic,
};

use super::Caller;
use super::bandwidth::Bandwidth;
use super::control::{Channel, RelayMessage};
use super::downlink::Downlink;
use super::peer::Peer;
use super::traffic::Routes;
use super::uplink::{Source, Unusable, Uplink, keyframe_size};
use crate::edges::net::tunnel::is_tunnel;
use crate::edges::net::{Draining, EdgeAddress, Transport, Usage};

/// A browser checks its path every 2.5 s at the least.
const SILENCE: Duration = Duration::from_secs(8);

/// A closed link stays this long, for its last message to get out.
const LINGER: Duration = Duration::from_millis(200);

/// A keyframe is asked for no more often than this.
const KEYFRAME_SPACING: Duration = Duration::from_millis(400);

/// Packets that may wait for the tick on which their stream is published.
const MAX_EARLY: usize = 4096;

#[derive(Component)]
pub(crate) struct WebRtc {
    pub(super) caller: Caller,
    pub(super) session: String,
    pub(super) ufrag: String,
    pub(super) peer: Peer,
    pub(super) uplink: Uplink,
    pub(super) downlink: Downlink,
    pub(super) channel: Channel,
    pub(super) usage: Usage,
    /// Messages for the relay's systems, which wait for the tick.
    pub(super) messages: Vec<Control>,
    /// Packets of streams that those messages are about to publish.
    pub(super) early: Vec<(Time, Datagram)>,
    /// When the schedule will next run for this link.
    pub(super) alarm: Option<Time>,
    pub(super) closed_at: Option<Time>,
    pub(super) bandwidth: Bandwidth,
    pub(super) feedback: Feedback,
}

/// What the caller last said, or was asked.
#[derive(Default)]
pub(super) struct Feedback {
    rtt: Option<Duration>,
    loss: [f32; 2],
    keyframe_asked: [Option<Time>; 3],
    has_left: bool,
}

/// What events are turned into.
pub(super) struct Sink<'a> {
    pub now: Time,
    pub session: &'a SessionClock,
    pub limits: &'a Limits,
    pub known: &'a InboundStreams,
    pub datagrams: &'a mut Vec<(Time, Datagram)>,
    pub counters: &'a mut Counters,
}

impl WebRtc {
    pub(super) fn handle_events(&mut self, sink: &mut Sink) {
        for event in std::mem::take(&mut self.peer.events) {
            match event {
                Event::MediaData(data) if self.closed_at.is_none() => self.take_frame(&data, sink),
                Event::KeyframeRequest(request) => {
                    let pli = self.downlink.stream_in(request.mid).map(|stream| Pli { stream, spatial: 0 });
                    sink.datagrams.extend(pli.map(|pli| (sink.now, Datagram::Pli(pli))));
                }
                Event::EgressBitrateEstimate(
                    BweKind::Twcc { estimate, .. } | BweKind::Remb { estimate, .. },
                ) => {
                    if let Bandwidth::Str0m { estimate: kept, .. } = &mut self.bandwidth {
                        *kept = Bitrate::bps(estimate.as_u64());
                    }
                }
                Event::PeerStats(stats) => {
                    self.feedback.rtt =
                        stats.rtt.or(stats.selected_candidate_pair.and_then(|it| it.current_round_trip_time));
                    self.feedback.loss = [stats.egress_loss_fraction, stats.ingress_loss_fraction]
                        .map(Option::unwrap_or_default);
                }
                Event::ChannelOpen(id, _) => self.open_channel(id),
                Event::ChannelData(message) => self.hear(&message.data, sink),
                Event::Closed | Event::ChannelClose(_) => self.leave(),
                _ => {}
            }
        }
    }

    pub(super) const fn leave(&mut self) {
        self.feedback.has_left = true;
    }

    fn open_channel(&mut self, id: ChannelId) {
        if self.caller != Caller::Page || self.channel.id.replace(id).is_some() {
            self.peer.fault = Some("it opened a data channel too many".to_owned());
        }
    }

    fn take_frame(&mut self, data: &MediaData, sink: &mut Sink) {
        if self.caller == Caller::Whip {
            self.publish_for_tool(data, sink.limits);
        }
        let Some(track) = self.uplink.tracks.iter().find(|track| track.mid == data.mid) else { return };
        let (is_known, is_video) =
            (track.stream().is_some_and(|id| sink.known.0.contains_key(&id)), track.kind != MediaKind::Audio);
        let out = if is_known { &mut *sink.datagrams } else { &mut self.early };
        match self.uplink.take(data, (sink.now, sink.session), out) {
            Ok(()) => return self.early.truncate(MAX_EARLY),
            Err(Unusable::Unpublished) => sink.counters.drop(DropReason::UnknownStream),
            Err(Unusable::Malformed) => sink.counters.drop(DropReason::Malformed),
            Err(Unusable::NeedsKeyframe) => sink.counters.drop(DropReason::Undecodable),
        }
        if is_video {
            self.ask_for_keyframe(data.mid, sink.now);
        }
    }

    /// A tool declares nothing, so its first sound and its first keyframe speak for it.
    fn publish_for_tool(&mut self, data: &MediaData, limits: &Limits) -> Option<()> {
        let kind =
            self.uplink.tracks.iter().find(|track| track.mid == data.mid && track.stream().is_none())?.kind;
        let size = if kind == MediaKind::Audio { (0, 0) } else { keyframe_size(data)? };
        let stream = StreamId(kind as u16 + 1);
        self.publish(
            Source { stream, kind, size, has_spatial_layers: false, key_info: None, is_steered: false },
            limits,
        )
    }

    pub(super) fn publish(&mut self, source: Source, limits: &Limits) -> Option<()> {
        let (publication, replaced) = self.uplink.publish(source, limits)?;
        self.messages.extend(replaced.map(|stream| Control::Unpublish { stream }));
        self.messages.push(Control::Publish(publication));
        Some(())
    }

    pub(super) fn ask_for_keyframe(&mut self, mid: Mid, now: Time) {
        let Some(track) = self.uplink.tracks.iter().position(|track| track.mid == mid) else { return };
        let asked = &mut self.feedback.keyframe_asked[track];
        if asked.is_none_or(|at| now - at >= KEYFRAME_SPACING) {
            *asked = Some(now);
            self.peer.with(|rtc| {
                rtc.direct_api()
                    .stream_rx_by_mid(mid, None)
                    .into_iter()
                    .for_each(|it| it.request_keyframe(KeyframeRequestKind::Pli));
                Ok(())
            });
        }
    }

    /// Why the link must end, if it must.
    fn reason_to_close(
        &mut self,
        link: &Link,
        path: &Path,
        limits: &Limits,
        now: Time,
    ) -> Option<(CloseCode, String)> {
        if let Err(reason) = self.usage.tick(limits) {
            Some((CloseCode::Violation, reason))
        } else if self.feedback.has_left {
            Some((CloseCode::Left, "left".to_owned()))
        } else if let Some(fault) = &self.peer.fault {
            Some((CloseCode::Busy, fault.clone()))
        } else if !self.peer.is_connected() && now - link.opened() > Duration::from_secs(limits.join_seconds)
        {
            Some((CloseCode::Busy, format!("no connection (limit join_seconds = {})", limits.join_seconds)))
        } else {
            (self.peer.is_connected() && now - path.last_heard > SILENCE)
                .then(|| (CloseCode::Busy, "timed out".to_owned()))
        }
    }
}

/// Keeps each link's path up to date and its tunnels open, and ends the links that are over.
pub(crate) fn tend_links(
    clock: Res<Clock>,
    limits: Res<Limits>,
    draining: Option<Res<Draining>>,
    mut transport: ResMut<Transport>,
    mut routes: ResMut<Routes>,
    mut awake: ResMut<Awake>,
    mut links: Query<(
        Entity,
        &Link,
        &EdgeAddress,
        &mut WebRtc,
        &mut Path,
        &mut Inbox,
        &mut Outbox,
        &mut Traffic,
    )>,
    mut commands: Commands,
) {
    let now = clock.now();
    for (entity, link, address, mut rtc, mut path, mut inbox, mut outbox, mut traffic) in &mut links {
        awake.sending.push(entity);
        if let Some(closed_at) = rtc.closed_at {
            if now - closed_at > LINGER {
                commands.entity(entity).despawn();
            } else if now - closed_at > LINGER / 2 {
                rtc.peer.with(str0m::Rtc::close);
            }
            continue;
        }
        // Their streams were published on the last tick.
        if rtc.messages.is_empty() && !rtc.early.is_empty() {
            inbox.datagrams.splice(..0, std::mem::take(&mut rtc.early));
            awake.receiving.push(entity);
        }
        if let Some(rtt) = rtc.feedback.rtt {
            (path.rtt, path.min_rtt) = (rtt, path.min_rtt.min(rtt));
        }
        traffic.received.loss = rtc.feedback.loss[1];
        if !matches!(rtc.bandwidth, Bandwidth::Engine(_)) {
            traffic.sent.loss = rtc.feedback.loss[0];
        }
        if let Some(address) = rtc.peer.ways.expire_one(now) {
            routes.forget(address, entity);
        }
        for way in rtc.peer.ways.iter().filter(|way| is_tunnel(way.from)) {
            transport.tunnels().keep(way.from, now + SILENCE);
        }

        let stopping = draining.as_deref().map(|Draining(code, reason)| (*code, (*reason).to_owned()));
        if let Some((code, reason)) = stopping.or_else(|| rtc.reason_to_close(link, &path, &limits, now)) {
            outbox.close(code, reason);
        }
        if let Some((code, reason)) = &outbox.close {
            tracing::info!(address = %address.0, cause = ?reason, "a client has gone");
            rtc.channel.push(&RelayMessage::Closed { code: *code as u8, reason });
            rtc.closed_at = Some(now);
            let mut link = commands.entity(entity);
            link.remove::<(tactus_components::Peer, Serves)>()
                .despawn_related::<Subscriptions>()
                .despawn_related::<Behind>();
        }
    }
}
