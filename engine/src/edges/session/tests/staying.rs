//! Expired invitations, lost farewells and clocks that jump.

use std::time::Duration;

use tactus_components::{Clock, CloseCode, SessionClock};

use super::*;
use crate::Grant;
use crate::core::node::Node;
use crate::edges::platform::WallClock;
use crate::edges::session::Membership;

/// A node's session clock, in seconds.
fn session_time(rig: &mut Rig, host: HostId) -> f64 {
    let world = rig.world(host);
    world.resource::<SessionClock>().micros(world.resource::<Clock>().now()) as f64 / 1e6
}

/// A relay, and a link to it that lasts for `seconds`.
fn expiring(rig: &mut Rig, grant: Grant, seconds: u64) -> (HostId, CallLink) {
    let relay = rig.relay();
    let expires = session_time(rig, relay) as u64 + seconds;
    (relay, rig.identity.invite(rig.address(relay), "a", grant, expires))
}

fn let_hours_pass(rig: &mut Rig, relay: HostId, hours: f64) {
    let now = Duration::from_secs_f64(session_time(rig, relay) + hours * 3600.0);
    rig.world(relay).insert_resource(WallClock(now));
}

#[test]
fn whoever_was_admitted_outlasts_the_link_and_a_newcomer_is_refused() {
    let mut rig = Rig::new(1);
    let (relay, link) = expiring(&mut rig, Grant::WatchOnly, 2);
    let ann = rig.client_with(link.clone(), "ann", broadband(), |_| {});
    rig.run(3.0);
    black_out(&mut rig, ann, 6.0);
    assert_eq!(rig.view(ann).connection, Connection::Reconnecting);
    joins(&mut rig, ann, 4.0);

    rig.restart(relay);
    rig.wait(2.0, |rig| rig.view(ann).connection == Connection::Reconnecting);
    joins(&mut rig, ann, 1.0);
    assert!(!rig.view(ann).can_publish);
    let eve = rig.client_with(link, "eve", broadband(), |_| {});
    assert!(failure(&mut rig, eve, 1.0).contains("expired"));
}

#[test]
fn a_pass_is_renewed_in_the_call_and_runs_out_for_someone_who_is_away() {
    let mut rig = Rig::new(1);
    let (relay, link) = expiring(&mut rig, Grant::WatchOnly, 24 * 3600);
    let ann = rig.client_with(link, "ann", broadband(), |_| {});
    rig.run(1.0);
    let_hours_pass(&mut rig, relay, 48.0);
    rig.run(10.0);
    black_out(&mut rig, ann, 5.0);
    let_hours_pass(&mut rig, relay, 48.9);
    joins(&mut rig, ann, 4.0);
    black_out(&mut rig, ann, 9.0);
    let_hours_pass(&mut rig, relay, 50.0);
    assert!(failure(&mut rig, ann, 4.0).contains("expired"));
}

#[test]
fn a_pass_is_no_use_with_another_key() {
    let mut rig = Rig::new(1);
    let (_, link) = expiring(&mut rig, Grant::WatchOnly, 2);
    let ann = rig.client_with(link, "ann", broadband(), |_| {});
    rig.run(1.0);
    rig.world(ann).resource_mut::<Membership>().key = "k".repeat(16);
    black_out(&mut rig, ann, 5.0);
    assert!(failure(&mut rig, ann, 4.0).contains("expired"));
}

#[test]
fn a_farewell_outlasts_a_short_blackout_and_is_no_longer_than_it_needs_to_be() {
    let times = [0, 100, 60_000].map(|millis| {
        let mut rig = Rig::new(1);
        let (relay, link) = expiring(&mut rig, Grant::WatchOnly, 60);
        let guest = rig.client_with(link, "guest", broadband(), |_| {});
        rig.run(1.5);
        rig.downlink(guest).out_until = rig.now() + Duration::from_millis(millis);
        rig.act(relay, |node| node.close_all(CloseCode::Left, "goodbye"));
        let took = rig.wait(1.0, |rig| rig.node(relay).is_some_and(Node::has_closed_all));
        rig.kill(relay);
        rig.run(0.5);
        ((took * 1000.0) as u32, rig.view(guest).connection == Connection::Left)
    });
    assert!(matches!(times, [(20..=100, true), (100..=240, true), (400..=480, false)]), "{times:?}");
}

#[test]
fn a_client_follows_a_step_of_the_session_clock_at_once() {
    let mut rig = Rig::new(1);
    let relay = rig.relay();
    let [ann, bob] = ["ann", "bob"].map(|name| rig.client(relay, name, broadband()));
    rig.run(5.0);
    for step in [2_000_000, -5_000_000] {
        rig.world(relay).resource_mut::<SessionClock>().offset += step;
        rig.run(1.5);
        // Each node's clock was last read up to a tick ago.
        let error = session_time(&mut rig, ann) - session_time(&mut rig, relay);
        assert!(error.abs() < 0.03, "{error} s off");
        rig.run(6.0);
        let camera = rig.remote(bob, "ann").unwrap().camera.unwrap();
        assert!(
            camera.pictures >= 28 && (20..250).contains(&camera.latency.unwrap().as_millis()),
            "{:?}",
            camera.latency
        );
    }
}
