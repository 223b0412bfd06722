//! Watches each stream from a client: counts its packets, scores it, and gathers its offences.

use bevy_ecs::prelude::*;
use tactus_components::{
    Arrived, Audience, Awake, Bans, Bitrate, Clock, Conduct, Counters, DropReason, Inbound, MediaKind,
    Offences, Participant, Peer, PictureRequests, Predecessors, PublishedBy, RateLimiter, Sanctions, Stream,
    Unsteered, Verdict,
};

/// Streams from clients are policed. Those from a host or a trunk have been already.
pub fn watch_new_streams(
    mut commands: Commands,
    streams: Query<(Entity, &Stream, &Inbound), Added<Inbound>>,
    mut links: Query<(&Peer, &mut Predecessors, Has<Unsteered>)>,
) {
    for (entity, stream, inbound) in &streams {
        let Ok((Peer::Client { .. }, mut predecessors, is_unsteered)) = links.get_mut(inbound.link) else {
            continue;
        };
        let (limiter, conduct, verdict) = predecessors.0.remove(&stream.kind).unwrap_or_default();
        let mut entity = commands.entity(entity);
        entity.insert((limiter, Offences::default()));
        if stream.kind != MediaKind::Audio && !is_unsteered {
            entity.insert(conduct.unwrap_or_default().begin());
        }
        if let Some(verdict) = verdict {
            entity.insert(verdict);
        }
    }
}

/// Keeps how a stream stood when it ended, for the next of its kind.
pub fn remember_conduct(
    ended: On<Remove<RateLimiter>>,
    streams: Query<(&Stream, &Inbound, &RateLimiter, &Sanctions, Option<&Conduct>, Option<&Verdict>)>,
    mut links: Query<&mut Predecessors>,
) {
    if let Ok((stream, inbound, limiter, sanctions, conduct, verdict)) = streams.get(ended.entity)
        && let Ok(mut predecessors) = links.get_mut(inbound.link)
    {
        // Where it was banned for overrunning, the ban takes over.
        let is_settled = limiter.has_overrun() && sanctions.ban;
        let kept = (!is_settled).then(|| (limiter.clone(), conduct.cloned(), verdict.copied()));
        predecessors.0.insert(stream.kind, kept.unwrap_or_default());
    }
}

/// A stream is scored on what it sends, so packets are counted before any is dropped.
pub fn throttle(
    mut awake: ResMut<Awake>,
    mut counters: ResMut<Counters>,
    mut streams: Query<(&mut Arrived, &mut RateLimiter, Option<&mut Conduct>)>,
) {
    awake.streams.sort_unstable();
    awake.streams.dedup();
    for stream in &awake.streams {
        let Ok((mut arrived, mut limiter, conduct)) = streams.get_mut(*stream) else { continue };
        if let Some(mut conduct) = conduct {
            arrived.0.iter().for_each(|arrival| conduct.count(arrival));
        }
        let offered = arrived.0.len();
        arrived.0.retain(|arrival| limiter.admits(&arrival.packet, arrival.at));
        counters.drop_many(DropReason::Policed, offered - arrived.0.len());
    }
}

/// Gives each video stream its verdict.
pub fn score_streams(
    mut commands: Commands,
    clock: Res<Clock>,
    mut streams: Query<(
        Entity,
        &Stream,
        &Audience,
        Option<&PictureRequests>,
        &mut Conduct,
        Option<&Verdict>,
    )>,
) {
    let now = clock.now();
    for (entity, stream, audience, requests, mut conduct, last) in &mut streams {
        conduct.note_budget(budget(audience));
        if let Some((_, demand)) = audience.told {
            conduct.note_demand(demand);
        }
        if let Some(requests) = requests {
            conduct.note_requests(requests.last_keyframe_request, requests.last_refresh_request);
        }
        if !conduct.advance(now) {
            continue;
        }
        let Some(verdict) = conduct.verdict(last.copied(), now) else {
            commands.entity(entity).remove::<Verdict>();
            continue;
        };
        if let Some(fault) = verdict.fault.filter(|_| last.is_none_or(|last| last.fault.is_none())) {
            let (stream, rating) = (stream.id.0, verdict.rating().name());
            tracing::warn!(stream, rating, score = verdict.score, "a video stream is flagged: {fault}");
        }
        commands.entity(entity).insert(verdict);
    }
}

/// Gathers what a `police` variant reads, and gives what it writes its defaults.
pub fn gather_offences(
    clock: Res<Clock>,
    mut streams: Query<(&Stream, &PublishedBy, &Audience, &RateLimiter, &mut Offences, &mut Sanctions)>,
    senders: Query<&Participant>,
    rooms: Query<&Bans>,
) {
    for (stream, sender, audience, limiter, mut offences, mut sanctions) in &mut streams {
        if offences.is_added() || offences.is_banned {
            let ban = senders.get(sender.0).ok().zip(rooms.get(stream.room).ok());
            offences.is_banned =
                ban.is_some_and(|(sender, bans)| bans.forbid(sender.id, stream.kind, clock.now()));
        }
        let told = if stream.kind == MediaKind::Audio { None } else { budget(audience) };
        offences.declared = stream.max_rate;
        offences.budget = told.unwrap_or(stream.max_rate).max(Conduct::LOWEST_BUDGET);
        offences.has_overrun = limiter.has_overrun();
        *sanctions = Sanctions::usual(&offences);
    }
}

/// What a video stream's sender was last told that it may send.
fn budget(audience: &Audience) -> Option<Bitrate> {
    let (_, demand) = audience.told?;
    if demand.layer.is_none() { Some(Bitrate::ZERO) } else { demand.budget }
}
