//! Sums up what a stream's receivers can use, and tells its sender.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Audience, Bitrate, Clock, Control, Demand, Estimate, Inbound, Loudness, Outbox, Over, Speakers, Stream,
    SubscribedTo, Subscribers, Subscription, Target, Tile, Traffic,
};

use super::LayerCosts;
use super::costs::SHARED_BUDGET;

/// A layer's rate with its T1 frames, against without.
const WITH_T1: f64 = 1.4;

const LISTENER_PERIOD: Duration = Duration::from_millis(200);

/// Smaller changes than these are not worth a message.
const VIDEO_STEP: f64 = 0.05;
const AUDIO_STEP: f64 = 0.2;
const LOSS_STEP: u8 = 2;

/// Above this a listener's link is no limit to audio, and the sender need not hear of it.
const AMPLE_FOR_AUDIO: Bitrate = Bitrate::kbps(250);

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

/// Audio goes to every listener alike, so its redundancy and rate must suit the worst of them.
pub fn gather_listeners(
    clock: Res<Clock>,
    mut streams: Query<(Entity, &Stream, &mut Audience, &Subscribers), With<Loudness>>,
    subscriptions: Query<(&Subscription, &Over)>,
    links: Query<(&Estimate, &Traffic)>,
    rooms: Query<&Speakers>,
    inbound: Query<(), With<Inbound>>,
) {
    for (entity, stream, mut audience, subscribers) in &mut streams {
        if !clock.is_turn_of(entity, LISTENER_PERIOD) {
            continue;
        }
        // A listener does not get their own voice back, and a sender's uplink carries no other.
        let speakers = rooms.get(stream.room).map_or(1, |speakers| speakers.0.len());
        let voices = if inbound.contains(entity) { speakers.saturating_sub(1).max(1) } else { 1 };
        let (mut delivered, mut budget) = (1.0_f32, AMPLE_FOR_AUDIO);
        for (subscription, link) in subscriptions.iter_many(subscribers.iter()).flatten() {
            let Ok((estimate, traffic)) = links.get(link.0) else { continue };
            delivered = delivered
                .min((1.0 - traffic.sent.loss) * (1.0 - f32::from(subscription.wanted.loss) / 100.0));
            budget = budget
                .min(estimate.rate * (0.85 / voices as f64))
                .min(subscription.wanted.budget.unwrap_or(budget));
        }
        let loss = (100.0 * (1.0 - delivered)).round() as u8;
        audience.demand =
            Demand { loss, budget: (budget < AMPLE_FOR_AUDIO).then_some(budget), ..Demand::default() };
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
    told.layer != demand.layer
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
