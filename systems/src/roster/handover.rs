//! Changes the link that a stream comes over, while its viewers go on watching.
//!
//! Frames are numbered from end to end, so any link's packets fit the same stream. The new link is a
//! [`Standby`] until it delivers, which for video is at a keyframe, and only then is the old one released.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Audience, Clock, Conduct, Control, Datagram, FecDecoder, Fetching, FrameNumber, Gaps, Inbound,
    InboundStreams, Inbox, MediaKind, Offences, Outbox, Peer, RateLimiter, Reassembly, Sanctions, Seq,
    Serves, Standby, Stranded, Stream, StreamId, StreamRate, Takers, Verdict,
};

use super::{announce, fetch};

/// A link that is more pictures than this behind the old one is still catching up.
const MAX_LAG: i32 = 4;

/// A standby takes over after this long even if it has delivered nothing. Sound that is being
/// forwarded has a packet within the first, and a keyframe may take a turn at each hop.
const SOUND_PATIENCE: Duration = Duration::from_secs(1);
const VIDEO_PATIENCE: Duration = Duration::from_secs(5);

/// A stream that its publisher's new relay has not offered by then has ended.
const MAX_STRANDED: Duration = Duration::from_secs(8);

/// Makes `link`, which sends `stream` as `id`, its standby.
pub(super) fn stand_by(world: &mut World, stream: Entity, link: Entity, id: StreamId, first: Seq) {
    let since = world.resource::<Clock>().now();
    let is_in_use = world.get::<InboundStreams>(link).is_some_and(|it| it.0.get(&id) == Some(&stream));
    if world.entity_mut(stream).remove::<Fetching>().get::<Standby>().is_some_and(|it| it.link == link) {
        return;
    }
    stand_down(world, stream);
    if is_in_use {
        world.entity_mut(stream).remove::<Stranded>();
    } else {
        let standby = Standby { link, id, since, next: first, told: None, paused: false, layers: None };
        world.entity_mut(stream).insert(standby);
    }
}

/// Gives up a stream's standby, if it has one.
pub fn stand_down(world: &mut World, stream: Entity) {
    if let Some(Standby { link, id, .. }) = world.get_entity_mut(stream).ok().and_then(|mut it| it.take()) {
        release(world, link, id);
    }
}

/// Takes nothing more of the stream that `link` sends as `id`, and tells its peer.
pub fn release(world: &mut World, link: Entity, id: StreamId) {
    forget(world, link, id);
    if let Some(mut outbox) = world.get_mut::<Outbox>(link) {
        outbox.control.push(Control::Release { stream: id });
    }
}

pub(super) fn forget(world: &mut World, link: Entity, id: StreamId) {
    if let Some(mut known) = world.get_mut::<InboundStreams>(link) {
        known.0.remove(&id);
    }
}

/// The links that are in a room, and what comes over them.
pub type Upstreams<'w, 's> = Query<'w, 's, &'static InboundStreams, With<Serves>>;

/// Whether the link that `stream` last came over can still bring it.
pub fn is_fed(stream: Entity, inbound: &Inbound, links: &Upstreams) -> bool {
    links.get(inbound.link).is_ok_and(|known| known.0.get(&inbound.id) == Some(&stream))
}

/// Lets a standby take over with its first packet that is not old, before that packet is routed.
pub fn take_over(world: &mut World, streams: &mut QueryState<(Entity, &Standby, Option<&Reassembly>)>) {
    let mut heard = Vec::new();
    for (stream, standby, reassembly) in streams.iter(world) {
        for (_, datagram) in world.get::<Inbox>(standby.link).into_iter().flat_map(|it| &it.datagrams) {
            let Datagram::Media(hop, packet) = datagram else { continue };
            if hop.stream != standby.id {
                continue;
            }
            let is_old = reassembly.zip(packet.fragment.as_ref()).is_some_and(|(reassembly, fragment)| {
                reassembly.lead_over(fragment.descriptor.frame) > MAX_LAG * FrameNumber::PER_PICTURE
            });
            heard.push((stream, is_old.then_some(hop.seq)));
        }
    }
    for (stream, old) in heard {
        match (old, world.get_mut::<Standby>(stream)) {
            (Some(seq), Some(mut standby)) => standby.next = seq.plus(1),
            _ => switch(world, stream, true),
        }
    }
}

/// Asks each standby for what is wanted, and lets it take over at once if there is nothing to lose.
pub fn tend_standbys(
    clock: Res<Clock>,
    mut streams: Query<(Entity, &Stream, &Inbound, &Audience, &StreamRate, &mut Standby)>,
    stranded: Query<(Entity, &Stranded), Without<Standby>>,
    upstreams: Upstreams,
    mut outboxes: Query<&mut Outbox, With<Serves>>,
    mut commands: Commands,
) {
    let now = clock.now();
    for (entity, stream, inbound, audience, rate, mut standby) in &mut streams {
        let Ok(mut outbox) = outboxes.get_mut(standby.link) else {
            commands.entity(entity).remove::<Standby>();
            continue;
        };
        let is_video = stream.kind != MediaKind::Audio;
        let is_idle = is_video && (inbound.paused || rate.0.rate(now).as_bps() == 0);
        let patience = if is_video { VIDEO_PATIENCE } else { SOUND_PATIENCE };
        if is_idle || !is_fed(entity, inbound, &upstreams) || now - standby.since > patience {
            let is_sent = audience.told.is_some_and(|(_, told)| told.layer.is_some());
            commands.queue(move |world: &mut World| switch(world, entity, is_sent));
        } else if let Some((_, demand)) = audience.told.filter(|told| standby.told != Some(*told)) {
            standby.told = audience.told;
            outbox.control.push(Control::Demand { stream: standby.id, demand });
        }
    }
    for (entity, _) in stranded.iter().filter(|(_, stranded)| now - stranded.0 > MAX_STRANDED) {
        commands.entity(entity).despawn();
    }
}

/// `is_sent` says that the old link may be carrying the stream. A client releases only those, since a
/// message for each of a large room's would exceed its limit.
fn switch(world: &mut World, stream: Entity, is_sent: bool) {
    let Ok(mut entity) = world.get_entity_mut(stream) else { return };
    let Some(Standby { link, id, next, told, paused, layers, .. }) = entity.take() else { return };
    // Policing begins anew if the new link is a client's.
    entity.remove::<(RateLimiter, Offences, Sanctions, Conduct, Verdict, Stranded)>();
    let Some(old) = entity.take::<Inbound>() else { return };
    entity.insert(Inbound { link, id, paused });
    if entity.contains::<Gaps>() {
        entity.insert((Gaps::new(next), FecDecoder::default()));
    }
    if let Some(layers) = layers {
        entity.insert(layers);
    }
    if let Some(mut audience) = entity.get_mut::<Audience>() {
        audience.told = told;
    }

    let is_known = world.get::<InboundStreams>(old.link).is_some_and(|it| it.0.get(&old.id) == Some(&stream));
    if is_known && (is_sent || world.get::<Peer>(old.link) != Some(&Peer::Host)) {
        release(world, old.link, old.id);
    } else if is_known {
        forget(world, old.link, old.id);
    }
    if let Some(mut known) = world.get_mut::<InboundStreams>(link) {
        known.0.insert(id, stream);
    }
    fetch::unsubscribe(world, stream, link);
    // Other relays are offered it only now, or they might be sent what they themselves passed on.
    if matches!(world.get::<Peer>(link), Some(Peer::Client { .. })) {
        world.entity_mut(stream).remove::<Takers>();
        world.run_system_cached_with(announce::offer_stream, (stream, None)).ok();
    }
}
