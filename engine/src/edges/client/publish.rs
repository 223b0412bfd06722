//! Keeps a stream published for each of a client's sources while it is in its room.
//!
//! Streams end with the link, so each join has new ones, and with them new keys.

use bevy_ecs::prelude::*;
use bevy_ecs::system::SystemParam;
use tactus_components::{
    BAN, Bitrate, Clock, Control, CounterOrigin, DeclareAll, Frames, Inbound, Inbox, Ladder, LayerSpec,
    Loudness, MediaKind, Peer, Publication, Stream, StreamId, VideoLimits,
};
use tactus_systems::encode::{ladder_for, templates};
use tactus_systems::roster::mirror::MAX_AUDIO_RATE;
use tactus_systems::roster::{plain_name, spawn};

use crate::edges::access::Sealer;
use crate::edges::client::audio::Microphone;
use crate::edges::client::encryption::Sealing;
use crate::edges::client::video_out::{Capture, Encoding};
use crate::edges::platform::Entropy;
use crate::edges::session::{Membership, Notices};

#[derive(SystemParam)]
pub(crate) struct Publisher<'w, 's> {
    membership: Res<'w, Membership>,
    entropy: ResMut<'w, Entropy>,
    commands: Commands<'w, 's>,
}

impl Publisher<'_, '_> {
    fn publish(
        &mut self,
        kind: MediaKind,
        max_rate: Bitrate,
        layers: &[LayerSpec],
        extra: impl Bundle,
    ) -> Entity {
        let Membership { secret, room_name, id, me, .. } = &*self.membership;
        let sealer =
            secret.as_ref().map(|secret| Sealer::new(secret, room_name, *id, kind, self.entropy.bytes()));
        let publication = Publication {
            stream: StreamId::default(),
            participant: *id,
            kind,
            max_rate,
            first_seq: 0,
            layers: layers.to_vec(),
            templates: templates(kind, layers.len()),
            key_info: sealer.as_ref().map(Sealer::key_info),
            extension: None,
            original: None,
            codec: None,
        };
        let stream = self.commands.spawn((Frames::default(), extra)).id();
        if let Some(sealer) = sealer {
            self.commands.entity(stream).insert(Sealing(sealer));
        }
        self.commands.queue(spawn::stream(stream, *me, None, publication));
        stream
    }
}

pub(crate) fn publish_audio(
    microphone: Res<Microphone>,
    own: Query<Entity, (With<Loudness>, Without<Inbound>)>,
    mut publisher: Publisher,
) {
    let is_wanted = microphone.source.is_some() && publisher.membership.may_publish(MediaKind::Audio);
    match own.iter().next() {
        Some(stream) if !is_wanted => publisher.commands.entity(stream).despawn(),
        None if is_wanted => drop(publisher.publish(MediaKind::Audio, MAX_AUDIO_RATE, &[], ())),
        _ => {}
    }
}

/// How many shares have ended by themselves.
#[derive(Resource, Default)]
pub(crate) struct SharesEnded(pub u64);

/// Viewers lose the stream, and are not left looking at its last picture.
pub(crate) fn drop_ended_sources(
    clock: Res<Clock>,
    mut notices: ResMut<Notices>,
    mut ended: ResMut<SharesEnded>,
    captures: Query<(Entity, &Capture)>,
    mut commands: Commands,
) {
    for (entity, capture) in captures.iter().filter(|(_, capture)| capture.source.has_ended()) {
        if let Some(reason) = capture.source.problem() {
            notices.post(reason, clock.now());
        }
        ended.0 += u64::from(capture.kind == MediaKind::Screen);
        for entity in capture.stream.into_iter().chain([entity]) {
            commands.entity(entity).try_despawn();
        }
    }
}

/// A source whose ladder changes, as when its pictures change size, gets a new stream.
pub(crate) fn publish_video(
    origin: Res<CounterOrigin>,
    declare_all: Res<DeclareAll>,
    mut captures: Query<&mut Capture>,
    own: Query<&Ladder>,
    limits: Query<&VideoLimits>,
    mut publisher: Publisher,
) {
    // A relay that names no limits is one that knows only the usual ladder.
    let limits = limits.iter().next().copied().filter(|_| declare_all.0);
    for mut capture in &mut captures {
        let kind = capture.kind;
        let picture =
            capture.latest.as_ref().map(|it| &it.picture).filter(|_| publisher.membership.may_publish(kind));
        let ladder = picture.map(|picture| ladder_for(kind, picture.width, picture.height, limits));
        let published = capture.stream.and_then(|stream| own.get(stream).ok());
        if ladder.as_ref().map(|it| &it.layers) == published.map(|it| &it.layers) {
            continue;
        }
        if let Some(stream) = capture.stream.take() {
            publisher.commands.entity(stream).try_despawn();
        }
        if let Some(ladder) = ladder {
            let own = (Encoding::new(kind, origin.0), ladder.clone());
            capture.stream = Some(publisher.publish(kind, ladder.max_rate, &ladder.layers, own));
        }
    }
}

pub(crate) fn heed_policing(
    clock: Res<Clock>,
    mut membership: ResMut<Membership>,
    mut notices: ResMut<Notices>,
    links: Query<(&Inbox, &Peer)>,
    own: Query<&Stream, Without<Inbound>>,
) {
    membership.closed.retain(|(.., since)| clock.now() - *since < BAN);
    for message in links.iter().filter(|(_, peer)| **peer == Peer::Host).flat_map(|(inbox, _)| &inbox.control)
    {
        let Control::Policed { stream, closed, reason } = message else { continue };
        let Some(&Stream { kind, .. }) = own.iter().find(|own| own.id == *stream) else { continue };
        let what = match kind {
            MediaKind::Audio => "sound",
            MediaKind::Camera => "video",
            MediaKind::Screen => "screen",
        };
        if !closed {
            notices.post(format!("The relay is limiting your {what}: {}", plain_name(reason)), clock.now());
        } else if membership.may_publish(kind) {
            let notice = format!("The relay stopped your {what}: {}", plain_name(reason));
            membership.closed.push((kind, notice, clock.now()));
        }
    }
}
