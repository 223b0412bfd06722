//! Carries out each stream's sanctions, and tells its sender why.

use bevy_ecs::prelude::*;
use tactus_components::{
    BAN, Bans, Clock, CloseCode, Control, Inbound, MediaKind, Offences, Outbox, Participant, PublishedBy,
    RateLimiter, Sanctions, Stream, Verdict,
};

/// Someone who keeps publishing against a ban loses their link.
const MOST_ATTEMPTS: u32 = 3;

/// For a sanction with no reason, on a stream with no fault.
const POLICY: &str = "the relay's policy says so";

/// Applies each stream's ceiling and cap, and tells its sender.
pub fn impose_limits(
    clock: Res<Clock>,
    mut streams: Query<(&Stream, &Inbound, &Offences, Option<&Verdict>, &Sanctions, &mut RateLimiter)>,
    mut links: Query<&mut Outbox>,
) {
    for (stream, inbound, offences, verdict, sanctions, mut limiter) in &mut streams {
        let mut tell = |what: String| {
            if let Ok(mut outbox) = links.get_mut(inbound.link) {
                let reason = format!("your {} {what}", noun(stream.kind));
                outbox.control.push(Control::Policed { stream: inbound.id, closed: false, reason });
            }
        };
        limiter.impose(sanctions);
        if let Some(cap) = sanctions.cap
            && limiter.should_tell_of_cap(clock.now())
        {
            let cap = if cap == offences.budget { "its budget".to_owned() } else { cap.to_string() };
            let cause = sanctions.reason.or(verdict.and_then(|it| it.fault)).unwrap_or(POLICY);
            tell(format!("is capped at {cap} because {cause}"));
        }
        if limiter.should_tell_of_ceiling(clock.now()) {
            let limit = match sanctions.ceiling {
                Some(ceiling) if ceiling < offences.declared => format!("{ceiling} that it is allowed"),
                _ => format!("{} that it declared", offences.declared),
            };
            tell(format!("is losing packets because it sends more than the {limit}"));
        }
    }
}

/// Closes the streams that are to be closed, and keeps the bans.
pub fn close_streams(
    mut commands: Commands,
    clock: Res<Clock>,
    streams: Query<(Entity, &Stream, &Inbound, &PublishedBy, &Offences, Option<&Verdict>, &Sanctions)>,
    senders: Query<&Participant>,
    mut rooms: Query<&mut Bans>,
    mut links: Query<&mut Outbox>,
) {
    let now = clock.now();
    for (entity, stream, inbound, sender, offences, verdict, sanctions) in &streams {
        if !(sanctions.close || sanctions.ban) {
            continue;
        }
        let (Ok(sender), Ok(mut bans), Ok(mut outbox)) =
            (senders.get(sender.0), rooms.get_mut(stream.room), links.get_mut(inbound.link))
        else {
            continue;
        };
        if offences.is_banned {
            if bans.attempt(sender.id, stream.kind, now) >= Some(MOST_ATTEMPTS) {
                outbox.close(
                    CloseCode::Violation,
                    "you kept publishing after a stream of yours was closed for abuse",
                );
            }
        } else if sanctions.ban {
            bans.add(sender.id, stream.kind, now);
        }
        let cause = sanctions.reason.map_or_else(|| cause_of_closing(offences, verdict), str::to_owned);
        tracing::warn!(participant = sender.id.0, stream = stream.id.0, "a stream is closed: {cause}");
        let reason = format!("your {} was closed because {cause}", noun(stream.kind));
        outbox.control.push(Control::Policed { stream: inbound.id, closed: true, reason });
        commands.entity(entity).despawn();
    }
}

fn cause_of_closing(offences: &Offences, verdict: Option<&Verdict>) -> String {
    if offences.is_banned {
        format!("an earlier one was closed for abuse in the last {} minutes", BAN.as_secs() / 60)
    } else if offences.has_overrun {
        format!("it sends far more than the {} that it declared", offences.declared)
    } else {
        verdict.and_then(|verdict| verdict.fault).unwrap_or(POLICY).to_owned()
    }
}

const fn noun(kind: MediaKind) -> &'static str {
    match kind {
        MediaKind::Audio => "audio stream",
        MediaKind::Camera => "camera stream",
        MediaKind::Screen => "screen stream",
    }
}
