//! Three rooms on one relay, with a variant that panics for the second.

#![allow(clippy::unwrap_used)]

use std::sync::Arc;

use tactus_components::{Allocation, Serves};

use super::*;
use crate::core::steps::{AddSteps, Step};
use crate::lab::{Conditions, HostId, Rig};
use crate::{AddVariant, Connection, Grant, Job};

/// On which ticks the variant panics.
#[derive(Resource, Clone, Copy)]
struct Fault(fn(u64) -> bool);

/// Shares each link evenly. Were it cut short for long, the links after the bad room's would get no video.
fn fragile(
    clock: Res<Clock>,
    fault: Res<Fault>,
    mut links: Query<(&mut Allocation, &Serves)>,
    rooms: Query<&Room>,
) {
    for (mut allocation, room) in &mut links {
        let is_bad = rooms.get(room.0).is_ok_and(|room| room.name == "bad");
        assert!(!is_bad || !fault.0(clock.ticks()), "the bad room is bad");
        let share = allocation.for_video * (1.0 / allocation.claims.len().max(1) as f64);
        allocation.claims.iter_mut().for_each(|claim| claim.share = share);
    }
}

/// A variant for a real relay.
pub(crate) fn shun_bad_room(rooms: Query<&Room>) {
    assert!(rooms.iter().all(|room| room.name != "bad"));
}

/// Systems that are made out to have panicked.
#[derive(Resource, Default)]
struct Accused(Vec<String>);

fn accuse(accused: Res<Accused>) {
    accused.0.iter().for_each(|system| note(system.clone(), String::new(), true));
}

struct Calls {
    rig: Rig,
    relay: HostId,
    /// Of the rooms before, bad and after. Each watches a sender.
    viewers: [HostId; 3],
}

impl Calls {
    fn start() -> Self {
        let mut rig = Rig::new(1);
        let relay = rig.relay_with(|options| {
            options.extensions.push(Arc::new(|app: &mut App| {
                app.init_resource::<Accused>().on_wake(Step::Clear, accuse);
                contain(app.insert_resource(Fault(|_| false)).add_variant(Job::Allocate, "fragile", fragile));
            }));
            options.choices.push("allocate=fragile".parse().unwrap());
        });
        let viewers = ["before", "bad", "after"].map(|room| {
            let link = rig.identity.invite(rig.address(relay), room, Grant::Full, u32::MAX.into());
            rig.client_with(link.clone(), "sender", Conditions::new(5000, 10), |_| {});
            let viewer = rig.client_with(link, "viewer", Conditions::new(5000, 10), |it| it.camera = None);
            rig.run(0.2);
            viewer
        });
        rig.wait(10.0, |rig| viewers.iter().all(|viewer| rig.height(*viewer, "sender") == 720));
        Self { rig, relay, viewers }
    }

    /// Returns the panics and the rooms closed, after `seconds` with `fault`.
    fn suffer(&mut self, seconds: f64, fault: fn(u64) -> bool) -> (u64, u64) {
        self.rig.world(self.relay).insert_resource(Fault(fault));
        self.rig.run(seconds);
        let panics = self.rig.world(self.relay).resource::<Panics>();
        (panics.count, panics.rooms_closed)
    }

    #[track_caller]
    fn assert_watching(&mut self, room: usize) {
        let camera = self.rig.remote(self.viewers[room], "sender").unwrap().camera.unwrap();
        assert_eq!((camera.freezes, camera.picture.unwrap().height), (0, 720));
        assert!((28..=32).contains(&camera.pictures), "{} pictures a second", camera.pictures);
    }

    #[track_caller]
    fn assert_only_the_bad_room_is_closed(&mut self) {
        let connection = self.rig.view(self.viewers[1]).connection;
        assert!(
            matches!(&connection, Connection::Failed(why) if why.contains("closed this room")),
            "{connection:?}"
        );
        [0, 2].into_iter().for_each(|room| self.assert_watching(room));
    }
}

#[test]
fn a_room_that_panics_on_every_tick_is_closed_at_once_and_the_others_see_nothing() {
    let mut calls = Calls::start();
    assert_eq!(calls.suffer(0.15, |_| true), (4, 1));
    assert_eq!(calls.suffer(3.0, |_| true), (4, 1));
    calls.assert_only_the_bad_room_is_closed();
}

#[test]
fn a_panic_or_two_close_no_room_but_one_that_keeps_coming_back_does() {
    let mut calls = Calls::start();
    let each_second = |tick| tick % 50 == 0;
    assert_eq!(calls.suffer(2.0, each_second), (2, 0));
    (0..3).for_each(|room| calls.assert_watching(room));
    assert_eq!(calls.suffer(3.0, each_second), (4, 1));
    calls.assert_only_the_bad_room_is_closed();
}

#[test]
fn calls_go_on_with_every_system_run_apart_that_can_be() {
    let mut calls = Calls::start();
    let systems = calls.rig.node(calls.relay).unwrap().schedules().0.systems().unwrap();
    let names: Vec<String> = systems.map(|(_, system)| system.name().to_string()).collect();
    let names: Vec<String> = names.into_iter().filter(|name| !name.starts_with("bevy")).collect();
    calls.rig.world(calls.relay).insert_resource(Accused(names));
    calls.rig.run(0.02);
    calls.rig.world(calls.relay).insert_resource(Accused(Vec::new()));
    calls.rig.run(1.0);
    (0..3).for_each(|room| calls.assert_watching(room));

    let link =
        calls.rig.identity.invite(calls.rig.address(calls.relay), "after", Grant::Full, u32::MAX.into());
    let late = calls.rig.client_with(link, "late", Conditions::new(5000, 10), |it| it.camera = None);
    calls.rig.wait(2.0, |rig| rig.height(late, "sender") > 0);
    assert_eq!(calls.rig.world(calls.relay).resource::<Panics>().rooms_closed, 0);
}
