//! Only a sender can estimate its uplink, so it tells the judge.

use bevy_ecs::prelude::*;
use tactus_components::{
    Clock, Control, Estimate, Feature, Inbox, Outbox, Peer, PeerFeatures, ProfileOrders, QualityMessage,
    ReportedUplink, ToldUplink,
};

/// The guest of a direct call is told only once it has begun to judge.
pub fn report_uplink(
    clock: Res<Clock>,
    mut links: Query<(&Peer, &ProfileOrders, &Estimate, &mut ToldUplink, &mut Outbox)>,
) {
    for (peer, orders, estimate, mut told, mut outbox) in &mut links {
        if (*peer == Peer::Host || orders.current().is_some())
            && let Some(rate) = told.update(estimate.rate, clock.now())
        {
            outbox.control.push(Control::Quality(QualityMessage::Uplink { rate }));
        }
    }
}

/// A client that overstates its uplink is still judged by the queue and the loss that it causes.
pub fn hear_uplinks(mut links: Query<(&PeerFeatures, &Inbox, &mut ReportedUplink)>) {
    for (features, inbox, mut reported) in &mut links {
        for message in &inbox.control {
            if let Control::Quality(QualityMessage::Uplink { rate }) = message {
                reported.hear(*rate, features.has(Feature::ThinAudio));
            }
        }
    }
}
