//! What follows from an allocation for a stream's receivers.

use bevy_ecs::prelude::*;
use tactus_components::{
    Bitrate, Control, Feature, FittedLayers, Inbound, Outbox, Over, Peer, PeerFeatures, Selection,
    SentPackets, SubscribedTo, Subscription, Target, Told,
};

/// Tells receivers of pauses, and of what fitted layers cost.
pub fn tell_receivers(
    mut subscriptions: Query<(&Subscription, Ref<Target>, &SubscribedTo, &Over, &mut Told)>,
    streams: Query<(&FittedLayers, Option<&Inbound>)>,
    mut links: Query<(&Peer, &PeerFeatures, &mut Outbox)>,
) {
    for (subscription, target, of, link, mut told) in &mut subscriptions {
        let (stream, Ok((layers, inbound))) = (subscription.stream_id, streams.get(of.0)) else { continue };
        // A budget with no layer is the short wait for the sender to make one that fits, and a target
        // that was never set is the wait for a new link's first measurement.
        let is_set = target.last_changed() != target.added();
        let is_held = (is_set && target.layer.is_none() && target.budget == Bitrate::ZERO)
            || inbound.is_some_and(|inbound| inbound.paused);
        let paused = subscription.wanted.layer.is_some() && is_held;
        if paused == told.paused && *layers == told.layers {
            continue;
        }
        let Ok((peer, features, mut outbox)) = links.get_mut(link.0) else { continue };
        if paused != told.paused {
            outbox.control.push(Control::Paused { stream, paused });
        }
        // A client shows whatever it is sent, and passes nothing on.
        let may_forward = !matches!(peer, Peer::Client { .. }) && features.has(Feature::FittedLayers);
        if *layers != told.layers && may_forward {
            outbox.control.push(Control::Layers { stream, layers: layers.0.to_vec() });
        }
        *told = Told { paused, layers: layers.clone() };
    }
}

/// What still waits for a subscriber who now gets nothing would only hold up their next keyframe,
/// and so would resends of what they lost.
pub fn drop_backlogs(mut subscriptions: Query<(&Target, &mut Selection, &mut SentPackets), Changed<Target>>) {
    for (target, mut selection, mut sent) in &mut subscriptions {
        if target.layer.is_none() && !selection.is_waiting() {
            selection.break_off();
            sent.forget();
        }
    }
}
