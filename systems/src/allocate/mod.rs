//! Allocation: which layer of each stream a link gets, and what senders are told in turn.

mod audience;
mod capacity;
mod costs;
mod downstream;
pub mod measured;
mod shares;
pub mod table;

use std::time::Duration;

pub use audience::{gather_viewers, tell_senders};
use bevy_ecs::prelude::*;
use bevy_ecs::system::SystemParam;
pub use capacity::{Capacity, Workload, follow_workload};
pub use costs::{LayerCosts, note_coded, price_layers};
pub use downstream::{Told, drop_backlogs, tell_receivers};
pub use measured::Climb;
use smallvec::SmallVec;
use tactus_components::{
    Audience, Bitrate, Clock, DesiredRate, Estimate, LayerId, Link, MediaKind, Pacer, PublishedBy, Serves,
    Share, Speakers, Stream, SubscribedTo, Subscription, Subscriptions, Target, Time, Traffic,
};

/// How often a link whose estimate has not fallen is allocated again.
const PERIOD: Duration = Duration::from_millis(100);

/// The share of the estimate that media is given. The rest absorbs the encoders' overshoot.
const USABLE: f64 = 0.95;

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

/// How many parts of a link a pinned stream, a screen and the speaker get, for each other's one.
const PINNED_WEIGHT: f64 = 4.0;
const SCREEN_WEIGHT: f64 = 3.0;
const SPEAKER_WEIGHT: f64 = 1.5;

/// What a link's last allocation stood on.
#[derive(Component, Debug, Default)]
pub struct Allocated {
    estimate: Bitrate,
    /// The peer has since asked for something else.
    pub is_stale: bool,
    squeezed_until: Time,
}

/// One video stream that a link's peer wants.
#[derive(Debug)]
pub struct Claim<'a> {
    pub kind: MediaKind,
    /// The most that the peer can use.
    pub cap: LayerId,
    pub max_budget: Bitrate,
    pub costs: &'a LayerCosts,
    /// The budget of the stream's best viewer, if that is someone else.
    pub rival: Option<Bitrate>,
    /// The most wire rate that the peer's tile can show.
    pub usable: Bitrate,
    /// Its part of the link, against the other claims'.
    pub weight: f64,
    /// Whether the peer can take layers that are not the declared ladder's.
    pub takes_fitted: bool,
    /// See [`Share`]. It starts as `None`.
    pub share: Option<Bitrate>,
    /// Both are updated in place.
    pub target: Target,
    pub climb: Climb,
}

/// What a link has to share out.
#[derive(Clone, Copy, Debug)]
pub struct Purse {
    pub estimate: Bitrate,
    /// What is left for video after audio, resends and parity.
    pub for_video: Bitrate,
    /// How long the camera video that waits in the pacer will take to leave.
    pub backlog: Duration,
    pub now: Time,
}

/// Runs an allocation function over the links that are due.
#[derive(SystemParam)]
pub struct Allocator<'w, 's> {
    clock: Res<'w, Clock>,
    capacity: Res<'w, Capacity>,
    links: Query<
        'w,
        's,
        (
            Entity,
            &'static Link,
            &'static Estimate,
            &'static Traffic,
            &'static Pacer,
            &'static Serves,
            Option<&'static Subscriptions>,
            &'static mut Allocated,
            &'static mut DesiredRate,
        ),
    >,
    subscriptions: Query<
        'w,
        's,
        (
            &'static Subscription,
            &'static SubscribedTo,
            &'static mut Target,
            &'static mut Climb,
            &'static mut Share,
        ),
    >,
    streams: Query<'w, 's, (&'static Stream, &'static LayerCosts, &'static Audience, &'static PublishedBy)>,
    rooms: Query<'w, 's, &'static Speakers>,
    voices: Query<'w, 's, &'static PublishedBy>,
}

impl Allocator<'_, '_> {
    /// `share_out` gets each link's claims in order of priority: pinned streams, screens, the
    /// current speaker, and then the rest as they came.
    pub fn run(&mut self, share_out: impl Fn(Purse, &mut [Claim])) {
        let now = self.clock.now();
        for (link, since, estimate, traffic, pacer, room, subscriptions, mut allocated, mut desired) in
            &mut self.links
        {
            if estimate.rate == Estimate::START && now - since.opened() < FIRST_MEASUREMENT {
                allocated.is_stale = true;
                continue;
            }
            if !(allocated.is_stale
                || estimate.rate < allocated.estimate * 0.95
                || self.clock.is_turn_of(link, PERIOD))
            {
                continue;
            }
            // A new link's sound is as yet unclassified, as after a fall.
            let has_fallen = estimate.rate < allocated.estimate * FALL || allocated.estimate == Bitrate::ZERO;
            let squeezed_until = if has_fallen { now + SOUND_FOLLOWS } else { allocated.squeezed_until };
            *allocated = Allocated { estimate: estimate.rate, is_stale: false, squeezed_until };
            let voice = self.rooms.get(room.0).ok().and_then(|speakers| speakers.0.first());
            let speaker = voice.and_then(|voice| self.voices.get(*voice).ok()).map(|by| by.0);

            let mut ranked: SmallVec<[_; 8]> = SmallVec::new();
            for entity in subscriptions.into_iter().flat_map(Subscriptions::iter) {
                let Ok((subscription, of, mut target, mut climb, mut share)) =
                    self.subscriptions.get_mut(entity)
                else {
                    continue;
                };
                let Ok((stream, costs, audience, publisher)) = self.streams.get(of.0) else { continue };
                let wanted = subscription.wanted;
                let Some(cap) = wanted.layer else {
                    (*target, *climb, *share) = Default::default();
                    continue;
                };
                let (max_budget, most) =
                    (wanted.budget.unwrap_or(Estimate::MAX), self.capacity.top_for(link));
                let height = wanted.viewers.groups().iter().map(|viewer| viewer.height).max();
                let weight = match stream.kind {
                    _ if wanted.pinned => PINNED_WEIGHT,
                    MediaKind::Screen => SCREEN_WEIGHT,
                    _ if Some(publisher.0) == speaker => SPEAKER_WEIGHT,
                    _ => 1.0,
                };
                let claim = Claim {
                    kind: stream.kind,
                    cap: cap.within(costs.top()).min(most),
                    max_budget,
                    usable: costs.usable(height.unwrap_or(costs.height_of(cap)), most).min(max_budget),
                    weight,
                    takes_fitted: height.is_some(),
                    share: None,
                    costs,
                    rival: audience.best.filter(|(best, _)| *best != entity).map(|(_, budget)| budget),
                    target: *target,
                    climb: *climb,
                };
                ranked.push((
                    (!wanted.pinned, stream.kind != MediaKind::Screen, Some(publisher.0) != speaker),
                    entity,
                    claim,
                ));
            }
            ranked.sort_by_key(|(rank, ..)| *rank);
            let (entities, mut claims): (SmallVec<[Entity; 8]>, SmallVec<[Claim; 8]>) =
                ranked.into_iter().map(|(_, entity, claim)| (entity, claim)).unzip();

            let audio = traffic.audio.rate(now);
            let wanted = |claim: &Claim| match claim.costs.fitted() {
                [] => claim.costs.usual(claim.cap),
                _ => claim.usable,
            };
            desired.0 = audio + claims.iter().map(wanted).sum();
            // The resends that follow a fall in capacity are over long before the meter forgets them.
            let resent = traffic.resent.rate(now).min(estimate.rate * 0.3);
            let parity = traffic.parity.rate(now).min(estimate.rate * 0.35);
            let for_audio = if now < squeezed_until { audio.min(estimate.rate * SQUEEZED) } else { audio };
            let usable = if estimate.rate < ONLY_SOUND { Bitrate::ZERO } else { estimate.rate * USABLE };
            let for_video = usable - for_audio - resent - parity;
            let is_camera = |subscription: Entity| {
                entities
                    .iter()
                    .zip(&claims)
                    .any(|(entity, claim)| *entity == subscription && claim.kind == MediaKind::Camera)
            };
            let waiting =
                pacer.resends.iter().chain(&pacer.video).filter(|queued| is_camera(queued.subscription));
            let backlog =
                (estimate.rate - audio).time_for(waiting.map(|queued| queued.packet.share_of_wire()).sum());
            share_out(Purse { estimate: estimate.rate, for_video, backlog, now }, &mut claims);
            for (entity, claim) in entities.into_iter().zip(claims) {
                if let Ok((_, _, mut target, mut climb, mut share)) = self.subscriptions.get_mut(entity) {
                    // Whoever is to start again at a keyframe should ask for it as soon as one fits.
                    allocated.is_stale |= claim.target.layer.is_none() && claim.target.budget > Bitrate::ZERO;
                    (*target, *climb) = (claim.target, claim.climb);
                    share.0 = claim.share.filter(|_| claim.takes_fitted);
                }
            }
        }
    }
}
