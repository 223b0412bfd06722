//! `direct=per-listener`: the room's weakest listeners get a thin copy of each sender's sound, and
//! the rest get the best that they can all carry.
//!
//! Every relay of a room knows the same set of classes, so all draw the line in the same place.

use bevy_ecs::prelude::*;
use tactus_components::{Class, Feature, PeerFeatures, Profile};

use super::{Accord, Seat, weakest_link};
use crate::classify::{MARGIN, ReportedUplink, two_copies_cost};

pub fn direct(
    mut rooms: Query<&mut Accord>,
    mut seats: Query<&mut Seat>,
    clients: Query<(&Class, &PeerFeatures, &ReportedUplink)>,
) {
    for mut accord in &mut rooms {
        // A direct call is one connection, with one listener at each end.
        if accord.own_seat.is_some() {
            weakest_link::direct_room(&mut accord, &mut seats);
            continue;
        }
        (accord.together, accord.picks) = (false, true);
        accord.thin_up_to = accord.listeners(None).lowest().and_then(top_of_thin_tier);
        for link in &accord.seats {
            let (Ok(mut seat), Ok((class, features, uplink))) = (seats.get_mut(*link), clients.get(*link))
            else {
                continue;
            };
            let own = Some(*class).filter(|_| seat.votes);
            let for_all =
                accord.everyone.weakest_listener(own).min(own.map_or(Profile::Studio, |it| it.uplink));
            let listeners = accord.listeners(own);
            let copies = accord.thin_up_to.filter(|_| seat.votes && features.has(Feature::ThinAudio));
            let copies = copies.and_then(|line| {
                let thin = listeners.lowest().filter(|weakest| *weakest <= line)?;
                let best = listeners.lowest_above(line)?.min(class.uplink);
                let fits = |full: &Profile| {
                    let is_in_use = seat.had_thin && *full <= seat.allowed;
                    two_copies_cost(*full, thin) * if is_in_use { 1.0 } else { MARGIN } <= uplink.rate()
                };
                let mut worthwhile = Profile::ALL.into_iter().filter(|full| line < *full && *full <= best);
                Some((worthwhile.rfind(fits)?, thin))
            });
            (seat.allowed, seat.thin) = copies.map_or((for_all, None), |(full, thin)| (full, Some(thin)));
        }
    }
}

/// The best class that shares a thin copy with the room's `weakest`. Above Good, a second copy
/// would cost its sender more than it gained anyone.
fn top_of_thin_tier(weakest: Profile) -> Option<Profile> {
    (weakest <= Profile::Good).then_some(weakest.max(Profile::Degraded))
}
