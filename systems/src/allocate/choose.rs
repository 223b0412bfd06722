//! Turns shares into layers, with hysteresis. It serves every variant that names no layer itself.

use std::time::Duration;

use smallvec::SmallVec;
use tactus_components::{Bitrate, LayerChoice, LayerCosts, LayerId, MediaKind, Target, Terms, Time};

/// One claim on its way from a share to a layer.
pub(super) struct Grant<'a> {
    pub terms: &'a Terms,
    pub costs: &'a LayerCosts,
    pub share: Bitrate,
    /// The layer that the variant named.
    pub named: Option<LayerId>,
    /// Both are updated in place.
    pub target: Target,
    pub choice: LayerChoice,
}

pub(super) fn choose_layers(
    for_video: Bitrate,
    backlog: Duration,
    is_pooled: bool,
    grants: &mut [Grant],
    now: Time,
) {
    let unused =
        (for_video - grants.iter().map(|grant| grant.share).sum()) * (1.0 / grants.len().max(1) as f64);
    let (mut pool, mut pooled) = (for_video, SmallVec::<[&mut Grant; 8]>::new());
    for grant in grants {
        let (share, layers) = (grant.share, grant.costs.fitted());
        if share == Bitrate::ZERO {
            grant.choice.fit.pause();
        }
        if let Some(layer) = grant.named {
            let budget = share.min(grant.costs.ceiling(layer)).min(grant.terms.max_budget);
            grant.target = Target { layer: Some(layer), budget };
        } else if grant.terms.takes_fitted && !layers.is_empty() {
            let (fit, backlog) =
                (&mut grant.choice.fit, (grant.terms.kind == MediaKind::Camera).then_some(backlog));
            let layer = fit.choose(layers, grant.target.layer, share, share + unused, backlog, now);
            // With no budget the stream counts as paused, and its viewer is told.
            let is_paused = share == Bitrate::ZERO || fit.is_in_vain(layer, now);
            grant.target = if is_paused { Target::default() } else { Target { layer, budget: share } };
        } else if is_pooled {
            pooled.push(grant);
            continue;
        } else {
            climb_ladders(share, &mut [grant], now);
        }
        pool -= share;
    }
    climb_ladders(pool, &mut pooled, now);
}

/// Every stream gets its base layer before any gets the next.
fn climb_ladders(room: Bitrate, grants: &mut [&mut Grant], now: Time) {
    let mut left = room;
    let mut affordable: SmallVec<[(Option<LayerId>, Bitrate); 8]> =
        grants.iter().map(|_| (None, Bitrate::ZERO)).collect();
    for layer in LayerId::all() {
        for (grant, (granted, reserved)) in
            grants.iter().zip(&mut affordable).filter(|(grant, _)| grant.offers(layer))
        {
            let is_higher = Some(layer) > grant.target.layer;
            let margin = if is_higher { grant.choice.climb.margin(layer, now) } else { 1.0 };
            let needed = grant.costs.cost(layer, grant.terms.rival) * margin;
            if needed <= left + *reserved {
                (left, *granted, *reserved) = (left + *reserved - needed, Some(layer), needed);
            }
        }
    }
    let mut spare = room;
    for (grant, (affordable, _)) in grants.iter_mut().zip(affordable) {
        // A tile that shrinks is no sign of a weak link.
        let current = grant.target.layer.min(Some(grant.terms.cap));
        let layer = grant.choice.climb.step(current, affordable, now);
        grant.target = Target {
            layer,
            budget: layer.map_or(Bitrate::ZERO, |layer| grant.costs.cost(layer, grant.terms.rival)),
        };
        spare -= grant.target.budget;
    }
    share_spare(spare, grants);
}

/// Shares what is left evenly among the streams, up to what each can use.
fn share_spare(mut spare: Bitrate, grants: &mut [&mut Grant]) {
    let mut hungry: SmallVec<[(Bitrate, &mut Grant); 8]> = grants
        .iter_mut()
        .filter_map(|grant| {
            let layer = grant.target.layer?;
            let usable =
                if layer == grant.terms.cap { grant.costs.usual(layer) } else { grant.costs.ceiling(layer) };
            Some((usable - grant.target.budget, &mut **grant))
        })
        .collect();
    hungry.sort_by_key(|(hunger, _)| *hunger);
    let count = hungry.len();
    for (served, (hunger, grant)) in hungry.into_iter().enumerate() {
        let share = hunger.min(spare * (1.0 / (count - served) as f64));
        spare -= share;
        grant.target.budget = (grant.target.budget + share).min(grant.terms.max_budget);
    }
}

impl Grant<'_> {
    /// A camera's full size at half its frame rate looks worse than the size below at full rate.
    fn offers(&self, layer: LayerId) -> bool {
        let is_poor_trade = self.terms.kind == MediaKind::Camera && layer == LayerId::new(2, 0);
        layer == self.terms.cap || (layer < self.terms.cap && !is_poor_trade)
    }
}
