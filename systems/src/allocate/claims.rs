//! Before the job: what each link that is due has to share out, and who wants it.

use std::time::Duration;

use bevy_ecs::prelude::*;
use smallvec::SmallVec;
use tactus_components::{
    Allocated, Allocation, Audience, Bitrate, Claim, Clock, DesiredRate, Estimate, LayerChoice, LayerCosts,
    LayerId, Link, MediaKind, Pacer, PublishedBy, Serves, Share, Shed, Speakers, Stream, StreamRemb,
    SubscribedTo, Subscription, Subscriptions, Target, Terms, Time, Traffic,
};

/// How often a link whose estimate has not fallen is allocated again.
const PERIOD: Duration = Duration::from_millis(100);

/// The share of the estimate that media is given. The rest absorbs the encoders' overshoot.
pub const USABLE: f64 = 0.95;

/// A thinner link has room for video only while nobody talks, and the next words would queue behind it.
const ONLY_SOUND: Bitrate = Bitrate::kbps(70);

/// When an estimate falls to under this share, the sound takes the second figure to step down and to
/// be metered so. It counts for at most the third meanwhile, or it would pause video that is about to fit.
const FALL: f64 = 0.5;
const SOUND_FOLLOWS: Duration = Duration::from_millis(2500);
const SQUEEZED: f64 = 0.45;

/// A new link's video waits this long at most for a first measurement, which usually comes before
/// the first demand does. A keyframe that was sized on a guess would flood a thin link.
const FIRST_MEASUREMENT: Duration = Duration::from_millis(1200);

/// The most of an estimate that resends and parity count for. Those that follow a fall in capacity are
/// over long before their meters forget them.
const MAX_RESENT: f64 = 0.3;
const MAX_PARITY: f64 = 0.35;

/// An estimate under this share of the last one is acted on at once.
const URGENT: f64 = 0.95;

/// Fills in the `Allocation` of each link that is due one.
pub fn gather_claims(
    clock: Res<Clock>,
    mut links: Query<(
        (Entity, &Link, &Serves, Option<&Subscriptions>),
        (&Estimate, &Traffic, &Pacer),
        (&mut Allocated, &mut Allocation, &mut DesiredRate),
    )>,
    mut subscriptions: Query<(
        (&Subscription, &SubscribedTo, Option<&StreamRemb>),
        (&mut Target, &mut LayerChoice, &mut Share),
    )>,
    streams: Query<(&Stream, &LayerCosts, &Audience, &PublishedBy)>,
    rooms: Query<&Speakers>,
    sheds: Query<&Shed>,
    voices: Query<&PublishedBy>,
) {
    let now = clock.now();
    for ((link, since, room, of_link), (estimate, traffic, pacer), outputs) in &mut links {
        let (mut allocated, mut allocation, mut desired) = outputs;
        if estimate.rate == Estimate::START && now - since.opened() < FIRST_MEASUREMENT {
            allocated.is_stale = true;
            continue;
        }
        if !(allocated.is_stale
            || estimate.rate < allocated.estimate * URGENT
            || clock.is_turn_of(link, PERIOD))
        {
            continue;
        }
        let speakers = rooms.get(room.0).map_or(&[][..], |speakers| &speakers.0);
        let speakers: SmallVec<[_; 4]> =
            speakers.iter().map(|it| voices.get(*it).ok().map(|by| by.0)).collect();
        let audio = traffic.audio.rate(now);
        let most = sheds.get(room.0).map_or(Some(LayerId::TOP), |shed| shed.top_for(link));
        desired.0 = audio;

        let mut ranks: SmallVec<[_; 32]> = SmallVec::new();
        for entity in of_link.into_iter().flat_map(Subscriptions::iter) {
            let Ok(((subscription, of, remb), (mut target, mut choice, mut share))) =
                subscriptions.get_mut(entity)
            else {
                continue;
            };
            let Ok((stream, costs, audience, publisher)) = streams.get(of.0) else { continue };
            let wanted = &subscription.wanted;
            let Some((asked, most)) = wanted.layer.zip(most) else {
                (*target, *choice, *share) = Default::default();
                continue;
            };
            let remb = remb.map_or(Estimate::MAX, |it| it.at(now));
            let max_budget = wanted.budget.unwrap_or(Estimate::MAX).min(remb);
            let named = wanted.viewers.groups().iter().map(|viewer| viewer.height).max();
            let height = named.unwrap_or(costs.height_of(asked));
            let terms = Terms {
                subscription: entity,
                stream: of.0,
                kind: stream.kind,
                cap: within_remb(asked.within(costs.top()).min(most), costs, remb),
                max_budget,
                usable: costs.usable(height, most).min(max_budget),
                rival: audience.best.filter(|(best, _)| *best != entity).map(|(_, budget)| budget),
                takes_fitted: named.is_some(),
            };
            desired.0 += if costs.fitted().is_empty() { costs.usual(terms.cap) } else { terms.usable };

            let mut claim = Claim::new(&terms, |layer| (costs.height_of(layer), costs.expected(layer)));
            (claim.height, claim.is_pinned) = (height, wanted.pinned);
            claim.speaker_rank = speakers.iter().position(|it| *it == Some(publisher.0));
            claim.is_new = !std::mem::replace(&mut choice.is_claimed, true);
            (claim.current_layer, claim.current_rate) = (target.layer, target.budget);
            let rank = (!claim.is_pinned, claim.kind != MediaKind::Screen, claim.speaker_rank != Some(0));
            let place = ranks.partition_point(|other| *other <= rank);
            ranks.insert(place, rank);
            allocation.claims.insert(place, claim);
            allocated.terms.insert(place, terms);
        }

        measure_room(&mut allocated, estimate.rate, audio, traffic, pacer, now);
        (allocation.estimate, allocation.for_video) = (allocated.estimate, allocated.for_video);
        (allocation.backlog, allocation.is_pooled) = (allocated.backlog, false);
    }
}

/// The highest layer up to `cap` whose declared rate is within a REMB for its stream.
fn within_remb(cap: LayerId, costs: &LayerCosts, remb: Bitrate) -> LayerId {
    if remb == Estimate::MAX {
        return cap;
    }
    LayerId::all().rfind(|it| *it <= cap && costs.usual(*it) <= remb).unwrap_or(LayerId::BASE)
}

fn measure_room(
    allocated: &mut Allocated,
    estimate: Bitrate,
    audio: Bitrate,
    traffic: &Traffic,
    pacer: &Pacer,
    now: Time,
) {
    // A new link's sound is as yet unclassified, as after a fall.
    if estimate < allocated.estimate * FALL || allocated.estimate == Bitrate::ZERO {
        allocated.squeezed_until = now + SOUND_FOLLOWS;
    }
    (allocated.estimate, allocated.is_stale) = (estimate, false);

    let resent = traffic.resent.rate(now).min(estimate * MAX_RESENT);
    let parity = traffic.parity.rate(now).min(estimate * MAX_PARITY);
    let for_audio = if now < allocated.squeezed_until { audio.min(estimate * SQUEEZED) } else { audio };
    let usable = if estimate < ONLY_SOUND { Bitrate::ZERO } else { estimate * USABLE };
    allocated.for_video = usable - for_audio - resent - parity;

    let is_camera = |subscription: Entity| {
        allocated.terms.iter().any(|it| it.subscription == subscription && it.kind == MediaKind::Camera)
    };
    let waiting = pacer.resends.iter().chain(&pacer.video).filter(|queued| is_camera(queued.subscription));
    allocated.backlog =
        (estimate - audio).time_for(waiting.map(|queued| queued.packet.share_of_wire()).sum());
}
