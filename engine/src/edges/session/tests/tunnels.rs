//! Calls over TCP, and their moves between that and UDP.

use tactus_components::Time;

use super::*;
use crate::edges::net::tunnel::Tunnel;

fn in_office(rig: &mut Rig, link: &CallLink, name: &str) -> HostId {
    let client = rig.seeker(link.clone(), name, broadband());
    rig.network.block_udp(client, true);
    client
}

fn is_tunnelled(rig: &mut Rig, client: HostId) -> bool {
    route(rig, client).starts_with("TCP")
}

#[test]
fn a_call_that_began_over_tcp_moves_to_udp_without_a_freeze() {
    let mut rig = Rig::new(1);
    let relay = rig.relay();
    let link = with_web(&rig, relay);
    let [ann, bob] = [in_office(&mut rig, &link, "ann"), rig.seeker(link, "bob", broadband())];
    assert!((0.3..0.5).contains(&joins(&mut rig, ann, 1.0)));
    rig.run(6.0);
    assert_eq!([ann, bob].map(|it| route(&mut rig, it)), ["TCP to 10.0.0.1:443", "UDP to 10.0.0.1:4433"]);
    rig.network.block_udp(ann, false);
    rig.wait(3.5, |rig| !is_tunnelled(rig, ann));
    rig.run(15.0);
    for (viewer, sender) in [(ann, "bob"), (bob, "ann")] {
        let freezes = rig.remote(viewer, sender).unwrap().camera.unwrap().freezes;
        assert_eq!((freezes, rig.height(viewer, sender), is_tunnelled(&mut rig, viewer)), (0, 720, false));
    }
}

#[test]
fn a_firewall_that_stops_only_outgoing_udp_is_noticed() {
    let mut rig = Rig::new(1);
    let relay = rig.relay();
    let [ann, _] = ["ann", "bob"].map(|name| rig.seeker(with_web(&rig, relay), name, broadband()));
    rig.run(3.0);
    let address = rig.address(ann);
    rig.tap = Some(Box::new(move |_, packet| packet.from != address));
    assert!(rig.wait(1.2, |rig| is_tunnelled(rig, ann)) > 0.7);
}

#[test]
fn a_call_over_tcp_outlives_its_address_and_its_relay() {
    let mut rig = Rig::new(1);
    let relay = rig.relay();
    let link = with_web(&rig, relay);
    let [ann, bob] = ["ann", "bob"].map(|name| in_office(&mut rig, &link, name));
    rig.run(4.0);
    rig.network.change_address(ann);
    for _ in 0..50 {
        rig.run(0.1);
        assert_eq!(rig.view(ann).connection, Connection::Connected);
    }
    assert!(rig.height(bob, "ann") > 0);
    rig.kill(relay);
    rig.run(1.5);
    rig.restart(relay);
    assert!(rig.wait(2.5, |rig| rig.height(ann, "bob") > 0 && rig.height(bob, "ann") > 0) > 0.2);
}

#[test]
fn udp_that_fails_whenever_it_is_used_is_tried_ever_more_rarely() {
    let mut rig = Rig::new(1);
    let relay = rig.relay();
    let ann = rig.seeker(with_web(&rig, relay), "ann", broadband());
    rig.run(1.0);
    // Only handshakes get through, whose packets have the high bit set.
    rig.tap = Some(Box::new(|_, packet| packet.bytes[0] & 0x80 != 0));
    let stays = [(); 4].map(|()| {
        rig.wait(2.0, |rig| is_tunnelled(rig, ann));
        rig.wait(10.0, |rig| !is_tunnelled(rig, ann)).round() as u32
    });
    assert_eq!(stays, [1, 2, 4, 8]);
}

#[test]
fn a_newcomer_whose_udp_carries_only_handshakes_gets_in_over_tcp() {
    let mut rig = Rig::new(1);
    let relay = rig.relay();
    rig.tap = Some(Box::new(|_, packet| packet.bytes[0] & 0x80 != 0));
    let ann = rig.seeker(with_web(&rig, relay), "ann", broadband());
    assert!(joins(&mut rig, ann, 5.0) > 4.0 && is_tunnelled(&mut rig, ann));
}

#[test]
fn connections_over_tcp_and_udp_count_against_one_real_address() {
    let mut rig = Rig::new(1);
    let relay = rig.relay_with(|options| options.limits.connections_per_address = 1);
    let link = with_web(&rig, relay);
    let [ann, bob] = [rig.seeker(link.clone(), "ann", broadband()), in_office(&mut rig, &link, "bob")];
    rig.run(1.0);
    assert_eq!([ann, bob].map(|it| rig.view(it).connection), [const { Connection::Connected }; 2]);
    // The relay still holds the link of her first run.
    rig.network.block_udp(ann, true);
    rig.restart(ann);
    assert!(failure(&mut rig, ann, 4.6).contains(":443 refused: too many connections from your address"));
}

#[test]
fn tunnels_that_admit_nobody_are_limited_make_way_and_end() {
    let mut rig = Rig::new(1);
    let relay = rig.relay_with(|it| (it.limits.connections, it.limits.connections_per_address) = (24, 14));
    let link = with_web(&rig, relay);
    let ann = in_office(&mut rig, &link, "ann");
    rig.run(1.5);
    let crowds = [1, 2].map(|host| {
        let crowd: Vec<_> = (0..100).map(|port| Tunnel::new(([192, 0, 2, host], port).into())).collect();
        let at = Time::from_millis(1500 + u64::from(host));
        crowd.iter().for_each(|tunnel| rig.node(relay).unwrap().accept_tunnel(at, tunnel.clone()));
        crowd
    });
    let open = || crowds.each_ref().map(|crowd| crowd.iter().filter(|it| !it.has_ended()).count());
    assert_eq!(open(), [9, 30]);
    let bob = in_office(&mut rig, &link, "bob");
    rig.run(9.5);
    assert_eq!(open(), [8, 30]);
    rig.run(1.5);
    assert_eq!((open(), rig.height(ann, "bob"), rig.height(bob, "ann")), ([0, 0], 720, 720));
}

#[test]
fn a_busy_relay_admits_over_tcp_and_a_full_one_says_that_it_is() {
    let mut rig = Rig::new(1);
    let relay = rig.relay_with(|it| (it.limits.handshakes, it.limits.connections) = (3, 1));
    let link = with_web(&rig, relay);
    let ann = in_office(&mut rig, &link, "ann");
    assert!(joins(&mut rig, ann, 1.0) > 0.25);
    let bob = in_office(&mut rig, &link, "bob");
    let reason = failure(&mut rig, bob, 5.0);
    assert!(reason.contains(":443 refused: the relay is full"), "{reason}");
}
