//! Runs the protocol for each judged room, and between the relays that share it.
//!
//! Relays need no leader. Each tells the others its [`Standing`], and the room's profile is the
//! lowest that any of them has agreed to, so all reach the same one. The last to agree names the
//! time of the switch.

use std::slice;

use bevy_ecs::entity::EntityIndexSet;
use bevy_ecs::prelude::*;
use tactus_components::{
    Class, Clock, Control, Feature, Inbox, Links, MemberOf, Myself, Outbox, Peer, PeerFeatures, Pick,
    Profile, Profiles, QualityMessage, Serves, SessionClock, Standing, Timestamp,
};

use super::seat::{NOTICE, Seat, announce, canvass};
use super::tally::Tally;

const NOTICE_MILLIS: i32 = NOTICE.as_millis() as i32;

/// On a judged room: who is in it, and what they have agreed.
#[derive(Component, Debug, Default)]
pub struct Accord {
    pub(super) seats: EntityIndexSet,
    /// The classes of this node's clients, with each other relay as one more.
    pub(super) everyone: Tally,
    /// All seats switch as one. Otherwise each is a group of its own.
    pub(super) together: bool,
    /// This node picks a copy of the sound for each of its listeners.
    pub(super) picks: bool,
    /// Listeners of this class or a lower one get the thin copy, where there is one.
    pub(super) thin_up_to: Option<Profile>,
    local: Tally,
    /// The classes of the downlinks behind other relays.
    remote: Profiles,
    trunks: Vec<Entity>,
    pub(super) own_seat: Option<Entity>,
    standing: Option<Standing>,
    /// The best profile in use.
    best: Profile,
}

/// On a trunk: the standings that last crossed it.
#[derive(Component, Debug, Default)]
pub struct Trunk {
    heard: Option<Standing>,
    told: Option<Standing>,
}

/// A newcomer starts at Good, or at the room's profile if that is higher, so that joining does not
/// by itself bring the room down.
pub fn seat_newcomers(
    mut commands: Commands,
    mut rooms: Query<&mut Accord>,
    links: Query<(Entity, &Peer, &Serves), (Without<Seat>, Without<Trunk>)>,
    myself: Query<(Entity, &MemberOf), (With<Myself>, Without<Seat>)>,
) {
    for (link, peer, room) in &links {
        let Ok(accord) = rooms.get(room.0) else { continue };
        let class = Class::both(accord.best.max(Profile::Good));
        match *peer {
            Peer::Client { can_publish } => commands.entity(link).insert((Seat::new(can_publish), class)),
            Peer::Trunk => commands.entity(link).insert(Trunk::default()),
            Peer::Host => continue,
        };
    }
    for (participant, room) in &myself {
        if let Ok(mut accord) = rooms.get_mut(room.0) {
            accord.own_seat = Some(participant);
            commands.entity(participant).insert(Seat::new(true));
        }
    }
}

pub fn hear_peers(mut clients: Query<(&Inbox, &mut Seat)>, mut trunks: Query<(&Inbox, &mut Trunk)>) {
    for (inbox, mut seat) in &mut clients {
        quality_messages(inbox).for_each(|message| seat.hear(message));
    }
    for (inbox, mut trunk) in &mut trunks {
        for message in quality_messages(inbox) {
            if let QualityMessage::Standing(standing) = message {
                trunk.heard = Some(standing);
            }
        }
    }
}

pub(super) fn quality_messages(inbox: &Inbox) -> impl Iterator<Item = QualityMessage> {
    inbox.control.iter().filter_map(|message| match message {
        Control::Quality(message) => Some(*message),
        _ => None,
    })
}

/// Counts each room's classes for the variants to read.
pub fn tally_rooms(
    mut rooms: Query<(&mut Accord, Option<&Links>)>,
    mut clients: Query<(&mut Seat, &Class)>,
    trunks: Query<&Trunk>,
) {
    for (mut accord, links) in &mut rooms {
        let accord = &mut *accord;
        accord.local = Tally::default();
        (accord.remote, accord.picks, accord.thin_up_to) = Default::default();
        accord.trunks.clear();
        accord.seats.clear();
        accord.seats.extend(accord.own_seat);
        for link in links.into_iter().flat_map(|links| links.iter()) {
            if let Ok((mut seat, class)) = clients.get_mut(link) {
                seat.had_thin = seat.thin.take().is_some();
                seat.class = Some(class.profile());
                if seat.votes {
                    accord.local.add(*class)
                } else {
                    accord.local.add_watcher(*class)
                }
                accord.seats.insert(link);
            } else if trunks.contains(link) {
                accord.trunks.push(link);
            }
        }
        accord.everyone = accord.local;
        for heard in accord.trunks.iter().filter_map(|link| trunks.get(*link).ok()?.heard) {
            accord.everyone.add(Class { uplink: heard.uplink, downlink: heard.downlink });
            let listeners = heard.listeners.unwrap_or_else(|| Profiles::from_iter([heard.downlink]));
            accord.remote = accord.remote.union(listeners);
        }
    }
}

pub fn negotiate(
    clock: Res<Clock>,
    session: Res<SessionClock>,
    mut rooms: Query<&mut Accord>,
    mut seats: Query<&mut Seat>,
    mut trunks: Query<(&mut Trunk, &mut Outbox, &PeerFeatures)>,
) {
    let (now, stamp) = (clock.now(), session.stamp(clock.now()));
    for mut accord in &mut rooms {
        let mut group: Vec<_> = seats.iter_many_unique_mut(&accord.seats).flatten().collect();
        let standing = if accord.together {
            let own = accord.stand(canvass(&mut group, now), stamp);
            let heard = accord.trunks.iter().filter_map(|link| trunks.get(*link).ok()?.0.heard);
            let (profile, switch_at) = settle(heard.chain([own]), stamp);
            announce(&mut group, profile, switch_at, stamp);
            own
        } else {
            for alone in group.iter_mut().map(slice::from_mut) {
                let agreed = canvass(alone, now);
                announce(alone, agreed, stamp.plus(NOTICE_MILLIS), stamp);
            }
            accord.stand(Profile::Studio, stamp)
        };

        accord.best = group.iter().filter_map(|seat| seat.profile()).max().unwrap_or_default();
        for link in &accord.trunks {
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
    rooms: Query<&Accord>,
    mut links: Query<(&mut Pick, &Peer, &Serves, &PeerFeatures, Option<&Class>, Option<&Trunk>)>,
) {
    for (mut pick, peer, room, features, class, trunk) in &mut links {
        let heard = trunk.and_then(|trunk| trunk.heard);
        let picks = *peer == Peer::Host || heard.is_some_and(|heard| heard.listeners.is_some());
        let downlink = class.map(|class| class.downlink).or(heard.map(|heard| heard.downlink));
        let line = rooms.get(room.0).ok().and_then(|accord| accord.thin_up_to);
        *pick = match downlink.zip(line) {
            _ if picks && features.has(Feature::ThinAudio) => Pick::Both,
            Some((downlink, line)) if downlink <= line => Pick::Thin,
            _ => Pick::Full,
        };
    }
}

pub fn tell_clients(mut clients: Query<(&mut Seat, &mut Outbox)>) {
    for (mut seat, mut outbox) in &mut clients {
        outbox.control.extend(seat.outgoing.drain(..).map(Control::Quality));
    }
}

impl Accord {
    /// The classes of all the room's downlinks but the sender's own.
    pub(super) fn listeners(&self, sender: Option<Class>) -> Profiles {
        self.local.listeners(sender).union(self.remote)
    }

    /// This node's standing, now that its seats have `agreed`.
    fn stand(&mut self, agreed: Profile, now: Timestamp) -> Standing {
        let Class { uplink, downlink } = self.local.weakest();
        let unchanged = self.standing.filter(|standing| standing.agreed == agreed);
        let switch_at = unchanged.map_or(now.plus(NOTICE_MILLIS), |standing| standing.switch_at);
        let listeners = self.picks.then(|| self.local.listeners(None));
        *self.standing.insert(Standing { uplink, downlink, agreed, switch_at, listeners })
    }
}

/// The room's profile, and when to switch if that is a step up. The latest time named stands,
/// unless it leaves no notice or comes from a clock that is far off.
fn settle(standings: impl Iterator<Item = Standing>, now: Timestamp) -> (Profile, Timestamp) {
    let (mut profile, mut wait) = (Profile::Studio, None);
    for standing in standings {
        profile = profile.min(standing.agreed);
        let named = standing.switch_at.since(now);
        wait = wait.max((NOTICE_MILLIS / 4..=NOTICE_MILLIS * 4).contains(&named).then_some(named));
    }
    (profile, now.plus(wait.unwrap_or(NOTICE_MILLIS)))
}
