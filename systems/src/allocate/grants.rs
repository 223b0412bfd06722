//! After the job: checks each answer, and makes it the subscription's target.

use bevy_ecs::prelude::*;
use smallvec::SmallVec;
use tactus_components::{
    Allocated, Allocation, Bitrate, Claim, Clock, Guard, Job, LayerChoice, LayerCosts, Share, Target,
};

use super::choose::{Grant, choose_layers};

/// Shares may exceed a link by this much, which is only rounding.
const ROUNDING: Bitrate = Bitrate::kbps(1);

/// With this much room, pausing every stream with a share of exactly zero can only be a slip, such as NaN.
const AMPLE: Bitrate = Bitrate::kbps(300);

/// Checks what the variant wrote, and chooses each subscription's layer.
pub fn grant_claims(
    clock: Res<Clock>,
    mut guard: Guard,
    mut links: Query<(&mut Allocated, &mut Allocation)>,
    mut subscriptions: Query<(&mut Target, &mut LayerChoice, &mut Share)>,
    streams: Query<&LayerCosts>,
) {
    for (allocated, mut allocation) in links.iter_mut().filter(|(it, _)| !it.terms.is_empty()) {
        let Allocated { for_video, backlog, is_stale, terms, .. } = allocated.into_inner();
        let mut grants: SmallVec<[Grant; 8]> = SmallVec::new();
        for (place, terms) in terms.iter().enumerate() {
            let (Ok((&target, &choice, _)), Ok(costs)) =
                (subscriptions.get(terms.subscription), streams.get(terms.stream))
            else {
                continue;
            };
            // It is in its place unless the variant has moved it.
            let mut claims = allocation.claims.get(place).into_iter().chain(&allocation.claims);
            let claim = claims.find(|claim| claim.subscription == terms.subscription);
            let (share, named) = claim.map_or((Bitrate::ZERO, None), |claim| (claim.share, claim.target));
            grants.push(Grant { terms, costs, share, named, target, choice });
        }
        let is_unanswered = |claim: &Claim| claim.share == Bitrate::ZERO && claim.target.is_none();
        if *for_video >= AMPLE && !allocation.claims.is_empty() && allocation.claims.iter().all(is_unanswered)
        {
            guard.report(Job::Allocate, "a share of zero or NaN for every stream");
            let each = *for_video * (1.0 / grants.len().max(1) as f64);
            grants.iter_mut().for_each(|grant| grant.share = each);
        }
        clamp(&mut grants, *for_video, &mut guard);
        choose_layers(*for_video, *backlog, allocation.is_pooled, &mut grants, clock.now());
        for grant in grants {
            if let Ok((mut target, mut choice, mut share)) = subscriptions.get_mut(grant.terms.subscription) {
                // Whoever is to start again at a keyframe should ask for it as soon as one fits.
                *is_stale |= grant.target.layer.is_none() && grant.target.budget > Bitrate::ZERO;
                (*target, *choice) = (grant.target, grant.choice);
                share.0 = (grant.terms.takes_fitted && grant.named.is_none()).then_some(grant.share);
            }
        }
        terms.clear();
        allocation.claims.clear();
    }
}

fn clamp(grants: &mut [Grant], for_video: Bitrate, guard: &mut Guard) {
    let total = |grants: &[Grant]| grants.iter().map(|grant| grant.share).sum::<Bitrate>();
    if total(grants) > for_video + ROUNDING {
        guard.report(Job::Allocate, "shares that add up to more than for_video");
        grants.iter_mut().for_each(|grant| grant.share = grant.share.min(for_video));
        let scale = for_video.as_bps() as f64 / total(grants).as_bps().max(1) as f64;
        grants.iter_mut().for_each(|grant| grant.share = grant.share * scale);
    }
    for Grant { terms, costs, share, named, .. } in grants {
        match named {
            Some(layer) => {
                let top = costs.top();
                if !top.includes(*layer) {
                    guard.report(Job::Allocate, "a layer that does not exist");
                }
                *layer = layer.within(top).min(terms.cap);
                if *share == Bitrate::ZERO {
                    *share = costs.expected(*layer);
                }
            }
            None if *share < Claim::MIN_SHARE => *share = Bitrate::ZERO,
            None => *share = terms.usable.max(Claim::MIN_SHARE).min(*share),
        }
    }
}
