//! Ends each captured link's tick, and hands it to the thread that writes.

use bevy_ecs::prelude::*;
use bevy_ecs::system::SystemParam;
use serde::{Deserialize, Serialize};
use tactus_components::{
    AudioProfile, Class, Clock, Inbound, InboundStreams, Judged, LayerPlan, Link, MediaKind, Participant,
    Peer, Probing, Protection, PublishedBy, Sanctions, Serves, Stream, StreamId, Subscription, Subscriptions,
    Tile, Variants, WindowSource,
};
use tactus_systems::allocate::measured::Pauses;
use tactus_systems::estimate::cwnd_remb::BestDelivery;
use tactus_systems::estimate::gcc::Gcc;

use super::Captured;
use super::format::{Decided, InboundVideo, Line, Sanctioned, Side, Start, Watched};
use crate::edges::client::observe::PlayoutStats;

const SECOND_TICKS: u64 = 50;

/// A capture that has lost its beginning can be replayed from the next start, which comes this often.
pub(super) const START_SECONDS: u64 = 10;

/// What the built-in variants of `estimate` and `allocate` remember of a link from tick to tick.
#[derive(Serialize, Deserialize)]
pub(crate) struct Memory<G = Gcc, B = BestDelivery> {
    pub gcc: G,
    pub cwnd_remb: B,
    pub writes_window: bool,
    pub measured: Vec<(StreamId, Pauses)>,
}

pub(crate) fn finish_ticks(
    clock: Res<Clock>,
    variants: Res<Variants>,
    mut links: Query<(Entity, &mut Captured, &Link)>,
    sight: Sight,
) {
    let (at, number) = (clock.now(), clock.ticks());
    let choices = || variants.jobs().filter_map(|job| Some(variants.chosen(job)?.to_string())).collect();
    for (entity, captured, opened) in &mut links {
        let Captured { pen, link, person, tick, decided, is_unbroken, .. } = captured.into_inner();
        let mut tick = Box::new(std::mem::take(tick));
        (tick.link, tick.number, tick.at) = (*link, number, at);
        let estimate = tick.estimate;
        if *is_unbroken {
            if variants.is_changed() {
                tick.choices = choices();
            }
            let now = sight.decided(entity);
            if now != *decided {
                (tick.decided, *decided) = (now.clone().map(Box::new), now);
            }
            if number.is_multiple_of(SECOND_TICKS) {
                tick.videos = sight.videos(entity);
            }
            *is_unbroken = pen.write(Line::Tick(tick));
            if !number.is_multiple_of(START_SECONDS * SECOND_TICKS) {
                continue;
            }
        }
        // Gathering a start costs far more than a tick, so it waits until it can be taken.
        let Some((side, memory)) = pen.has_room().then(|| sight.memory(entity)).flatten() else { continue };
        let (link, person, opened, choices) = (*link, *person, opened.opened(), choices());
        let start = Start { link, number, at, opened, side, person, choices, estimate, memory };
        (*is_unbroken, *decided) = (pen.write(Line::Start(Box::new(start))), None);
    }
}

#[derive(SystemParam)]
pub(crate) struct Sight<'w, 's> {
    clock: Res<'w, Clock>,
    profile: Res<'w, AudioProfile>,
    /// Only a client has it.
    stats: Option<Res<'w, PlayoutStats>>,
    memories: Query<'w, 's, (&'static Gcc, &'static BestDelivery, &'static WindowSource)>,
    places: Query<'w, 's, (&'static Peer, &'static Serves, Option<&'static Subscriptions>)>,
    decisions: Query<'w, 's, (&'static Probing, &'static Protection, Option<&'static Class>)>,
    known: Query<'w, 's, &'static InboundStreams>,
    judged: Query<'w, 's, (), With<Judged>>,
    pauses: Query<'w, 's, (&'static Subscription, &'static Pauses)>,
    plans: Query<'w, 's, (&'static Stream, &'static LayerPlan)>,
    sanctions: Query<'w, 's, &'static Sanctions>,
    inbound: Query<'w, 's, (&'static Stream, &'static Inbound, &'static PublishedBy, Option<&'static Tile>)>,
    participants: Query<'w, 's, &'static Participant>,
}

impl Sight<'_, '_> {
    fn memory(&self, link: Entity) -> Option<(Side, serde_json::Value)> {
        let ((gcc, cwnd_remb, source), (peer, room, subscriptions)) =
            (self.memories.get(link).ok()?, self.places.get(link).ok()?);
        let side = match peer {
            _ if self.stats.is_none() => Side::Relay,
            Peer::Client { .. } => Side::DirectHost,
            _ if self.judged.contains(room.0) => Side::DirectGuest,
            _ => Side::Client,
        };
        let pauses = self.pauses.iter_many(subscriptions.into_iter().flat_map(Subscriptions::iter)).flatten();
        let measured = pauses.map(|(subscription, pauses)| (subscription.stream_id, *pauses)).collect();
        let memory = Memory { gcc, cwnd_remb, writes_window: source.is_variant, measured };
        Some((side, serde_json::to_value(memory).unwrap_or_default()))
    }

    fn streams(&self, link: Entity) -> impl Iterator<Item = (StreamId, Entity)> {
        self.known.get(link).into_iter().flat_map(|known| &known.0).map(|(id, entity)| (*id, *entity))
    }

    fn decided(&self, link: Entity) -> Option<Decided> {
        let (probing, protection, class) = self.decisions.get(link).ok()?;
        let layers = |plan: &LayerPlan| plan.layers.iter().map(|it| (it.height, it.rate)).collect();
        let sanctioned = |(stream, entity)| {
            let &Sanctions { cap, close, .. } = self.sanctions.get(entity).ok()?;
            (cap.is_some() || close).then_some(Sanctioned { stream, cap, close })
        };
        Some(Decided {
            padding: probing.padding,
            cluster: probing.cluster.map(|it| it.rate),
            parity: (protection.t0, protection.t1),
            class: class.map(|it| (it.uplink.bitrate(), it.downlink.bitrate())),
            audio: self.stats.is_some().then(|| self.profile.current.bitrate()),
            layers: self.plans.iter().map(|(stream, plan)| (stream.id, layers(plan))).collect(),
            sanctions: self.streams(link).filter_map(sanctioned).collect(),
        })
    }

    fn videos(&self, link: Entity) -> Vec<InboundVideo> {
        let video = |(id, entity)| {
            let (stream, inbound, by, tile) = self.inbound.get(entity).ok()?;
            let shown = tile.and_then(|tile| self.watched(by.0, stream.kind, *tile));
            let video = InboundVideo { stream: id, kind: stream.kind, paused: inbound.paused, shown };
            (stream.kind != MediaKind::Audio).then_some(video)
        };
        self.streams(link).filter_map(video).collect()
    }

    fn watched(&self, sender: Entity, kind: MediaKind, tile: Tile) -> Option<Watched> {
        let (now, seen) =
            (self.clock.now(), self.stats.as_ref()?.0.get(&self.participants.get(sender).ok()?.id)?);
        let shown = if kind == MediaKind::Screen { &seen.screen } else { &seen.camera };
        Some(Watched {
            tile: tile.height,
            height: shown.latest.as_ref().map_or(0, |(picture, _)| picture.height),
            pictures: shown.smoothness.last_second(now).count() as u32,
            latency_ms: shown.smoothness.median(now, |it| Some(it.latency.as_millis() as u32)),
            frozen_ms: shown.smoothness.freezes(now).1.as_millis() as u32,
        })
    }
}
