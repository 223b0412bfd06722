//! A sender's side of the protocol. The host of a direct call follows its own seat by the same rules.

use bevy_ecs::prelude::*;
use tactus_components::{
    AudioProfile, Bitrate, Clock, Control, Estimate, Inbox, Myself, Outbox, Peer, QualityMessage,
    SessionClock, Timestamp,
};

use super::Seat;
use super::negotiate::quality_messages;
use crate::classify::audio_cost;

/// A switch that seems further off than this comes of a wrong clock, and is not waited for.
const LONGEST_WAIT_MILLIS: i32 = 5000;

pub fn follow_judge(
    mut audio: ResMut<AudioProfile>,
    mut links: Query<(&Peer, &Inbox, &Estimate, &mut Outbox)>,
) {
    for (_, inbox, estimate, mut outbox) in links.iter_mut().filter(|(peer, ..)| **peer == Peer::Host) {
        let answers =
            quality_messages(inbox).filter_map(|message| follow(&mut audio, message, estimate.rate));
        outbox.control.extend(answers.map(Control::Quality));
    }
}

pub fn follow_own_judgement(
    mut audio: ResMut<AudioProfile>,
    mut own: Query<&mut Seat, With<Myself>>,
    guests: Query<&Estimate, With<Seat>>,
) {
    for mut seat in &mut own {
        for message in std::mem::take(&mut seat.outgoing) {
            let uplink = guests.iter().map(|estimate| estimate.rate).min().unwrap_or(Estimate::MAX);
            if let Some(answer) = follow(&mut audio, message, uplink) {
                seat.hear(answer);
            }
        }
    }
}

pub fn apply_scheduled(clock: Res<Clock>, session: Res<SessionClock>, mut audio: ResMut<AudioProfile>) {
    let now = session.stamp(clock.now());
    let is_ahead = |at: Timestamp| (1..=LONGEST_WAIT_MILLIS).contains(&at.since(now));
    if let Some((profile, _)) = audio.scheduled.take_if(|(_, at)| !is_ahead(*at)) {
        audio.current = profile;
    }
}

/// Obeys one message from the judge, and returns the answer if it needs one.
fn follow(audio: &mut AudioProfile, message: QualityMessage, uplink: Bitrate) -> Option<QualityMessage> {
    match message {
        QualityMessage::Directive { profile, reason } => {
            tracing::debug!(profile = profile.name(), ?reason, "audio profile ordered");
            *audio = AudioProfile { current: profile, scheduled: None };
        }
        QualityMessage::UpgradeProposal { id, profile, .. } => {
            let accepted = audio_cost(profile, 1, 0.0) <= uplink;
            return Some(QualityMessage::UpgradeResponse { id, accepted });
        }
        QualityMessage::UpgradeConfirm { profile, switch_at } => audio.scheduled = Some((profile, switch_at)),
        _ => {}
    }
    None
}
