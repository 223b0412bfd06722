//! One judge and its clients.

use super::*;

#[test]
fn a_confirmed_upgrade_switches_near_and_far_clients_on_one_tick_and_then_all_is_quiet() {
    let (mut call, clients) = Call::of_three();
    call.run(60_000);
    call.assert_went(&clients, &[Studio]);
    call.assert_switched_together(&clients, Studio);
    assert!((5000..6500).contains(&(call.nodes[1].history[0].0.as_micros() / 1000)));
    assert_eq!(call.downlink(1).carried.len(), 3, "a directive, a proposal and a confirmation");
    assert_eq!(call.uplink(1).carried.len(), 1);
}

#[test]
fn a_refusal_cancels_the_upgrade_and_it_is_proposed_again_later() {
    let (mut call, clients) = Call::of_three();
    call.run_until(1, is_proposal);
    // For just as long as the proposal takes to arrive, so that the judge lowers no class.
    call.uplink(2).is_held = true;
    call.set_uplink(2, 100);
    call.run(100);
    call.uplink(2).in_flight.retain(|(_, json)| json.contains("accepted"));
    call.uplink(2).is_held = false;
    call.set_uplink(2, 500);
    call.run(9500);
    assert!(call.uplink(2).carried.contains(&QualityMessage::UpgradeResponse { id: 1, accepted: false }));
    call.assert_went(&clients, &[]);
    call.run(3000);
    call.assert_switched_together(&clients, Studio);
}

#[test]
fn a_silent_client_cancels_the_upgrade_and_its_late_answers_count_for_nothing() {
    let (mut call, clients) = Call::of_three();
    call.uplink(2).is_held = true;
    call.run_until(2, is_proposal);
    call.run(5100);
    call.uplink(2).is_held = false;
    call.run(5000);
    call.assert_went(&clients, &[]);

    call.downlink(2).is_held = true;
    call.run_until(2, is_proposal);
    call.inject(r#"{"type":"quality","step":"upgrade_response","id":1,"accepted":true}"#, |it| it.uplink(2));
    call.run(4000);
    call.assert_went(&clients, &[]);
    call.downlink(2).is_held = false;
    call.run(2000);
    call.assert_switched_together(&clients, Studio);
}

#[test]
fn someone_who_joins_mid_negotiation_is_part_of_the_upgrade() {
    let (mut call, _) = Call::of_three();
    call.run_until(1, is_proposal);
    call.join(0, 40);
    call.run(15_000);
    call.assert_went(&[1, 2, 3, 4], &[Studio]);
    call.assert_switched_together(&[1, 2, 3, 4], Studio);
}

#[test]
fn someone_who_joins_between_confirmation_and_switch_switches_with_the_rest() {
    let (mut call, _) = Call::of_three();
    call.run_until(1, is_confirm);
    call.join(0, 40);
    call.run(15_000);
    call.assert_went(&[1, 2, 3, 4], &[Studio]);
    call.assert_switched_together(&[1, 2, 3, 4], Studio);
}

#[test]
fn someone_who_joins_gets_the_current_profile_and_disturbs_nobody() {
    for (kbps, profile) in [(500, Studio), (40, Critical)] {
        let (mut call, _) = Call::of_three();
        call.set_downlink(1, kbps);
        call.run(10_000);
        let newcomer = call.join(0, 40);
        call.run(100);
        call.assert_went(&[newcomer], &[profile]);
        call.run(20_000);
        call.assert_went(&[1, 2, 3, newcomer], &[profile]);
    }
}

#[test]
fn the_rest_upgrade_when_someone_leaves_without_answering() {
    let (mut call, _) = Call::of_three();
    call.uplink(3).is_held = true;
    call.run_until(1, is_proposal);
    call.run(2000);
    call.leave(3);
    call.run(1100);
    call.assert_switched_together(&[1, 2], Studio);
}

#[test]
fn a_downgrade_overrides_a_proposal_and_a_confirmation() {
    for step in [is_proposal, is_confirm] {
        let (mut call, clients) = Call::of_three();
        call.run_until(1, step);
        call.set_downlink(2, 60);
        call.run(20_000);
        call.assert_went(&clients, &[Degraded]);
    }
}

#[test]
fn a_thin_link_brings_everyone_down_at_once_and_the_room_recovers_when_it_leaves() {
    let (mut call, clients) = Call::of_three();
    call.run(10_000);
    call.set_downlink(2, 40);
    call.run(300);
    call.assert_went(&clients, &[Studio, Critical]);
    let directive = |reason| QualityMessage::Directive { profile: Critical, reason };
    assert_eq!(call.downlink(2).carried.last(), Some(&directive(Reason::NetworkCondition)));
    assert_eq!(call.downlink(1).carried.last(), Some(&directive(Reason::CoordinatedDowngrade)));
    call.leave(2);
    call.run(2000);
    call.assert_switched_together(&[1, 3], Studio);
}

#[test]
fn per_participant_lowers_a_thin_uplinks_sender_and_a_thin_downlinks_speakers() {
    let (mut call, _) = Call::of_three();
    call.choose(0, "direct=per-participant");
    call.set_uplink(1, 40);
    call.run(10_000);
    call.assert_went(&[1], &[Critical]);
    call.assert_went(&[2, 3], &[Studio]);
    call.set_downlink(2, 60);
    call.run(1000);
    call.assert_went(&[2], &[Studio]);
    call.assert_went(&[3], &[Studio, Degraded]);

    call.choose(0, "direct=weakest-link");
    call.run(10_000);
    assert_eq!([1, 2, 3].map(|client| call.profiles(client).pop()), [Some(Critical); 3]);
}

#[test]
fn a_watcher_is_never_asked() {
    let (mut call, clients) = Call::of_three();
    let watcher = call.add_node(false);
    call.connect([(0, Peer::Client { can_publish: false }), (watcher, Peer::Host)], 20);
    call.uplink(watcher).is_held = true;
    call.run(7000);
    call.assert_switched_together(&clients, Studio);
    assert!(!call.downlink(watcher).carried.iter().any(is_proposal));
}

#[test]
fn the_host_of_a_direct_call_follows_its_own_judgement() {
    let mut call = Call::new();
    let room = call.nodes[0].room;
    call.nodes[0].app.world_mut().spawn((Myself, MemberOf(room)));
    call.run(5000);
    let guest = call.join(0, 60);
    call.run(10_000);
    call.assert_switched_together(&[0, guest], Studio);
    call.set_uplink(guest, 40);
    call.run(1000);
    call.assert_went(&[0, guest], &[Studio, Critical]);
    call.leave(guest);
    call.run(2000);
    call.assert_went(&[0], &[Studio, Critical, Good]);
}

#[test]
fn a_directive_counts_only_from_the_judge_and_with_a_known_profile() {
    let directive = |profile: &str, reason: &str| {
        format!(r#"{{"type":"quality","step":"directive","profile":"{profile}","reason":"{reason}"}}"#)
    };
    let (mut call, _) = Call::of_three();
    call.run(500);
    call.inject(&directive("critical", "network_condition"), |it| it.uplink(1));
    call.inject(&directive("lossless", "network_condition"), |it| it.downlink(2));
    let standing = r#"{"type":"quality","step":"standing","uplink":"critical","downlink":"critical",
        "agreed":"critical","switch_at":0}"#;
    assert!(serde_json::from_str::<Control>(standing).is_ok());
    call.inject(standing, |it| it.uplink(3));
    call.run(1000);
    call.assert_went(&[0, 1, 2, 3], &[]);

    call.inject(&directive("degraded", "from_a_later_version"), |it| it.downlink(2));
    call.run(100);
    call.assert_went(&[2], &[Degraded]);
}

#[test]
fn a_client_whose_class_comes_back_to_good_is_sent_a_stable_signal_and_shows_it_for_five_seconds() {
    let is_signal = |message: &QualityMessage| *message == QualityMessage::StableSignal;
    let shown = |call: &Call| {
        [1, 2, 3].map(|node| call.nodes[node].app.world().resource::<AudioProfile>().is_stable(call.now()))
    };
    let (mut call, clients) = Call::of_three();
    call.run(10_000);
    for kbps in [40, 75] {
        call.set_downlink(2, kbps);
        call.run(15_000);
    }
    call.assert_went(&clients, &[Studio, Critical, Degraded]);
    assert_eq!(shown(&call), [false; 3]);

    call.set_downlink(2, 500);
    call.run_until(2, is_signal);
    call.run(4900);
    assert_eq!(shown(&call), [false, true, false]);
    call.run(200);
    assert_eq!(shown(&call), [false; 3]);
    call.run(20_000);
    assert_eq!(
        clients.map(|it| call.downlink(it).carried.iter().filter(|it| is_signal(it)).count()),
        [0, 1, 0]
    );
}

#[test]
fn the_notice_that_is_chosen_is_proposed_and_kept() {
    let (mut call, clients) = Call::of_three();
    call.choose(0, "direct=weakest-link:notice_s=3");
    call.run_until(1, is_proposal);
    let proposal = QualityMessage::UpgradeProposal { id: 1, profile: Studio, delay_ms: 3000 };
    assert_eq!(call.downlink(1).carried.last(), Some(&proposal));
    call.run(3200);
    call.assert_went(&clients, &[]);
    call.run(200);
    call.assert_switched_together(&clients, Studio);
}

#[test]
fn a_client_waits_out_a_proposals_delay_though_the_confirmation_names_an_earlier_time() {
    let (mut call, _) = Call::of_three();
    call.run(500);
    let now = call.nodes[0].app.world().resource::<SessionClock>().stamp(call.now()).0;
    let proposal =
        r#"{"type":"quality","step":"upgrade_proposal","id":9,"profile":"studio","delay_ms":2000}"#;
    let confirm =
        format!(r#"{{"type":"quality","step":"upgrade_confirm","profile":"studio","switch_at":{now}}}"#);
    call.inject(proposal, |it| it.downlink(1));
    call.inject(&confirm, |it| it.downlink(1));
    call.run(2500);
    assert_eq!(call.nodes[1].history, [(Time::from_millis(2520), Studio)]);
}

#[test]
fn a_variants_parameters_set_how_soon_a_room_rises() {
    for (choice, second) in [
        ("classify=headroom:patience_s=8", Some(9)),
        ("classify=table:hold_s=5", Some(6)),
        ("classify=headroom:margin=3", None),
    ] {
        let mut call = Call::new();
        let client = call.join(0, 20);
        call.choose(0, choice);
        call.set_downlink(client, 250);
        call.run(12_000);
        let rise = call.nodes[client].history.first().map(|(at, _)| at.as_micros() / 1_000_000);
        assert_eq!(rise, second, "{choice}");
    }
}
