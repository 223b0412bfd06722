//! Runs the protocol for each judged room, and between the relays that share it.

use std::slice;

use bevy_ecs::prelude::*;
use tactus_components::{
    Class, Clock, Control, Feature, Inbox, Myself, Negotiation, Outbox, Peer, PeerFeatures, Pick, Profile,
    QualityMessage, RoomClasses, RoomGrant, RoomNegotiation, Serves, SessionClock, Standing, TrunkStandings,
};

use super::quality_messages;

/// Takes in clients' answers, and other relays' standings.
pub fn hear_peers(
    mut clients: Query<(&Inbox, &mut Negotiation)>,
    mut trunks: Query<(&Inbox, &mut TrunkStandings)>,
) {
    for (inbox, mut negotiation) in &mut clients {
        quality_messages(inbox).for_each(|message| negotiation.hear(message));
    }
    for (inbox, mut trunk) in &mut trunks {
        for message in quality_messages(inbox) {
            if let QualityMessage::Standing(standing) = message {
                trunk.heard = Some(standing);
            }
        }
    }
}

/// Sends a `StableSignal` to each client whose class has come back from below Good. In a direct
/// call the link is this node's own too.
pub fn signal_stability(
    mut clients: Query<(&Class, &mut Negotiation), Without<Myself>>,
    mut myself: Query<&mut Negotiation, With<Myself>>,
) {
    for (class, mut client) in &mut clients {
        if client.note_class(class.profile()) {
            client.outgoing.push(QualityMessage::StableSignal);
            myself.iter_mut().for_each(|mut own| own.outgoing.push(QualityMessage::StableSignal));
        }
    }
}

/// Turns grants into directives, proposals and confirmations.
pub fn negotiate(
    clock: Res<Clock>,
    session: Res<SessionClock>,
    mut rooms: Query<(&mut RoomNegotiation, &RoomClasses, &RoomGrant)>,
    mut senders: Query<&mut Negotiation>,
    mut trunks: Query<(&mut TrunkStandings, &mut Outbox, &PeerFeatures)>,
) {
    let (now, stamp) = (clock.now(), session.stamp(clock.now()));
    for (mut room, classes, grant) in &mut rooms {
        let mut group: Vec<_> = senders.iter_many_unique_mut(&room.senders).flatten().collect();
        let standing = if grant.together {
            let own = room.stand(Negotiation::canvass(&mut group, grant.notice, now), classes, grant, stamp);
            let heard = room.trunks.iter().filter_map(|link| trunks.get(*link).ok()?.0.heard);
            let (profile, switch_at) = grant.settle(heard.chain([own]), stamp);
            Negotiation::announce(&mut group, profile, switch_at, stamp);
            own
        } else {
            for alone in group.iter_mut().map(slice::from_mut) {
                let agreed = Negotiation::canvass(alone, grant.notice, now);
                Negotiation::announce(alone, agreed, grant.switch_at(stamp), stamp);
            }
            room.stand(Profile::Studio, classes, grant, stamp)
        };

        room.best = group.iter().filter_map(|sender| sender.profile()).max().unwrap_or_default();
        for link in &room.trunks {
            let Ok((mut trunk, mut outbox, features)) = trunks.get_mut(*link) else { continue };
            let listeners = standing.listeners.filter(|_| features.has(Feature::ThinAudio));
            let standing = Standing { listeners, ..standing };
            if trunk.told.replace(standing) != Some(standing) {
                outbox.control.push(Control::Quality(QualityMessage::Standing(standing)));
            }
        }
    }
}

/// A relay that does not pick for its own listeners is served as the weakest of them.
pub fn pick_copies(
    rooms: Query<&RoomGrant>,
    mut links: Query<(&mut Pick, &Peer, &Serves, &PeerFeatures, Option<&Class>, Option<&TrunkStandings>)>,
) {
    for (mut pick, peer, room, features, class, trunk) in &mut links {
        let heard = trunk.and_then(|trunk| trunk.heard);
        let picks = *peer == Peer::Host || heard.is_some_and(|heard| heard.listeners.is_some());
        let downlink = class.map(|class| class.downlink).or(heard.map(|heard| heard.downlink));
        let line = rooms.get(room.0).ok().and_then(|grant| grant.thin_up_to);
        *pick = match downlink.zip(line) {
            _ if picks && features.has(Feature::ThinAudio) => Pick::Both,
            Some((downlink, line)) if downlink <= line => Pick::Thin,
            _ => Pick::Full,
        };
    }
}

/// Sends each client the messages that wait for it.
pub fn tell_clients(mut clients: Query<(&mut Negotiation, &mut Outbox)>) {
    for (mut negotiation, mut outbox) in &mut clients {
        outbox.control.extend(negotiation.outgoing.drain(..).map(Control::Quality));
    }
}
