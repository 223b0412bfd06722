//! Carries rulings out. None of it needs the client's help, or its understanding.

use bevy_ecs::prelude::*;
use tactus_components::{
    Arrived, Attendee, Awake, Behind, CloseCode, Control, Counters, Decision, DropReason, Feature, Inbound,
    Loudness, MemberOf, Outbox, Participant, Peer, PeerFeatures, PublishedBy, Ruling, Rulings, Serves,
    Subscriptions, Via,
};

/// Writes down what a client could not show on coming back. One that keeps no pass gets a ruling as new as
/// the lock, by which the lock lets it by. A tool's rulings are copied to and from its alias.
pub fn vouch_for_clients(
    clients: Query<(Ref<Attendee>, &PeerFeatures, &Serves)>,
    mut rooms: Query<&mut Rulings>,
) {
    for (attendee, features, room) in &clients {
        let Ok(mut rulings) = rooms.get_mut(room.0) else { continue };
        if features.has(Feature::Meetings) || !(rulings.is_changed() || attendee.is_added()) {
            continue;
        }
        let known = attendee.ids().filter_map(|id| rulings.on(id));
        let known = known.max_by_key(|it| (it.decision == Decision::Removed, it.at, it.decision));
        let locked_at = rulings.locked_at().filter(|_| rulings.bars(&attendee).is_none());
        let Some(at) = known.and_then(|it| it.at).max(locked_at) else { continue };
        let decision = known.map_or(Decision::Freed, |it| it.decision);
        for id in attendee.ids() {
            let ruling = Ruling { at: Some(at), ..Ruling::on(id, decision) };
            // A tool's own id lasts for one link, and rulings on such ids would crowd the others out.
            let is_needed = id == attendee.alias.unwrap_or(id)
                || decision == Decision::Silenced
                || rulings.on(id).is_some();
            if is_needed && rulings.on(id) != Some(ruling) {
                rulings.make(ruling, at, None);
            }
        }
    }
}

/// Shows out whoever was removed, or came in here before this relay had heard of the lock. They get nothing
/// more of the room, even in the tick that their link takes to close.
pub fn eject_clients(
    rooms: Query<&Rulings, Changed<Rulings>>,
    mut clients: Query<(Entity, &Attendee, &Serves, &mut Outbox)>,
    mut commands: Commands,
) {
    if rooms.is_empty() {
        return;
    }
    for (link, attendee, room, mut outbox) in &mut clients {
        if let Some(reason) = rooms.get(room.0).ok().and_then(|rulings| rulings.bars(attendee)) {
            outbox.close(CloseCode::Refused, reason);
            let mut link = commands.entity(link);
            link.remove::<Serves>().despawn_related::<Subscriptions>().despawn_related::<Behind>();
        }
    }
}

/// Marks who is silenced, and drops anyone removed whom another relay still carries.
pub fn mark_participants(
    rooms: Query<Ref<Rulings>>,
    mut participants: Query<(Entity, &mut Participant, &MemberOf, Has<Via>)>,
    mut commands: Commands,
) {
    for (entity, participant, room, is_remote) in &mut participants {
        let Some(rulings) = rooms.get(room.0).ok().filter(|it| it.is_changed() || participant.is_added())
        else {
            continue;
        };
        if is_remote && rulings.is(participant.id, Decision::Removed) {
            commands.entity(entity).despawn();
        }
        let is_silenced = rulings.is(participant.id, Decision::Silenced);
        participant.map_unchanged(|it| &mut it.silenced).set_if_neq(is_silenced);
    }
}

/// On a sound stream whose sender has been told that it is silenced.
#[derive(Component, Debug)]
pub struct ToldSilenced;

/// A client that knows nothing of rulings does show why it is policed. The reason follows the words
/// "The relay is limiting your sound:".
pub fn tell_older_clients(
    voices: Query<(Entity, &Inbound, &PublishedBy, Has<ToldSilenced>), With<Loudness>>,
    participants: Query<&Participant>,
    mut links: Query<(&Peer, &PeerFeatures, &mut Outbox)>,
    mut commands: Commands,
) {
    for (voice, inbound, publisher, was_told) in &voices {
        if participants.get(publisher.0).is_ok_and(|it| it.silenced != was_told)
            && let Ok((Peer::Client { .. }, features, mut outbox)) = links.get_mut(inbound.link)
            && !features.has(Feature::Meetings)
        {
            let reason = if was_told {
                commands.entity(voice).remove::<ToldSilenced>();
                "not any more, and the others hear you again"
            } else {
                commands.entity(voice).insert(ToldSilenced);
                "a moderator has muted you, until they let you speak again"
            };
            outbox.control.push(Control::Policed {
                stream: inbound.id,
                closed: false,
                reason: reason.to_owned(),
            });
        }
    }
}

/// Drops a silenced person's sound as it arrives, so that it is neither ranked, forwarded nor played.
pub fn drop_silenced_sound(
    awake: Res<Awake>,
    mut counters: ResMut<Counters>,
    mut voices: Query<(&mut Arrived, &PublishedBy), With<Loudness>>,
    participants: Query<&Participant>,
) {
    for &stream in &awake.streams {
        if let Ok((mut arrived, publisher)) = voices.get_mut(stream)
            && participants.get(publisher.0).is_ok_and(|it| it.silenced)
        {
            counters.drop_many(DropReason::Silenced, arrived.0.drain(..).count());
        }
    }
}
