//! The race for a relay, and what the user is told when it is lost.

use tactus_components::{CloseCode, Participant};

use super::*;
use crate::Identity;

#[test]
fn a_round_trip_of_three_seconds_allows_joining_and_rejoining() {
    let mut rig = Rig::new(1);
    let relay = rig.relay();
    let far = rig.client(relay, "far", Conditions::new(3000, 1500));
    assert!((6.0..6.5).contains(&joins(&mut rig, far, 10.0)));
    rig.run(5.0);
    black_out(&mut rig, far, 10.0);
    assert_eq!(rig.view(far).connection, Connection::Reconnecting);
    assert!(joins(&mut rig, far, 11.0) > 3.0);
}

#[test]
fn dead_addresses_cost_a_quarter_of_a_second_each() {
    let mut rig = Rig::new(1);
    let relay = rig.relay();
    let addresses = [dead(&mut rig), dead(&mut rig), dead(&mut rig), dead(&mut rig), rig.address(relay)];
    let link = by_name(&rig, &addresses[..3]).with_alternates(addresses[3..].iter().copied());
    let ann = rig.seeker(link, "ann", broadband());
    assert!((1.0..1.3).contains(&joins(&mut rig, ann, 2.0)));
    assert_eq!(route(&mut rig, ann), format!("UDP to {}", addresses[4]));
}

#[test]
fn of_two_relays_that_answer_only_the_first_to_do_so_is_joined() {
    let mut rig = Rig::new(1);
    let relays = [rig.relay(), rig.relay()];
    let ann = rig.seeker(by_name(&rig, &relays.map(|it| rig.address(it))), "ann", broadband());
    rig.network.add_path(ann, relays[0], Conditions::new(20_000, 200));
    rig.run(3.0);
    let seated = relays.map(|relay| rig.world(relay).query::<&Participant>().iter(rig.world(relay)).count());
    assert_eq!((seated, rig.view(ann).connection), ([0, 1], Connection::Connected));
}

#[test]
fn a_newcomer_passes_over_a_full_relay_a_draining_one_and_a_strangers() {
    let mut rig = Rig::new(1);
    let full = rig.relay_with(|options| options.limits.participants_per_room = 0);
    let strangers = rig.relay_with(|options| options.identity = Identity::from_seed(2));
    let [draining, open] = [rig.relay(), rig.relay()];
    rig.act(draining, |node| node.close_all(CloseCode::Draining, "draining"));
    let link = by_name(&rig, &[full, draining, strangers, open].map(|it| rig.address(it)));
    let ann = rig.seeker(link, "ann", broadband());
    assert!(joins(&mut rig, ann, 0.7) > 0.1);
    assert_eq!(route(&mut rig, ann), format!("UDP to {}", rig.address(open)));
}

#[test]
fn a_relay_that_moves_is_found_again_by_its_name() {
    let mut rig = Rig::new(1);
    let [old, new] = [rig.relay(), rig.relay()];
    let ann = rig.seeker(by_name(&rig, &[rig.address(old)]), "ann", broadband());
    joins(&mut rig, ann, 1.0);
    rig.kill(old);
    rig.run(10.0);
    assert_eq!(rig.view(ann).connection, Connection::Reconnecting);
    by_name(&rig, &[rig.address(new)]);
    joins(&mut rig, ann, 3.5);
    assert_eq!(route(&mut rig, ann), format!("UDP to {}", rig.address(new)));
}

#[test]
fn a_relay_that_comes_back_with_other_keys_ends_the_call() {
    let mut rig = Rig::new(1);
    let relay = rig.relay();
    let ann = rig.client(relay, "ann", broadband());
    joins(&mut rig, ann, 1.0);
    let options = crate::RelayOptions::new(Identity::from_seed(2));
    rig.start(relay, |edge| crate::core::node::Node::relay(options, edge)).unwrap();
    rig.run(4.0);
    assert!(failure(&mut rig, ann, 1.0).ends_with("pin names; ask for a new link"));
}

#[test]
fn a_failed_join_names_each_way_and_what_happened_to_it() {
    let mut rig = Rig::new(1);
    let silent = dead(&mut rig);
    let full = rig.relay_with(|options| options.limits.participants_per_room = 0);
    let link = by_name(&rig, &[silent]).with_alternates([rig.address(full)]).with_web(WebAddress::tls(443));
    let ann = rig.seeker(link, "ann", broadband());
    assert_eq!(
        failure(&mut rig, ann, 4.6),
        "no answer from relay.example:4433 (10.0.0.1) over UDP; \
         10.0.1.1:4433 refused: the room is full (limit participants_per_room = 0); \
         cannot reach relay.example:443 over TCP: the connection was closed"
    );
    let bob = rig.seeker(by_name(&rig, &[]).with_alternates([silent]), "bob", broadband());
    assert_eq!(
        failure(&mut rig, bob, 4.2),
        "cannot find the address of \"relay.example\"; no answer from 10.0.0.1:4433 over UDP; \
         check the link's address, that the relay is running, and that UDP is not blocked"
    );
}

#[test]
fn a_join_ends_though_the_relay_answers_on_a_path_that_loses_large_packets() {
    let mut rig = Rig::new(1);
    let relay = rig.relay();
    let ann = rig.client(relay, "ann", broadband());
    let address = rig.address(relay);
    rig.tap = Some(Box::new(move |_, packet| packet.from != address || packet.bytes.len() < 1000));
    let reason = failure(&mut rig, ann, 20.5);
    assert!(reason.contains("answered over UDP, but too little got through"), "{reason}");
}

#[test]
fn an_invitation_that_was_pointed_at_a_local_proxy_takes_no_other_address() {
    let mut rig = Rig::new(1);
    let relay = rig.relay();
    let proxied = rig.invite(relay, true).with_address(([127, 0, 0, 1], 9).into());
    let ann = rig.seeker(proxied.with_alternates([rig.address(relay)]), "ann", broadband());
    assert!(failure(&mut rig, ann, 4.6).contains("127.0.0.1:9"));
}

#[test]
fn a_newcomer_waits_a_minute_for_a_relay_that_is_too_busy() {
    let mut rig = Rig::new(1);
    let relay = rig.relay();
    let enter = |rig: &mut Rig| {
        let link = rig.invite(relay, false);
        rig.client_with(link, "ann", broadband(), |options| {
            (options.camera, options.microphone) = (None, None)
        })
    };
    rig.world(relay).insert_resource(tactus_components::Workload(1.0));
    rig.run(3.0);
    let first = enter(&mut rig);
    rig.run(5.0);
    let handshakes = std::mem::take(&mut rig.world(relay).resource_mut::<crate::Limits>().handshakes);
    rig.run(10.0);
    rig.world(relay).resource_mut::<crate::Limits>().handshakes = handshakes;
    rig.run(40.0);
    let second = enter(&mut rig);
    rig.run(4.5);
    assert_eq!(rig.view(first).notices, ["The relay is busy. Waiting for a place in the call."]);
    assert!(failure(&mut rig, first, 1.0).contains("too busy"));
    rig.world(relay).insert_resource(tactus_components::Workload(0.1));
    joins(&mut rig, second, 6.0);
    assert!(rig.view(second).notices.is_empty());
}
