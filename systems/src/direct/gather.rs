//! Gathers what a `direct` variant reads, and gives what it writes its defaults.

use bevy_ecs::prelude::*;
use tactus_components::{
    AudioGrant, AudioSender, Class, Feature, Links, Negotiation, PeerFeatures, Profiles, ReportedUplink,
    RoomClasses, RoomGrant, RoomNegotiation, TrunkStandings,
};

/// Sums up the classes in each room, for the variant.
pub fn gather_classes(
    mut rooms: Query<(&mut RoomNegotiation, &mut RoomClasses, &mut RoomGrant, Option<&Links>)>,
    mut clients: Query<(
        &mut AudioSender,
        &mut AudioGrant,
        &Negotiation,
        &Class,
        &PeerFeatures,
        &ReportedUplink,
    )>,
    trunks: Query<&TrunkStandings>,
) {
    for (room, classes, mut room_grant, links) in &mut rooms {
        let (room, classes) = (room.into_inner(), classes.into_inner());
        (*classes, *room_grant) = Default::default();
        classes.is_direct = room.myself.is_some();
        room.trunks.clear();
        room.senders.clear();
        room.senders.extend(room.myself);
        for link in links.into_iter().flat_map(|links| links.iter()) {
            if let Ok((mut sender, mut grant, negotiation, class, features, uplink)) = clients.get_mut(link) {
                sender.class = negotiation.votes.then_some(*class);
                sender.uplink_rate = uplink.rate();
                sender.can_add_thin_copy =
                    negotiation.votes && !classes.is_direct && features.has(Feature::ThinAudio);
                sender.has_thin_copy = grant.thin.take().is_some();
                if negotiation.votes {
                    classes.local.add(*class)
                } else {
                    classes.local.add_watcher(*class)
                }
                room.senders.insert(link);
            } else if trunks.contains(link) {
                room.trunks.push(link);
            }
        }
        classes.everyone = classes.local;
        for heard in room.trunks.iter().filter_map(|link| trunks.get(*link).ok()?.heard) {
            classes.everyone.add(Class::new(heard.uplink, heard.downlink));
            let listeners = heard.listeners.unwrap_or_else(|| Profiles::from_iter([heard.downlink]));
            classes.remote = classes.remote.union(listeners);
        }
    }
}
