//! Variants that write nonsense, or nothing, in whole calls.

use std::sync::Arc;

use tactus_components::Corrections;

use super::*;
use crate::lab::{Conditions, Rig};
use crate::world::{AudioGrant, AudioSender, Class, RoomGrant};
use crate::{AddVariant, Connection, Grant, Job};

/// Two talk and one watches for 8 s, with `job=mine` on their relay. Returns the faults that were
/// reported, and the talkers' last profiles.
fn talk(
    job: Job,
    extend: impl Fn(&mut App) + Copy + Send + Sync + 'static,
) -> (Vec<&'static str>, [Profile; 2]) {
    let mut rig = Rig::new(1);
    let relay = rig.relay_with(move |options| options.extensions.push(Arc::new(extend)));
    rig.swap(relay, &format!("{job}=mine"));
    let [ann, bob, cat] =
        [("ann", Grant::Full), ("bob", Grant::Full), ("cat", Grant::WatchOnly)].map(|(name, grant)| {
            let link = rig.identity.invite(rig.address(relay), "lab", grant, u32::MAX.into());
            rig.client_with(link, name, Conditions::new(5000, 10), |options| options.camera = None)
        });
    rig.run(8.0);
    for client in [ann, bob, cat] {
        assert_eq!(rig.view(client).connection, Connection::Connected);
    }
    let heard = rig.remote(cat, "ann").unwrap();
    assert!(!heard.audio_buffer.is_zero() && heard.audio_concealed < Duration::from_millis(200), "{heard:?}");
    let corrections = &rig.world(relay).resource::<Corrections>().0;
    assert!(corrections.iter().all(|it| (it.job, it.variant) == (job, "mine")), "{corrections:?}");
    let mut faults: Vec<_> = corrections.iter().map(|it| it.fault).collect();
    faults.sort_unstable();
    (faults, [ann, bob].map(|client| rig.world(client).resource::<AudioProfile>().current))
}

fn flapping(clock: &Clock) -> Profile {
    if clock.ticks().is_multiple_of(2) { Degraded } else { Studio }
}

fn direct(write: fn(&Clock, &mut RoomGrant, &mut AudioGrant)) -> (Vec<&'static str>, [Profile; 2]) {
    let system = move |clock: Res<Clock>,
                       mut rooms: Query<&mut RoomGrant>,
                       mut senders: Query<(&AudioSender, &mut AudioGrant)>| {
        for (sender, mut grant) in &mut senders {
            write(&clock, &mut rooms.get_mut(sender.room).unwrap(), &mut grant);
        }
    };
    talk(Job::Direct, move |app| _ = app.add_variant(Job::Direct, "mine", system))
}

#[test]
fn variants_that_write_nothing_leave_a_call_at_good() {
    for job in [Job::Classify, Job::Direct] {
        assert_eq!(talk(job, move |app| _ = app.add_variant(job, "mine", || {})), (vec![], [Good; 2]));
    }
}

#[test]
fn a_class_that_flaps_is_held_down_and_reported() {
    let flap = |clock: Res<Clock>, mut classes: Query<&mut Class>| {
        classes.iter_mut().for_each(|mut class| *class = Class::both(flapping(&clock)));
    };
    let outcome = talk(Job::Classify, move |app| _ = app.add_variant(Job::Classify, "mine", flap));
    assert_eq!(outcome, (vec!["a class that rose straight after it fell"], [Degraded; 2]));
}

#[test]
fn a_grant_that_flaps_never_gets_past_its_notice() {
    assert_eq!(direct(|clock, _, grant| grant.profile = flapping(clock)), (vec![], [Degraded; 2]));
}

#[test]
fn a_notice_of_nothing_or_for_ever_is_clamped() {
    let expected = (vec!["a notice under 250 ms or over 4 s"], [Studio; 2]);
    assert_eq!(direct(|_, room, grant| (room.notice, grant.profile) = (Duration::ZERO, Studio)), expected);
    assert_eq!(direct(|_, room, grant| (room.notice, grant.profile) = (Duration::MAX, Studio)), expected);
}

#[test]
fn a_thin_copy_that_makes_no_sense_is_dropped_or_lowered() {
    const WATCHER: &str = "a thin copy for a sender who cannot code one";
    let unheard = direct(|_, _, grant| grant.thin = Some(Critical));
    assert_eq!(unheard, (vec![WATCHER, "a thin copy that goes to no listener"], [Good; 2]));
    let thick = direct(|_, room, grant| (room.thin_up_to, grant.thin) = (Some(Studio), Some(Studio)));
    assert_eq!(thick, (vec![WATCHER, "a thin copy that is no thinner than the full one"], [Good; 2]));
    let fine = direct(|_, room, grant| {
        (room.thin_up_to, grant.profile, grant.thin) = (Some(Studio), Studio, Some(Profile::Excellent));
    });
    assert_eq!(fine, (vec!["a thin copy above Good", WATCHER], [Studio; 2]));
}
