//! Sums up what a stream's receivers can use, and tells its sender.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Audience, Bitrate, Clock, Control, Demand, Estimate, Feature, Inbound, LayerCosts, LayerId, Outbox,
    PeerFeatures, SHARED_BUDGET, Share, Subscribers, Subscription, Target, Tile, Viewer, Viewers,
};

/// A layer's rate with its T1 frames, against without.
const WITH_T1: f64 = 1.4;

/// Viewers whose budgets are within this ratio are reported as one.
const ALIKE: f64 = 1.15;

/// Smaller changes than these are not worth a message.
const VIDEO_STEP: f64 = 0.05;
const AUDIO_STEP: f64 = 0.2;
const LOSS_STEP: u8 = 2;

/// A sender hears of less room sooner than of more.
const FALL_SPACING: Duration = Duration::from_millis(100);
const RISE_SPACING: Duration = Duration::from_millis(300);

/// Turning pages of tiles must not exceed a relay's 200 messages a second.
const TILE_CHANGES_PER_TICK: usize = 3;

/// Sums up what each stream's viewers can use.
pub fn gather_viewers(
    mut streams: Query<(&mut Audience, &LayerCosts, Option<&Subscribers>, Option<&Tile>)>,
    subscriptions: Query<(Entity, &Subscription, &Target, &Share)>,
) {
    for (mut audience, costs, subscribers, tile) in &mut streams {
        let (mut demand, mut best, mut wanted, mut temporal) = (Demand::default(), None, false, 0);
        let (mut viewers, mut largest_share, mut needs_ladder) = (Viewers::default(), Bitrate::ZERO, false);
        for (entity, subscription, target, share) in
            subscriptions.iter_many(subscribers.into_iter().flat_map(Subscribers::iter)).flatten()
        {
            wanted |= subscription.wanted.layer.is_some();
            needs_ladder |= share.0.is_none() && target.layer.is_some();
            if let Some(share) = share.0.filter(|share| *share > Bitrate::ZERO) {
                largest_share = largest_share.max(share);
                for viewer in subscription.wanted.viewers.groups() {
                    viewers.add(Viewer::new(viewer.budget.min(share), viewer.height));
                }
            }
            temporal = temporal.max(target.layer.map_or(0, |layer| layer.temporal));
            demand.pinned |= subscription.wanted.pinned;
            if target.layer.is_none() || target.layer < demand.layer {
                continue;
            }
            if target.layer > demand.layer {
                (demand.layer, demand.budget, best) = (target.layer, None, None);
            }
            demand.budget = Some(demand.budget.map_or(target.budget, |least| least.min(target.budget)));
            if best.is_none_or(|(_, most)| target.budget > most) {
                best = Some((entity, target.budget));
            }
        }
        // A smaller size may be watched at a higher frame rate. T1 then comes on top of the budget.
        if let Some(top) = demand.layer.as_mut().filter(|top| top.temporal < temporal) {
            top.temporal = temporal;
            demand.budget = demand.budget.map(|budget| budget * WITH_T1);
        }
        demand.budget = demand.budget.max(best.map(|(_, most)| most * SHARED_BUDGET));
        if !needs_ladder && !viewers.is_empty() {
            viewers.merge(Viewers::MAX, ALIKE);
            demand.viewers = viewers;
            if !costs.fitted().is_empty() {
                (demand.layer, demand.budget) = (Some(costs.top()), Some(largest_share));
            }
        }
        if let Some(tile) = tile.filter(|tile| tile.height > 0) {
            demand = Demand {
                layer: Some(costs.layer_for(tile.height)),
                pinned: tile.pinned,
                viewers: Viewers::from_iter([Viewer::new(Estimate::MAX, costs.height_for(tile.height))]),
                ..Demand::default()
            };
        }
        (audience.demand, audience.best, audience.wanted) = (demand, best, wanted);
    }
}

/// Tells each stream's sender what is wanted of it, when that has changed.
pub fn tell_senders(
    clock: Res<Clock>,
    mut streams: Query<(&Inbound, &mut Audience, Has<Tile>)>,
    mut links: Query<(&mut Outbox, &PeerFeatures)>,
) {
    let mut tile_changes = 0;
    for (inbound, mut audience, is_tile) in &mut streams {
        let Ok((mut outbox, features)) = links.get_mut(inbound.link) else { continue };
        let mut demand = audience.demand;
        if !features.has(Feature::FittedLayers) {
            demand.viewers = Viewers::default();
        }
        // Those for whom no layer of the ladder is small enough must still be heard, to get one that is.
        if let (None, Some(best)) = (demand.layer, demand.viewers.groups().last()) {
            (demand.layer, demand.budget) = (Some(LayerId::BASE), Some(best.budget));
        }
        let (since, told) =
            audience.told.map_or((Duration::MAX, Demand::default()), |(at, told)| (clock.now() - at, told));
        if is_news(told, demand, since) && (!is_tile || tile_changes < TILE_CHANGES_PER_TICK) {
            tile_changes += usize::from(is_tile);
            audience.told = Some((clock.now(), demand));
            outbox.control.push(Control::Demand { stream: inbound.id, demand });
        }
    }
}

fn is_news(told: Demand, demand: Demand, since: Duration) -> bool {
    let is_video = demand.layer.is_some();
    let has_moved = |old: Bitrate, new: Bitrate| {
        let step = if is_video { VIDEO_STEP } else { AUDIO_STEP };
        (since >= FALL_SPACING && new < old * (1.0 - step))
            || (since >= RISE_SPACING && new > old * (1.0 + step))
            || (since >= 10 * RISE_SPACING && is_video && new > old * 1.01)
    };
    let [old, new] = [told.budget, demand.budget].map(|budget| budget.unwrap_or(Estimate::MAX));
    let has_loss_changed = told.loss.abs_diff(demand.loss) >= LOSS_STEP.max(told.loss / 4)
        || (told.loss == 0) != (demand.loss == 0);
    let has_thin_changed = match (told.thin, demand.thin) {
        (Some(old), Some(new)) if old.profile == new.profile => is_news(old.into(), new.into(), since),
        (old, new) => old != new,
    };
    let (old_viewers, viewers) = (told.viewers.groups(), demand.viewers.groups());
    let heights = |viewers| <[Viewer]>::iter(viewers).map(|viewer| viewer.height);
    told.layer != demand.layer
        || has_thin_changed
        || told.long_frames != demand.long_frames
        || told.pinned != demand.pinned
        || has_moved(old, new)
        || (since >= RISE_SPACING && has_loss_changed)
        || (since >= FALL_SPACING && heights(old_viewers).ne(heights(viewers)))
        || old_viewers.iter().zip(viewers).any(|(old, new)| has_moved(old.budget, new.budget))
}
