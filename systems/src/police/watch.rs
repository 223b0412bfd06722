//! The part of policing that every variant shares: counting packets and scoring streams.

use bevy_ecs::prelude::*;
use tactus_components::{
    Arrived, Audience, Awake, Bitrate, Clock, Counters, DropReason, Inbound, MediaKind, Peer,
    PictureRequests, Rating, Stream, Verdict,
};

use super::{Conduct, Predecessors, Restraint};

/// Streams from clients are policed. Those from a host or a trunk have been already.
pub fn watch_new_streams(
    mut commands: Commands,
    streams: Query<(Entity, &Stream, &Inbound), Added<Inbound>>,
    mut links: Query<(&Peer, &mut Predecessors)>,
) {
    for (entity, stream, inbound) in &streams {
        let Ok((Peer::Client { .. }, mut predecessors)) = links.get_mut(inbound.link) else { continue };
        let (restraint, conduct) = predecessors.0.remove(&stream.kind).unwrap_or_default();
        commands.entity(entity).insert(restraint);
        if stream.kind != MediaKind::Audio {
            commands.entity(entity).insert(conduct.unwrap_or_default().begin());
        }
    }
}

/// A stream is scored on what it sends, so packets are counted before any is dropped.
pub fn throttle(
    mut awake: ResMut<Awake>,
    mut counters: ResMut<Counters>,
    mut streams: Query<(&mut Arrived, &mut Restraint, Option<&mut Conduct>)>,
) {
    awake.streams.sort_unstable();
    awake.streams.dedup();
    for stream in &awake.streams {
        let Ok((mut arrived, mut restraint, conduct)) = streams.get_mut(*stream) else { continue };
        if let Some(mut conduct) = conduct {
            arrived.0.iter().for_each(|arrival| conduct.count(arrival));
        }
        let offered = arrived.0.len();
        arrived.0.retain(|arrival| restraint.admits(&arrival.packet, arrival.at));
        counters.drop_many(DropReason::Policed, offered - arrived.0.len());
    }
}

pub fn score_streams(
    mut commands: Commands,
    clock: Res<Clock>,
    mut streams: Query<(Entity, &Stream, &Audience, Option<&PictureRequests>, &mut Conduct, &mut Restraint)>,
) {
    let now = clock.now();
    for (entity, stream, audience, requests, mut conduct, mut restraint) in &mut streams {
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
        let Some(evidence) = conduct.evidence() else {
            (restraint.fault, restraint.abusive_since) = (None, None);
            commands.entity(entity).remove::<Verdict>();
            continue;
        };
        let verdict = evidence.verdict();
        let fault = (verdict.rating() != Rating::Legitimate).then(|| evidence.fault());
        if let Some(fault) = fault.filter(|_| restraint.fault.is_none()) {
            let (stream, rating) = (stream.id.0, verdict.rating().name());
            tracing::warn!(stream, rating, score = verdict.score, "a video stream is flagged: {fault}");
        }
        restraint.fault = fault;
        restraint.abusive_since =
            (verdict.rating() == Rating::Abusive).then(|| restraint.abusive_since.unwrap_or(now));
        commands.entity(entity).insert(verdict);
    }
}

/// What a video stream's sender was last told that it may send.
pub(super) fn budget(audience: &Audience) -> Option<Bitrate> {
    let (_, demand) = audience.told?;
    if demand.layer.is_none() { Some(Bitrate::ZERO) } else { demand.budget }
}
