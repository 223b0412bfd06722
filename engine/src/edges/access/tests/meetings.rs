//! Chat, hands, and the links that make a moderator.

use tactus_components::{Chat, Control, MAX_CHAT_CHARS, Outbox, Participant, Status};

use super::puppet::{Puppet, id_of};
use super::*;
use crate::Command;
use crate::edges::access::Secret;

fn said(rig: &mut Rig, reader: HostId) -> Vec<String> {
    rig.view(reader).chat.iter().map(|it| format!("{}: {}", it.name, it.text)).collect()
}

fn say(rig: &mut Rig, writer: HostId, text: &str) {
    rig.command(writer, Command::Chat(text.to_owned()));
    rig.run(0.2);
}

fn chats(control: &[Control]) -> Vec<Chat> {
    control
        .iter()
        .filter_map(|it| if let Control::Chat(chat) = it { Some(chat.clone()) } else { None })
        .collect()
}

#[test]
fn chat_in_any_script_reaches_everyone_as_one_plain_line() {
    for is_encrypted in [true, false] {
        let (mut rig, relay) = limited(|_| {});
        let link = rig.invite(relay, is_encrypted);
        let watching =
            link.clone().with_token(invite(&rig, relay, link.room(), Grant::WatchOnly).token().to_owned());
        let [ann, bob, viewer] =
            [(&link, "ann"), (&link, "李"), (&watching, "v")].map(|(link, name)| enter(&mut rig, link, name));
        say(&mut rig, ann, " مرحبا\n\u{1b}[2J\u{202e}👩\u{200d}👧 ");
        say(&mut rig, ann, "\u{200b}\t");
        say(&mut rig, viewer, "unheard");
        say(&mut rig, bob, &"😀".repeat(50_000));
        let expected =
            ["ann: مرحبا  [2J 👩\u{200d}👧".to_owned(), format!("李: {}", "😀".repeat(MAX_CHAT_CHARS))];
        assert_eq!([ann, bob, viewer].map(|it| said(&mut rig, it)), [(); 3].map(|()| expected.clone()));
        assert_eq!(
            rig.view(ann).chat.iter().map(|it| (it.number, it.is_own)).collect::<Vec<_>>(),
            [(1, true), (2, false)]
        );
        assert_mentions(&rig.view(viewer).notices[0], "only lets you watch");
    }
}

#[test]
fn a_relay_can_neither_read_nor_replay_nor_reattribute_nor_invent_chat() {
    let (mut rig, relay) = limited(|_| {});
    let link = rig.invite(relay, true);
    let [ann, bob] = ["ann", "bob"].map(|name| enter(&mut rig, &link, name));
    let spy = Puppet::new(&mut rig).join(&mut rig, &link, "spy");
    spy.say(&mut rig, Control::Features { features: tactus_components::Feature::ALL.to_vec() });
    rig.run(0.1);
    say(&mut rig, ann, "the plan");
    let [genuine] = chats(&spy.heard(&mut rig).control).try_into().unwrap();
    assert!(genuine.key_info.is_some() && !genuine.text.contains("plan"));

    let late = enter(&mut rig, &link, "late");
    let (participant, bob_id) = (genuine.participant, rig.view(bob).me.id);
    let renamed = |name: &str| Control::Joined {
        participant,
        name: name.to_owned(),
        since: u64::MAX,
        began: None,
        key_hash: None,
    };
    let forgeries = [
        Control::Chat(Chat { participant: bob_id, ..genuine.clone() }),
        Control::Chat(Chat { participant, key_info: None, text: "in the clear".to_owned() }),
        renamed("bob"),
        Control::Chat(genuine.clone()),
        renamed("ann"),
        Control::Chat(genuine.clone()),
        Control::Chat(genuine),
    ];
    let world = rig.world(relay);
    world.query::<&mut Outbox>().iter_mut(world).for_each(|mut it| it.control.extend(forgeries.clone()));
    rig.run(0.2);
    assert_eq!([ann, bob, late].map(|it| said(&mut rig, it)), [["ann: the plan"]; 3]);
    assert_eq!([bob, late].map(|it| dropped(&mut rig, it, DropReason::Unauthentic)), [5, 4]);
}

#[test]
fn a_flood_of_chat_is_cut_to_its_rate_and_nobody_writes_as_another() {
    let (mut rig, relay) = limited(|_| {});
    let link = rig.invite(relay, false);
    let ann = enter(&mut rig, &link, "ann");
    let eve = Puppet::new(&mut rig).join(&mut rig, &link, "eve");
    let chat = |participant, key_info, text: &str| {
        Control::Chat(Chat { participant, key_info, text: text.to_owned() })
    };
    let ann_id = rig.view(ann).me.id;
    eve.say(&mut rig, chat(ann_id, None, "as ann"));
    eve.say(&mut rig, chat(id_of("eve"), Some("k".to_owned()), &"A".repeat(9000)));
    for _ in 0..100 {
        eve.say(&mut rig, chat(id_of("eve"), None, "spam"));
        rig.run(0.02);
    }
    rig.run(0.1);
    assert_eq!(said(&mut rig, ann), ["eve: spam"; 11]);
    let notices = eve.heard(&mut rig).control.iter().filter(|it| matches!(it, Control::Notice { .. }));
    assert_eq!(notices.count(), 90);
    assert_eq!(dropped(&mut rig, ann, DropReason::Unauthentic), 0);
}

#[test]
fn a_quick_writer_loses_nothing_and_a_hand_stays_up_through_a_reconnect() {
    let (mut rig, relay) = limited(|_| {});
    let link = rig.invite(relay, true);
    let [ann, bob] = ["ann", "bob"].map(|name| enter(&mut rig, &link, name));
    rig.command(ann, Command::RaiseHand(true));
    say(&mut rig, ann, "before");
    rig.restart(relay);
    rig.run(3.0);
    (0..15).for_each(|number| rig.command(ann, Command::Chat(number.to_string())));
    let took = rig.wait(12.0, |rig| rig.view(bob).chat.len() == 16);
    assert!(took > 9.0, "{took}");
    assert!(rig.remote(bob, "ann").unwrap().hand_raised && rig.view(ann).me.hand_raised);
    rig.command(ann, Command::RaiseHand(false));
    rig.wait(0.2, |rig| !rig.remote(bob, "ann").unwrap().hand_raised);
}

#[test]
fn everyone_sees_whose_connection_is_poor_and_nobody_can_claim_to_moderate() {
    let (mut rig, relay) = limited(|_| {});
    let link = rig.invite(relay, true);
    let [ann, bob] = start_call(&mut rig, &link);
    let eve = Puppet::new(&mut rig).join(&mut rig, &link, "eve");
    let status = Status { hand: true, weak: false, moderator: true };
    for participant in [id_of("eve"), rig.view(bob).me.id] {
        eve.say(&mut rig, Control::Status { participant, status });
    }
    rig.uplink(bob).loss = 0.25;
    let onset = rig.wait(4.0, |rig| rig.remote(ann, "bob").unwrap().weak);
    assert!(!rig.remote(bob, "ann").unwrap().weak);
    rig.uplink(bob).loss = 0.0;
    let recovery = rig.wait(8.0, |rig| !rig.remote(ann, "bob").unwrap().weak);
    assert!(onset > 1.0 && recovery > 4.0, "{onset} {recovery}");
    let seen = ["eve", "bob"].map(|name| rig.remote(ann, name).map(|it| (it.hand_raised, it.moderator)));
    assert_eq!(seen, [Some((true, false)), Some((false, false))]);
}

#[test]
fn each_call_on_a_rooms_link_has_its_own_room_secret_and_guests() {
    let (mut rig, relay) = limited(|_| {});
    let rooms = invite(&rig, relay, "new", Grant::Rooms).with_secret(Secret::from_bytes([1; 32]));
    let [ann, bob] = ["ann", "bob"].map(|name| enter(&mut rig, &rooms, name));
    let [anns, bobs] = [ann, bob].map(|it| rig.view(it).invitation.unwrap());
    assert!(anns.room() != bobs.room() && anns.secret() != bobs.secret() && anns.secret() != rooms.secret());
    assert_eq!((anns.grant(), anns.room()), (Some(Grant::Full), &*rig.view(ann).room));

    let guest = enter(&mut rig, &anns, "guest");
    rig.restart(relay);
    rig.run(3.0);
    say(&mut rig, guest, "hello");
    assert_eq!([ann, bob, guest].map(|it| said(&mut rig, it).len()), [1, 0, 1]);
    assert_eq!([ann, bob, guest].map(|it| rig.view(it).me.moderator), [true, true, false]);
    assert!(rig.remote(guest, "ann").unwrap().moderator);

    assert_mentions(
        &refusal(&mut rig, anns.clone().with_room(bobs.room().to_owned()), "eve"),
        "another room",
    );
    for room in ["new", anns.room()] {
        let eve = Puppet::new(&mut rig).knock(&mut rig, &rooms.clone().with_room(room.to_owned()), "eve");
        assert_mentions(&eve.ending(&mut rig, 1.0), "opens a new room");
    }
    assert_eq!(count::<Participant>(&mut rig, relay), 3);
}

#[test]
fn a_moderator_has_only_a_guests_link_to_give() {
    let (mut rig, relay) = limited(|_| {});
    let link = invite(&rig, relay, "a", Grant::Moderator).with_secret(Secret::from_bytes([1; 32]));
    let ann = rig.client_with(link.clone(), "ann", broadband(), no_sources);
    assert_eq!(rig.view(ann).invitation, None);
    rig.run(0.5);
    let guests = link.with_token(invite(&rig, relay, "a", Grant::Full).token().to_owned());
    assert_eq!(rig.view(ann).invitation, Some(guests));
}
