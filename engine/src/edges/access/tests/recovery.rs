//! Calls that outlive their relay.

use tactus_components::CloseCode;

use super::*;

#[test]
fn video_is_back_within_four_seconds_of_a_kill() {
    for seed in 1..=4 {
        let mut rig = Rig::new(seed);
        let relay = rig.relay();
        let link = rig.invite(relay, true);
        let [ann, bob] = start_call(&mut rig, &link);
        rig.kill(relay);
        rig.run(1.0);
        rig.restart(relay);
        rig.wait(1.0, |rig| rig.height(ann, "bob") == 0 && rig.height(bob, "ann") == 0);
        let since_restart = rig.world(relay).resource::<tactus_components::Clock>().now().as_secs_f64();
        let back = 1.0
            + since_restart
            + rig.wait(3.0, |rig| rig.height(ann, "bob") > 0 && rig.height(bob, "ann") > 0);
        assert!((1.0..2.5).contains(&back), "back after {back} s");
        assert_eq!(rig.view(ann).remotes.len(), 1);
    }
}

#[test]
fn clients_of_a_draining_relay_hear_at_once_back_off_and_return() {
    let (mut rig, relay) = limited(|_| {});
    let link = rig.invite(relay, true);
    let [ann, bob] = start_call(&mut rig, &link);
    rig.act(relay, |node| node.close_all(CloseCode::Draining, "draining"));
    rig.wait(0.1, |rig| [ann, bob].iter().all(|it| rig.view(*it).connection == Connection::Reconnecting));
    rig.kill(relay);
    rig.run(10.0);

    let uplink = rig.network.host(ann).up[0];
    let before = rig.network.counters(uplink).packets;
    rig.run(20.0);
    let packets = rig.network.counters(uplink).packets - before;
    assert!((5..100).contains(&packets), "{packets} packets in 20 s");

    rig.restart(relay);
    rig.wait(4.0, |rig| rig.height(ann, "bob") > 0 && rig.height(bob, "ann") > 0);
}

#[test]
fn the_guest_of_a_direct_call_gets_back_in_after_a_crash() {
    let mut rig = Rig::new(1);
    let host = rig.direct_host("ann", broadband(), |_| {});
    let guest = rig.client(host, "bob", broadband());
    rig.run(1.0);
    rig.kill(guest);
    rig.run(3.0);
    rig.restart(guest);
    rig.wait(1.5, |rig| rig.height(guest, "ann") > 0);
    assert_eq!(rig.view(host).remotes.len(), 1);
}
