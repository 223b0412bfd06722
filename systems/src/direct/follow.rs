//! A sender's side of the protocol. In a direct call it follows its own judgement by the same rules.

use bevy_ecs::prelude::*;
use tactus_components::{
    AudioProfile, Bitrate, Clock, Control, Estimate, Inbox, Myself, Negotiation, Outbox, ProfileOrders,
    QualityMessage, SessionClock, Time,
};

use super::quality_messages;

/// Answers and obeys the judges at the far end of each link.
pub fn follow_judges(
    clock: Res<Clock>,
    mut audio: ResMut<AudioProfile>,
    mut links: Query<(&mut ProfileOrders, &Inbox, &Estimate, &mut Outbox)>,
) {
    for (mut orders, inbox, estimate, mut outbox) in &mut links {
        let follow = |message| follow(&mut orders, &mut audio, message, estimate.rate, clock.now());
        outbox.control.extend(quality_messages(inbox).filter_map(follow).map(Control::Quality));
    }
}

/// The same for the judge in this node, in a direct call.
pub fn follow_own_judgement(
    clock: Res<Clock>,
    mut audio: ResMut<AudioProfile>,
    mut myself: Query<(&mut Negotiation, &mut ProfileOrders), With<Myself>>,
    links: Query<&Estimate, With<Negotiation>>,
) {
    for (mut negotiation, mut orders) in &mut myself {
        for message in std::mem::take(&mut negotiation.outgoing) {
            let uplink = links.iter().map(|estimate| estimate.rate).min().unwrap_or(Estimate::MAX);
            if let Some(answer) = follow(&mut orders, &mut audio, message, uplink, clock.now()) {
                negotiation.hear(answer);
            }
        }
    }
}

/// Sets the profile to the lowest that any judge has ordered.
pub fn apply_orders(
    clock: Res<Clock>,
    session: Res<SessionClock>,
    mut audio: ResMut<AudioProfile>,
    mut judges: Query<(&mut ProfileOrders, Has<Negotiation>)>,
) {
    judges.iter_mut().for_each(|(mut orders, _)| orders.advance(&session, clock.now()));
    // A host that has not asked to be judged decides alone, whatever an earlier one asked.
    let is_mutual = judges.iter().all(|(_, is_judged)| is_judged);
    let heeded = judges.iter().filter(|(_, is_judged)| *is_judged == is_mutual);
    if let Some(lowest) = heeded.filter_map(|(orders, _)| orders.current()).min() {
        audio.current = lowest;
    }
}

fn follow(
    orders: &mut ProfileOrders,
    audio: &mut AudioProfile,
    message: QualityMessage,
    uplink: Bitrate,
    now: Time,
) -> Option<QualityMessage> {
    match message {
        QualityMessage::Directive { profile, reason } => {
            tracing::debug!(profile = profile.name(), ?reason, "audio profile ordered");
        }
        QualityMessage::StableSignal => audio.stable_at = Some(now),
        _ => {}
    }
    orders.follow(message, uplink, now)
}
