//! Sums up what a stream's receivers can use, and tells its sender.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Audience, Clock, Control, Demand, Estimate, Inbound, Outbox, Over, SubscribedTo, Subscribers,
    Subscription, Target, Tile,
};

use super::LayerCosts;
use super::costs::SHARED_BUDGET;

/// A layer's rate with its T1 frames, against without.
const WITH_T1: f64 = 1.4;

/// Smaller changes than these are not worth a message.
const VIDEO_STEP: f64 = 0.05;
const AUDIO_STEP: f64 = 0.2;
const LOSS_STEP: u8 = 2;

/// A sender hears of less room sooner than of more.
const FALL_SPACING: Duration = Duration::from_millis(100);
const RISE_SPACING: Duration = Duration::from_millis(300);

/// Turning pages of tiles must not exceed a relay's 200 messages a second.
const TILE_CHANGES_PER_TICK: usize = 3;

pub fn gather_viewers(
    mut streams: Query<(&mut Audience, &LayerCosts, Option<&Subscribers>, Option<&Tile>)>,
    subscriptions: Query<(Entity, &Subscription, &Target)>,
) {
    for (mut audience, costs, subscribers, tile) in &mut streams {
        let (mut demand, mut best, mut wanted, mut temporal) = (Demand::default(), None, false, 0);
        for (entity, subscription, target) in
            subscriptions.iter_many(subscribers.into_iter().flat_map(Subscribers::iter)).flatten()
        {
            wanted |= subscription.wanted.layer.is_some();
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
        if let Some(tile) = tile.filter(|tile| tile.height > 0) {
            demand = Demand {
                layer: Some(costs.layer_for(tile.height)),
                pinned: tile.pinned,
                ..Demand::default()
            };
        }
        (audience.demand, audience.best, audience.wanted) = (demand, best, wanted);
    }
}

pub fn tell_senders(
    clock: Res<Clock>,
    mut streams: Query<(&Inbound, &mut Audience, Has<Tile>)>,
    mut links: Query<&mut Outbox>,
) {
    let mut tile_changes = 0;
    for (inbound, mut audience, is_tile) in &mut streams {
        let demand = audience.demand;
        let (since, told) =
            audience.told.map_or((Duration::MAX, Demand::default()), |(at, told)| (clock.now() - at, told));
        if is_news(told, demand, since)
            && (!is_tile || tile_changes < TILE_CHANGES_PER_TICK)
            && let Ok(mut outbox) = links.get_mut(inbound.link)
        {
            tile_changes += usize::from(is_tile);
            audience.told = Some((clock.now(), demand));
            outbox.control.push(Control::Demand { stream: inbound.id, demand });
        }
    }
}

fn is_news(told: Demand, demand: Demand, since: Duration) -> bool {
    let step = if demand.layer.is_some() { VIDEO_STEP } else { AUDIO_STEP };
    let [old, new] = [told.budget, demand.budget].map(|budget| budget.unwrap_or(Estimate::MAX));
    let has_loss_changed = told.loss.abs_diff(demand.loss) >= LOSS_STEP.max(told.loss / 4)
        || (told.loss == 0) != (demand.loss == 0);
    let has_thin_changed = match (told.thin, demand.thin) {
        (Some(old), Some(new)) if old.profile == new.profile => is_news(old.into(), new.into(), since),
        (old, new) => old != new,
    };
    told.layer != demand.layer
        || has_thin_changed
        || told.long_frames != demand.long_frames
        || told.pinned != demand.pinned
        || (since >= FALL_SPACING && new < old * (1.0 - step))
        || (since >= RISE_SPACING && (new > old * (1.0 + step) || has_loss_changed))
        || (since >= 10 * RISE_SPACING && demand.layer.is_some() && new > old * 1.01)
}

/// On video subscriptions: whether the peer was last told that the stream is paused.
#[derive(Component, Debug, Default)]
pub struct ToldPaused(bool);

pub fn tell_paused(
    mut subscriptions: Query<(&Subscription, &Target, &SubscribedTo, &Over, &mut ToldPaused)>,
    streams: Query<&Inbound>,
    mut links: Query<&mut Outbox>,
) {
    for (subscription, target, stream, link, mut told) in &mut subscriptions {
        let is_held = || target.layer.is_none() || streams.get(stream.0).is_ok_and(|inbound| inbound.paused);
        let paused = subscription.wanted.layer.is_some() && is_held();
        if paused != told.0
            && let Ok(mut outbox) = links.get_mut(link.0)
        {
            told.0 = paused;
            outbox.control.push(Control::Paused { stream: subscription.stream_id, paused });
        }
    }
}
