//! Three relays that share a room.

use super::*;

/// Relays 0 to 2, with one client each.
fn cluster() -> (Call, [usize; 3]) {
    let mut call = Call::new();
    let (second, third) = (call.add_node(true), call.add_node(true));
    for (a, b, millis) in [(0, second, 20), (0, third, 100), (second, third, 160)] {
        call.connect([(a, Peer::Trunk), (b, Peer::Trunk)], millis);
    }
    let clients = [(0, 20), (second, 140), (third, 60)].map(|(relay, millis)| call.join(relay, millis));
    (call, clients)
}

#[test]
fn an_upgrade_switches_every_relays_clients_on_one_tick_and_the_trunks_fall_quiet() {
    let (mut call, clients) = cluster();
    call.run(8000);
    call.assert_went(&clients, &[Studio]);
    call.assert_switched_together(&clients, Studio);
    call.wires.iter_mut().for_each(|wire| wire.carried.clear());
    call.run(20_000);
    assert!(call.wires.iter().all(|wire| wire.carried.is_empty()));
}

#[test]
fn silence_behind_one_relay_holds_the_whole_room() {
    let (mut call, clients) = cluster();
    call.uplink(clients[1]).is_held = true;
    call.run(30_000);
    call.assert_went(&clients, &[]);
    call.uplink(clients[1]).is_held = false;
    call.run(17_000);
    call.assert_went(&clients, &[Studio]);
    call.assert_switched_together(&clients, Studio);
}

#[test]
fn a_thin_link_lowers_the_whole_room_which_recovers_when_it_or_its_relay_goes() {
    for (departing, staying) in [(5, [3, 4]), (2, [3, 4])] {
        let (mut call, clients) = cluster();
        call.run(8000);
        call.set_downlink(clients[2], 40);
        call.run(600);
        call.assert_went(&clients, &[Studio, Critical]);
        call.run(5000);
        call.leave(departing);
        call.run(3000);
        call.assert_went(&staying, &[Studio, Critical, Studio]);
        call.assert_switched_together(&staying, Studio);
    }
}

#[test]
fn a_downgrade_at_any_moment_of_an_upgrade_ends_in_one_profile() {
    for millis in (3900..6000).step_by(140) {
        let (mut call, clients) = cluster();
        call.run(millis);
        call.set_downlink(clients[1], 60);
        call.run(4000);
        assert_eq!(clients.map(|client| call.profiles(client).pop()), [Some(Degraded); 3], "at {millis}");
    }
}

#[test]
fn per_participant_counts_listeners_behind_other_relays() {
    let (mut call, clients) = cluster();
    (0..3).for_each(|relay| call.choose(relay, "direct=per-participant"));
    call.set_uplink(clients[0], 40);
    call.set_downlink(clients[1], 60);
    call.run(10_000);
    assert_eq!(clients.map(|client| call.profiles(client)), [[Critical], [Studio], [Degraded]]);
}
