//! What a modified client might do, for policing to be tried against.

use std::sync::Arc;

use bevy_ecs::prelude::*;
use bytes::Bytes;
use tactus_components::{
    AudioLevel, Awake, Bitrate, Clock, Datagram, Estimate, Frame, FrameNumber, Frames, Inbound, LayerId,
    MediaKind, Outbox, SessionClock, Stream, Subscription, TICK, Window,
};

const FLOOD: Bitrate = Bitrate::kbps(5000);
static FILLER: [u8; 1000] = [0; 1000];

/// Forgets whatever the relay said that its viewers can use.
pub(super) fn ignore_budget(mut subscriptions: Query<&mut Subscription>) {
    for mut subscription in &mut subscriptions {
        (subscription.wanted.budget, subscription.wanted.viewers) = Default::default();
        subscription.wanted.layer = Some(LayerId::TOP);
    }
}

/// Keeps this client's own congestion control out of the flood's way.
pub(super) fn ignore_congestion(mut links: Query<(&mut Estimate, &mut Window)>) {
    for (mut estimate, mut window) in &mut links {
        estimate.rate = FLOOD * 2.0;
        window.0 = 1 << 20;
    }
}

pub(super) fn flood_audio(
    clock: Res<Clock>,
    session: Res<SessionClock>,
    mut awake: ResMut<Awake>,
    mut streams: Query<(Entity, &Stream, &mut Frames), Without<Inbound>>,
) {
    for (entity, _, mut frames) in streams.iter_mut().filter(|(_, it, _)| it.kind == MediaKind::Audio) {
        let frame = Frame {
            captured: session.stamp(clock.now()),
            level: AudioLevel::from_dbfs(-20.0),
            descriptor: None,
            top: 0,
            ready: clock.now(),
            data: Bytes::from_static(&FILLER),
        };
        frames.0.extend(std::iter::repeat_n(frame, FLOOD.bytes_in(TICK).div_ceil(FILLER.len())));
        awake.streams.push(entity);
    }
}

/// Marks each keyframe as building on the picture before it. This is done last, since the client's
/// own forwarding sends nothing until it has had a keyframe.
pub(super) fn disguise_keyframes(mut links: Query<&mut Outbox>) {
    for mut outbox in &mut links {
        for datagram in &mut outbox.datagrams {
            if let Datagram::Media(_, packet) = datagram
                && let Some(fragment) = &mut Arc::make_mut(packet).fragment
                && fragment.descriptor.restarts(0)
            {
                fragment.descriptor.chains[0] = FrameNumber::PER_PICTURE as u8;
            }
        }
    }
}
