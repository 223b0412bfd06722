//! Who judges whom. A node judges its clients and follows its host, and in a direct call each end
//! does both.

use bevy_ecs::prelude::*;
use tactus_components::{
    AudioSender, Class, Inbox, Judged, MemberOf, Myself, Negotiation, Peer, Profile, ProfileOrders,
    QualityMessage, RoomNegotiation, Serves, TrunkStandings,
};

use super::quality_messages;

/// A newcomer starts at Good, or at the room's profile if that is higher, so that joining does not
/// by itself bring the room down.
pub fn enrol_newcomers(
    mut commands: Commands,
    mut rooms: Query<&mut RoomNegotiation>,
    links: Query<
        (Entity, &Peer, Option<&Serves>),
        (Without<Negotiation>, Without<TrunkStandings>, Without<ProfileOrders>),
    >,
    myself: Query<(Entity, &MemberOf), (With<Myself>, Without<Negotiation>)>,
) {
    for (participant, &MemberOf(room)) in &myself {
        if let Ok(mut negotiation) = rooms.get_mut(room) {
            negotiation.myself = Some(participant);
            let own = (AudioSender::new(room), Negotiation::new(true), ProfileOrders::default());
            commands.entity(participant).insert(own);
        }
    }
    for (link, peer, room) in &links {
        let judged = room.and_then(|room| Some((room.0, rooms.get(room.0).ok()?)));
        let mut link = commands.entity(link);
        match (*peer, judged) {
            (Peer::Host, _) => link.insert(ProfileOrders::default()),
            (_, None) => continue,
            (Peer::Trunk, _) => link.insert(TrunkStandings::default()),
            (Peer::Client { can_publish }, Some((room, judged))) => {
                let mut negotiation = Negotiation::new(can_publish);
                if can_publish && judged.myself.is_some() {
                    negotiation.outgoing.push(QualityMessage::JudgeToo);
                    link.insert(ProfileOrders::default());
                }
                link.insert((
                    AudioSender::new(room),
                    negotiation,
                    Class::both(judged.best.max(Profile::Good)),
                ))
            }
        };
    }
}

/// The guest of a direct call begins to judge when its host asks it to.
pub fn judge_host(
    mut commands: Commands,
    hosts: Query<(Entity, &Inbox, &Serves), (With<ProfileOrders>, Without<Negotiation>)>,
    myself: Query<(), With<Myself>>,
) {
    for (link, inbox, &Serves(room)) in &hosts {
        if quality_messages(inbox).any(|message| message == QualityMessage::JudgeToo) && !myself.is_empty() {
            commands.entity(room).insert(Judged);
            commands.entity(link).insert((AudioSender::new(room), Negotiation::new(true), Class::default()));
        }
    }
}
