//! Sends each listener one copy of each speaker's sound, and moves them from one copy to the other.

use bevy_ecs::prelude::*;
use tactus_components::{
    AudioCopy, Awake, Clock, Counters, Feature, Feed, FreshAudio, Loudness, Over, Pacer, Peer, PeerFeatures,
    Pick, Subscribers,
};

use super::{enqueue, queued};

/// A pause is this many decibels below the stream's recent level.
const PAUSE_DEPTH: f32 = 15.0;

/// Only the room's speakers have subscribers.
pub fn forward_audio(
    clock: Res<Clock>,
    awake: ResMut<Awake>,
    mut counters: ResMut<Counters>,
    mut streams: Query<(&mut FreshAudio, &mut Loudness, Option<&Subscribers>)>,
    mut subscriptions: Query<(&Over, &mut Feed)>,
    mut links: Query<(&mut Pacer, &Pick, &Peer, &PeerFeatures)>,
) {
    let (now, Awake { streams: awake, sending, .. }) = (clock.now(), awake.into_inner());
    for &stream in &*awake {
        let Ok((mut fresh, mut loudness, subscribers)) = streams.get_mut(stream) else { continue };
        let Some(&(last, _)) = fresh.packets.last() else { continue };
        for subscription in subscribers.into_iter().flat_map(Subscribers::iter) {
            let Ok((&Over(link), mut feed)) = subscriptions.get_mut(subscription) else { continue };
            let Ok((mut pacer, &pick, peer, features)) = links.get_mut(link) else { continue };
            // A relay that takes one copy has no choice to make, and must pass that one to everyone.
            let knows_copies =
                features.has(Feature::ThinAudio) && (pick == Pick::Both || *peer != Peer::Trunk);
            for (copy, packet) in &fresh.packets {
                let is_pause = f32::from(packet.level.0) < loudness.level - PAUSE_DEPTH;
                if feed.passes(*copy, pick, knows_copies, is_pause, now) {
                    let top = if knows_copies { *copy } else { AudioCopy::Only } as u8;
                    enqueue(&mut pacer.audio, queued(packet, subscription, 0, top, now), &mut counters);
                    sending.push(link);
                }
            }
        }
        fresh.has_thin_copy = last != AudioCopy::Only;
        let loudest = fresh.packets.drain(..).map(|(_, packet)| packet.level).max();
        loudness.peak = loudness.peak.max(loudest);
    }
}
