//! `police=enforce`: every stream has a ceiling, a Suspect one is capped at its budget, and one
//! that stays Abusive or overruns its ceiling is closed.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Audience, Bitrate, Clock, CloseCode, Control, Inbound, MediaKind, Outbox, Participant, PublishedBy,
    Stream,
};

use super::conduct::LOWEST_BUDGET;
use super::record::BAN;
use super::watch::budget;
use super::{Bans, Restraint};

/// The ceiling, as a multiple of the declared rate. An encoder's overshoot needs room.
const CEILING_FACTOR: f64 = 1.25;

/// Under this a ceiling's burst would not hold a few full packets.
const LOWEST_CEILING: Bitrate = Bitrate::kbps(32);

/// A sender whose packets go on being dropped by the ceiling is told again after this long.
const REMINDER: Duration = Duration::from_secs(10);

/// Three verdicts in a row.
const ABUSIVE_FOR: Duration = Duration::from_secs(2);

/// Someone who keeps publishing against a ban loses their link.
const MOST_ATTEMPTS: u32 = 3;

pub fn restrain(
    mut streams: Query<(&Stream, &Inbound, &Audience, &mut Restraint)>,
    mut links: Query<&mut Outbox>,
) {
    for (stream, inbound, audience, mut restraint) in &mut streams {
        restraint.ceiling = Some((stream.max_rate * CEILING_FACTOR).max(LOWEST_CEILING));
        let was_capped = restraint.cap.is_some();
        let cap = || budget(audience).unwrap_or(stream.max_rate).max(LOWEST_BUDGET);
        restraint.cap = restraint.fault.map(|_| cap());
        if let Some(fault) = restraint.fault.filter(|_| !was_capped)
            && let Ok(mut outbox) = links.get_mut(inbound.link)
        {
            let reason = format!("your {} is capped at its budget because {fault}", noun(stream.kind));
            outbox.control.push(Control::Policed { stream: inbound.id, closed: false, reason });
        }
    }
}

pub fn tell_of_ceiling(
    clock: Res<Clock>,
    mut streams: Query<(&Stream, &Inbound, &mut Restraint)>,
    mut links: Query<&mut Outbox>,
) {
    let now = clock.now();
    for (stream, inbound, mut restraint) in &mut streams {
        if std::mem::take(&mut restraint.is_trimmed)
            && restraint.told_of_ceiling.is_none_or(|told| now - told >= REMINDER)
            && let Ok(mut outbox) = links.get_mut(inbound.link)
        {
            restraint.told_of_ceiling = Some(now);
            let (noun, declared) = (noun(stream.kind), stream.max_rate);
            let reason = format!(
                "your {noun} is losing packets because it sends more than the {declared} that it declared"
            );
            outbox.control.push(Control::Policed { stream: inbound.id, closed: false, reason });
        }
    }
}

pub fn close_abusers(
    mut commands: Commands,
    clock: Res<Clock>,
    streams: Query<(Entity, &Stream, &Inbound, &PublishedBy, Ref<Restraint>)>,
    senders: Query<&Participant>,
    mut rooms: Query<&mut Bans>,
    mut links: Query<&mut Outbox>,
) {
    let now = clock.now();
    for (entity, stream, inbound, sender, restraint) in &streams {
        let stays_abusive = restraint.abusive_since.is_some_and(|since| now - since >= ABUSIVE_FOR);
        if !(restraint.is_added() || restraint.has_overrun || stays_abusive) {
            continue;
        }
        let (Ok(sender), Ok(mut bans), Ok(mut outbox)) =
            (senders.get(sender.0), rooms.get_mut(stream.room), links.get_mut(inbound.link))
        else {
            continue;
        };
        let cause = if restraint.is_added() {
            let Some(attempts) = bans.attempt(sender.id, stream.kind, now) else { continue };
            if attempts >= MOST_ATTEMPTS {
                outbox.close(
                    CloseCode::Violation,
                    "you kept publishing after a stream of yours was closed for abuse",
                );
            }
            format!("an earlier one was closed for abuse in the last {} minutes", BAN.as_secs() / 60)
        } else {
            bans.add(sender.id, stream.kind, now);
            match restraint.fault.filter(|_| stays_abusive) {
                Some(fault) => fault.to_owned(),
                None => format!("it sends far more than the {} that it declared", stream.max_rate),
            }
        };
        tracing::warn!(participant = sender.id.0, stream = stream.id.0, "a stream is closed: {cause}");
        let reason = format!("your {} was closed because {cause}", noun(stream.kind));
        outbox.control.push(Control::Policed { stream: inbound.id, closed: true, reason });
        commands.entity(entity).despawn();
    }
}

const fn noun(kind: MediaKind) -> &'static str {
    match kind {
        MediaKind::Audio => "audio stream",
        MediaKind::Camera => "camera stream",
        MediaKind::Screen => "screen stream",
    }
}
