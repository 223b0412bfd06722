//! The selective forwarding unit (SFU): which of a stream's packets each subscriber gets. It reads
//! only headers, and decodes nothing.

mod audio;
mod departures;
mod speakers;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::sync::Arc;

pub use audio::forward_audio;
use bevy_ecs::prelude::*;
pub use departures::Departures;
pub use speakers::{MAX_SPEAKERS, detect_speech, rank_speakers};
use tactus_components::{
    Awake, Clock, Counters, DropReason, Fragment, Fresh, Layer, LayerId, Layers, MediaPacket, Over, Pacer,
    Queued, Reassembly, ResendCache, Selection, StreamRate, Subscribers, Target, Templates, Time,
};

/// A keyframe or a refresh is a cost that comes once. At full weight it would price its layer out
/// of reach of the very viewer who asked for it, who would then ask again.
const RESTART_DISCOUNT: usize = 8;

/// Measures each video stream and each of its layers as its packets pass.
pub fn meter_streams(
    clock: Res<Clock>,
    mut awake: ResMut<Awake>,
    mut streams: Query<(&Fresh, &mut StreamRate, Option<(&Templates, &Layers)>)>,
    mut layers: Query<&mut Layer>,
) {
    awake.streams.sort_unstable();
    awake.streams.dedup();
    for &stream in &awake.streams {
        let Ok((fresh, mut rate, video)) = streams.get_mut(stream) else { continue };
        for packet in &fresh.0 {
            rate.0.record(packet.share_of_wire(), clock.now());
            if let (Some((templates, of_stream)), Some(fragment)) = (video, &packet.fragment)
                && let Some(id) = templates.layer(&fragment.descriptor)
                && let Some(Ok(mut layer)) =
                    of_stream.collection().get(id.index()).map(|it| layers.get_mut(*it))
            {
                let discount = if fragment.descriptor.restarts(id.spatial) { RESTART_DISCOUNT } else { 1 };
                layer.meter.record(packet.share_of_wire() / discount, clock.now());
                layer.note_coded(clock.now());
                if fragment.index == 0 {
                    layer.bypassed_by = fragment.descriptor.bypassed_by();
                }
            }
        }
    }
}

/// Queues each new packet for the viewers whose decode target needs it.
pub fn forward_video(
    clock: Res<Clock>,
    awake: ResMut<Awake>,
    mut counters: ResMut<Counters>,
    mut streams: Query<(&mut Fresh, &Templates, &mut ResendCache, Option<&Reassembly>, Option<&Subscribers>)>,
    mut subscriptions: Query<(&Over, &Target, &mut Selection)>,
    mut pacers: Query<&mut Pacer>,
) {
    let (now, Awake { streams: awake, sending, .. }) = (clock.now(), awake.into_inner());
    for &stream in &*awake {
        let Ok((mut fresh, templates, mut cache, reassembly, subscribers)) = streams.get_mut(stream) else {
            continue;
        };
        let Some(subscribers) = subscribers.filter(|_| !fresh.0.is_empty()) else {
            fresh.0.clear();
            continue;
        };
        let first_cached = cache.store(&fresh.0, now);
        // A keyframe among the fresh packets reaches everyone by itself.
        let is_old = |place: u32| (place.wrapping_sub(first_cached) as i32) < 0;
        let can_rewind = reassembly.is_some()
            && cache
                .since_keyframe()
                .and_then(|(_, mut since)| since.next())
                .is_some_and(|(place, _)| is_old(place));
        for subscription in subscribers.iter() {
            let Ok((link, target, mut selection)) = subscriptions.get_mut(subscription) else { continue };
            let Ok(mut pacer) = pacers.get_mut(link.0) else { continue };
            let waiting = pacer.video.len();
            let mut offer = |selection: &mut Selection,
                             target: Option<LayerId>,
                             (cached, packet): (u32, &Arc<MediaPacket>)| {
                let judge =
                    |it: &Fragment| selection.judge(&it.descriptor, templates, target, reassembly, now);
                if let Some(top) = packet.fragment.as_ref().and_then(judge) {
                    enqueue(&mut pacer.video, queued(packet, subscription, cached, top, now), &mut counters);
                }
            };
            // Whoever has just missed a keyframe gets the base layer since, and need not wait for
            // the next one that may be asked for.
            if selection.is_waiting()
                && target.layer.is_some()
                && can_rewind
                && let Some((keyframe, missed)) = cache.since_keyframe()
                && selection.rewind_to(keyframe)
            {
                missed
                    .take_while(|(place, _)| is_old(*place))
                    .for_each(|it| offer(&mut selection, Some(LayerId::BASE), it));
            }
            let places = (0..).map(|offset| first_cached.wrapping_add(offset));
            places.zip(&fresh.0).for_each(|it| offer(&mut selection, target.layer, it));
            if pacer.video.len() > waiting {
                sending.push(link.0);
            }
        }
        fresh.0.clear();
    }
}

fn queued(packet: &Arc<MediaPacket>, subscription: Entity, cached: u32, top: u8, since: Time) -> Queued {
    Queued { packet: Arc::clone(packet), subscription, cached, top, resend_of: None, since }
}

fn enqueue(queue: &mut VecDeque<Queued>, queued: Queued, counters: &mut Counters) {
    if queue.len() < Pacer::MAX_QUEUED {
        queue.push_back(queued);
    } else {
        counters.drop(DropReason::QueueFull);
    }
}
