//! A direct call, in which each end judges.

use super::*;

const HOST: usize = 0;
const GUEST: usize = 1;

fn direct_call() -> Call {
    let mut call = Call::new();
    call.join(HOST, 20);
    for node in &mut call.nodes {
        node.app.world_mut().spawn((Myself, MemberOf(node.room)));
    }
    call
}

/// Sets the round trip as one end measures it.
fn set_rtt(call: &mut Call, node: usize, millis: u64) {
    let (_, link) = call.uplink(node).from;
    call.nodes[node].app.world_mut().get_mut::<Path>(link).unwrap().rtt = Duration::from_millis(millis);
}

#[test]
fn either_end_orders_both_down_and_proposes_the_way_back() {
    for (wary, other) in [(GUEST, HOST), (HOST, GUEST)] {
        let mut call = direct_call();
        call.run(8000);
        call.assert_switched_together(&[HOST, GUEST], Studio);

        // Only `table` minds a long round trip.
        call.choose(wary, "classify=table");
        set_rtt(&mut call, wary, 250);
        call.run(1100);
        call.assert_went(&[HOST, GUEST], &[Studio, Critical]);

        call.wires.iter_mut().for_each(|wire| wire.carried.clear());
        set_rtt(&mut call, wary, 60);
        call.run(6000);
        call.assert_went(&[HOST, GUEST], &[Studio, Critical, Good]);
        call.assert_switched_together(&[HOST, GUEST], Good);
        assert!(call.uplink(wary).carried.iter().any(is_proposal));
        assert!(!call.uplink(other).carried.iter().any(is_proposal));
        for node in &call.nodes {
            assert!(node.app.world().resource::<AudioProfile>().is_stable(call.now()));
        }
    }
}

#[test]
fn a_guest_lowers_its_own_sound_while_its_report_is_still_stuck_in_the_queue() {
    let mut call = direct_call();
    call.run(8000);
    call.uplink(GUEST).is_held = true;
    call.set_uplink(GUEST, 40);
    call.run(200);
    call.assert_went(&[GUEST], &[Studio, Critical]);
    call.assert_went(&[HOST], &[Studio]);
}

#[test]
fn neither_end_can_raise_what_the_other_holds_down() {
    for (wary, other) in [(GUEST, HOST), (HOST, GUEST)] {
        let mut call = direct_call();
        call.choose(wary, "classify=table");
        set_rtt(&mut call, wary, 60);
        call.run(20_000);
        assert!(call.uplink(other).carried.iter().any(is_confirm));
        call.assert_went(&[HOST, GUEST], &[]);
    }
}

#[test]
fn a_guest_whose_next_host_does_not_ask_to_be_judged_only_follows() {
    let mut call = direct_call();
    call.run(8000);
    call.leave(HOST);
    let relay = call.add_node(true);
    call.connect([(relay, Peer::Client { can_publish: true }), (GUEST, Peer::Host)], 20);
    call.run(8000);
    call.assert_went(&[GUEST], &[Studio, Good, Studio]);
    let is_answer = |it: &QualityMessage| matches!(it, QualityMessage::UpgradeResponse { .. });
    assert!(call.uplink(GUEST).carried.iter().all(is_answer));
}

#[test]
fn a_relay_is_not_made_to_follow_a_client_that_asks_it_to_judge_too() {
    let (mut call, clients) = Call::of_three();
    call.inject(r#"{"type":"quality","step":"judge_too"}"#, |it| it.uplink(1));
    call.run(8000);
    call.assert_went(&clients, &[Studio]);
    call.assert_went(&[0], &[]);
}
