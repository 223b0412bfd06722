//! Reads a client's world into a [`View`].

use std::sync::Arc;
use std::time::Duration;

use bevy_ecs::prelude::*;
use bevy_ecs::system::SystemParam;
use tactus_components::{
    Audience, AudioLevel, AudioProfile, Clock, Codec, Counters, Estimate, Former, Inbound, Judged, Loudness,
    MediaKind, Myself, Participant, Path, Peer, Played, PublishedBy, Rulings, Speakers, Status, Stream,
    Streams, Time, Traffic, Unreadable, Variants,
};
use tactus_systems::meeting::status::is_weak;

use super::{Network, Own, Remote, Sending, View, Watching};
use crate::core::node::Node;
use crate::edges::capture::Capturing;
use crate::edges::client::audio::{Microphone, Speaker};
use crate::edges::client::chat::Conversation;
use crate::edges::client::meeting::Meeting;
use crate::edges::client::observe::{PlayoutStats, Shown};
use crate::edges::client::publish::SharesEnded;
use crate::edges::client::video_out::{Capture, Encoding};
use crate::edges::session::{Membership, Notices};

/// A voice quieter than this is background.
const SPEAKING_DBFS: f32 = -45.0;

/// The bottom of the microphone's meter.
const METER_FLOOR_DBFS: f32 = -60.0;

impl Node {
    pub fn view(&mut self) -> View {
        self.world_mut().run_system_cached(|world: Sight| world.view()).unwrap_or_default()
    }
}

#[derive(SystemParam)]
struct Sight<'w, 's> {
    clock: Res<'w, Clock>,
    membership: Res<'w, Membership>,
    meeting: Res<'w, Meeting>,
    conversation: Res<'w, Conversation>,
    stats: Res<'w, PlayoutStats>,
    notices: Res<'w, Notices>,
    variants: Res<'w, Variants>,
    counters: Res<'w, Counters>,
    profile: Res<'w, AudioProfile>,
    microphone: Res<'w, Microphone>,
    speaker: Res<'w, Speaker>,
    #[cfg(feature = "codecs")]
    recording: Option<Res<'w, crate::edges::client::recording::Recording>>,
    capturing: Query<'w, 's, &'static Capturing>,
    rooms: Query<'w, 's, &'static Speakers>,
    judged: Query<'w, 's, (), With<Judged>>,
    rulings: Query<'w, 's, &'static Rulings>,
    me: Query<'w, 's, (&'static Participant, &'static Status, Option<&'static Streams>), With<Myself>>,
    others: Query<'w, 's, (&'static Participant, &'static Status, Option<&'static Streams>), Without<Myself>>,
    inbound:
        Query<'w, 's, (Entity, &'static Stream, &'static Inbound, Option<&'static Played>, Has<Unreadable>)>,
    codecs: Query<'w, 's, (&'static Stream, &'static Codec, &'static PublishedBy)>,
    voices: Query<'w, 's, &'static Loudness>,
    captures: Query<'w, 's, &'static Capture>,
    shares_ended: Res<'w, SharesEnded>,
    encodings: Query<'w, 's, (&'static Encoding, &'static Audience)>,
    links: Query<'w, 's, (&'static Path, &'static Estimate, &'static Traffic), (With<Peer>, Without<Former>)>,
}

impl Sight<'_, '_> {
    fn view(&self) -> View {
        let (me, remotes) = (self.own(), self.remotes());
        let is_paused = me.camera.iter().any(|it| it.paused);
        let mut network = self.network();
        network.weak |= is_paused;
        network.stable = !network.weak && self.profile.is_stable(self.clock.now());
        View {
            elapsed: self.clock.now() - Time::ZERO,
            connection: self.membership.connection.clone(),
            encrypted: self.membership.secret.is_some(),
            can_publish: self.membership.can_publish,
            judges: self.judged.contains(self.membership.room),
            me,
            remotes,
            network,
            variants: self.variants.clone(),
            notices: self.notices(),
            room: self.membership.room_name.clone(),
            has_meetings: self.meeting.is_available,
            locked: self.rulings.iter().any(|rulings| rulings.locked_at().is_some()),
            chat: Arc::clone(&self.conversation.history),
            invitation: self.meeting.invitation.clone(),
        }
    }

    fn own(&self) -> Own {
        let sending = |kind: MediaKind| {
            let capture = self.captures.iter().find(|capture| capture.kind == kind)?;
            let stream = capture.stream.and_then(|stream| self.encodings.get(stream).ok());
            let (layer, height) = stream.and_then(|(encoding, _)| encoding.sender.top).unzip();
            Some(Sending {
                picture: capture.latest.as_ref().map(|latest| Arc::clone(&latest.picture)),
                layer,
                height: height.unwrap_or(0),
                paused: stream
                    .is_some_and(|(_, audience)| audience.wanted && audience.demand.layer.is_none()),
            })
        };
        let above_floor = self.microphone.level.0.saturating_sub(AudioLevel::from_dbfs(METER_FLOOR_DBFS).0);
        let Ok((me, status, streams)) = self.me.single() else { return Own::default() };
        Own {
            id: me.id,
            silenced: me.silenced,
            speaking: !me.muted && streams.into_iter().flat_map(Streams::iter).any(|it| self.is_audible(it)),
            hand_raised: status.hand,
            moderator: status.moderator,
            name: self.membership.name.clone(),
            muted: self.microphone.muted,
            level: f32::from(above_floor) / -METER_FLOOR_DBFS,
            camera: sending(MediaKind::Camera),
            screen: sending(MediaKind::Screen),
            shares_ended: self.shares_ended.0,
            audio_profile: self.profile.current.bitrate(),
            keyframes_sent: self.counters.keyframes_sent,
        }
    }

    fn is_audible(&self, voice: Entity) -> bool {
        self.voices.get(voice).is_ok_and(|it| it.speech > f32::from(AudioLevel::from_dbfs(SPEAKING_DBFS).0))
    }

    fn remotes(&self) -> Vec<Remote> {
        let speaker = self
            .rooms
            .get(self.membership.room)
            .ok()
            .and_then(|speakers| speakers.0.first().copied())
            .filter(|it| self.is_audible(*it));
        let mut remotes: Vec<(Time, Remote)> = Vec::new();
        for (participant, status, streams) in &self.others {
            let Some(seen) = self.stats.0.get(&participant.id) else { continue };
            let (id, name, muted) = (participant.id, participant.name.clone(), participant.is_unheard());
            let mut remote = Remote {
                id,
                name,
                muted,
                silenced: participant.silenced,
                hand_raised: status.hand,
                moderator: status.moderator,
                weak: status.weak,
                audio_concealed: seen.concealed,
                ..Remote::default()
            };
            for (entity, stream, inbound, played, is_unreadable) in
                self.inbound.iter_many(streams.into_iter().flat_map(Streams::iter)).flatten()
            {
                remote.wrong_secret |= is_unreadable;
                remote.speaking |= speaker == Some(entity) && !muted;
                match stream.kind {
                    MediaKind::Audio => {
                        remote.audio_buffer = played.map_or(Duration::ZERO, |played| played.buffer)
                    }
                    MediaKind::Camera => remote.camera = Some(self.watching(&seen.camera, inbound)),
                    MediaKind::Screen => remote.screen = Some(self.watching(&seen.screen, inbound)),
                }
            }
            remotes.push((seen.first, remote));
        }
        remotes.sort_by_key(|(first, remote)| (*first, remote.id));
        remotes.into_iter().map(|(_, remote)| remote).collect()
    }

    fn watching(&self, shown: &Shown, inbound: &Inbound) -> Watching {
        let pictures = shown.smoothness.last_second(self.clock.now()).count() as u32;
        let latency = shown.smoothness.median(self.clock.now(), |it| Some(it.latency));
        let (freezes, frozen) = shown.smoothness.freezes(self.clock.now());
        let (picture, layer) = shown.latest.clone().unzip();
        Watching {
            picture,
            layer,
            paused: inbound.paused,
            pictures,
            latency,
            freezes,
            frozen,
            decode_errors: shown.decode_errors,
        }
    }

    fn network(&self) -> Network {
        let (now, Some((path, estimate, traffic))) = (self.clock.now(), self.links.iter().next()) else {
            return Network::default();
        };
        Network {
            route: self.membership.route.clone(),
            rtt: path.rtt,
            estimate: estimate.rate,
            sent: traffic.sent.meter.rate(now),
            received: traffic.received.meter.rate(now),
            loss_out: traffic.sent.loss,
            loss_in: traffic.received.loss,
            weak: is_weak(path, traffic, now),
            stable: false,
        }
    }

    fn notices(&self) -> Vec<String> {
        let mut notices: Vec<String> =
            self.captures.iter().filter_map(|capture| capture.source.problem()).collect();
        notices.extend(self.microphone.source.as_ref().and_then(|source| source.problem()));
        notices.extend(self.speaker.0.as_ref().and_then(|sink| sink.problem()));
        #[cfg(feature = "codecs")]
        notices.extend(self.recording.as_ref().and_then(|recording| recording.0.problem()));
        let unwritten = self.capturing.iter().filter_map(|it| it.pen.problem());
        notices.extend(
            unwritten.map(|error| format!("The capture ends here, since it cannot be written: {error}.")),
        );
        notices.extend(self.membership.closed.iter().map(|(_, reason, _)| reason.clone()));
        notices.extend(self.membership.farewell.clone());
        let foreign = self.codecs.iter().find(|(stream, codec, _)| !codec.is_built_in(stream.kind));
        notices.extend(foreign.and_then(|(_, codec, publisher)| {
            let (sender, ..) = self.others.get(publisher.0).ok()?;
            Some(format!("{} sends {codec}, which this version can't play.", sender.name))
        }));
        notices.extend(self.notices.current(self.clock.now()));
        notices
    }
}
