//! Muting, removing and locking. The puppet stands for a client that knows nothing of them.

use std::time::Duration;

use tactus_components::{Control, Decision, MediaKind, Room, Ruling, StreamId};

use super::puppet::{Line, Puppet, id_of, publication, shout};
use super::*;
use crate::Command;
use crate::api::rooms::{list_rooms, remove};

/// A relay, the guests' link to a room on it, and that room's moderator.
fn meeting() -> (Rig, HostId, CallLink, HostId) {
    let (mut rig, relay) = limited(|_| {});
    let [guests, moderators] = [Grant::Full, Grant::Moderator].map(|grant| invite(&rig, relay, "a", grant));
    let moderator = enter(&mut rig, &moderators, "moderator");
    (rig, relay, guests, moderator)
}

fn order(rig: &mut Rig, moderator: HostId, command: Command) {
    rig.command(moderator, command);
    rig.run(0.2);
}

/// How many of ten packets that `speaker` sends reach `listener`.
fn carried(rig: &mut Rig, speaker: Line, listener: Line) -> usize {
    let (before, first) = (listener.heard(rig).media.len(), (rig.now().as_micros() / 20_000) as u32);
    for number in first..first + 10 {
        speaker.send(rig, [shout(StreamId(1), number)]);
        rig.run(0.02);
    }
    rig.run(0.1);
    listener.heard(rig).media.len() - before
}

fn speaker(rig: &mut Rig, link: &CallLink, name: &str) -> Line {
    let line = Puppet::new(rig).join(rig, link, name);
    line.say(rig, Control::Publish(publication(id_of(name), 1, MediaKind::Audio)));
    rig.run(0.2);
    line
}

fn black_out(rig: &mut Rig, client: HostId, seconds: u64) {
    let until = rig.now() + Duration::from_secs(seconds);
    (rig.uplink(client).out_until, rig.downlink(client).out_until) = (until, until);
}

#[test]
fn a_silenced_client_is_not_heard_whatever_it_does_until_it_is_freed() {
    let (mut rig, _, guests, moderator) = meeting();
    let listener = Puppet::new(&mut rig).join(&mut rig, &guests, "listener");
    let (eve, participant) = (speaker(&mut rig, &guests, "eve"), id_of("eve"));
    assert_eq!(carried(&mut rig, eve, listener), 10);

    order(&mut rig, moderator, Command::Silence { participant, silenced: true });
    eve.say(&mut rig, Control::Muted { participant, muted: false });
    assert_eq!(carried(&mut rig, eve, listener), 0);
    assert!(listener.heard(&mut rig).control.contains(&Control::Muted { participant, muted: true }));
    let is_told = |it: &Control| matches!(it, Control::Policed { closed: false, reason, .. } if reason.contains("moderator"));
    assert_eq!(eve.heard(&mut rig).control.iter().filter(|it| is_told(it)).count(), 1);

    let eve = speaker(&mut rig, &guests, "eve");
    assert_eq!(carried(&mut rig, eve, listener), 0);
    order(&mut rig, moderator, Command::Silence { participant, silenced: false });
    assert_eq!(carried(&mut rig, eve, listener), 10);
    assert!(!rig.remote(moderator, "eve").unwrap().muted);
}

#[test]
fn being_freed_does_not_turn_a_microphone_on() {
    let (mut rig, _, guests, moderator) = meeting();
    let bob = enter(&mut rig, &guests, "bob");
    let participant = rig.view(bob).me.id;
    let state = |rig: &mut Rig| {
        let (own, seen) = (rig.view(bob).me, rig.remote(moderator, "bob").unwrap());
        assert_eq!((own.muted, own.silenced), (seen.muted, seen.silenced));
        (own.muted, own.silenced)
    };
    order(&mut rig, moderator, Command::Silence { participant, silenced: true });
    order(&mut rig, bob, Command::Mute(false));
    assert_eq!(state(&mut rig), (true, true));
    order(&mut rig, moderator, Command::Silence { participant, silenced: false });
    assert_eq!(state(&mut rig), (true, false));
    assert!(matches!(&rig.view(bob).notices[..], [only] if only.contains("speak again")));
    order(&mut rig, bob, Command::Mute(false));
    assert_eq!(state(&mut rig), (false, false));
}

#[test]
fn a_ruling_from_anyone_but_a_moderator_is_refused() {
    let (mut rig, relay, guests, moderator) = meeting();
    let (bob, target) = (enter(&mut rig, &guests, "bob"), rig.view(moderator).me.id);
    order(&mut rig, bob, Command::Remove(target));
    assert_mentions(&rig.view(bob).notices[0], "Only a moderator");
    let watching = invite(&rig, relay, "a", Grant::WatchOnly);
    let rulings =
        [Ruling::lock(true), Ruling::on(target, Decision::Removed), Ruling::on(target, Decision::Silenced)];
    for (ruling, link) in rulings.into_iter().zip([&guests, &watching, &guests]) {
        let eve = Puppet::new(&mut rig).join(&mut rig, link, "eve");
        eve.say(&mut rig, Control::Moderator { guest_token: String::new() });
        eve.say(&mut rig, Control::Ruling(Ruling { at: Some(1), ..ruling }));
        assert_mentions(&eve.ending(&mut rig, 0.2), "only a moderator");
    }
    let view = rig.view(moderator);
    assert_eq!((view.connection, view.locked, view.me.silenced), (Connection::Connected, false, false));
}

#[test]
fn whoever_an_operator_removes_stays_out_of_the_empty_room() {
    let (mut rig, relay) = limited(|_| {});
    let (link, puppet) = (invite(&rig, relay, "a", Grant::WatchOnly), Puppet::new(&mut rig));
    let eve = puppet.join(&mut rig, &link, "eve");
    let person = list_rooms(rig.world(relay)).remove(0).people.remove(0);
    assert_eq!((&*person.name, person.watch_only), ("eve", true));
    assert!(remove(rig.world(relay), "a", person.id) && !remove(rig.world(relay), "b", person.id));
    assert_mentions(&eve.ending(&mut rig, 0.2), "removed");
    for _ in 0..2 {
        assert_eq!(count::<Room>(&mut rig, relay), 0);
        assert_mentions(&puppet.knock(&mut rig, &link, "eve").ending(&mut rig, 0.5), "removed");
    }
    puppet.join(&mut rig, &link, "ann");
}

#[test]
fn a_locked_room_takes_back_its_people_and_moderators_and_nobody_else() {
    let (mut rig, relay, guests, moderator) = meeting();
    let (bob, puppet) = (enter(&mut rig, &guests, "bob"), Puppet::new(&mut rig));
    // Its claim to have joined in the future must not put the lock off.
    let (old, room, token) = (puppet.dial(&mut rig, &guests), "a".to_owned(), guests.token().to_owned());
    let (name, key) = ("old".to_owned(), format!("{:_<16}", "old"));
    old.say(
        &mut rig,
        Control::Join { room, token, name, key, pass: None, since: Some(u64::MAX), began: None },
    );
    black_out(&mut rig, bob, 10);
    rig.run(9.0);
    order(&mut rig, moderator, Command::Lock(true));
    assert_mentions(&refusal(&mut rig, guests.clone(), "eve"), "locked");
    let watching = invite(&rig, relay, "a", Grant::WatchOnly);
    assert_mentions(&refusal(&mut rig, watching, "eve"), "locked");

    rig.wait(5.0, |rig| rig.view(bob).connection == Connection::Connected && rig.view(bob).locked);
    puppet.join(&mut rig, &guests, "old");
    let moderators = invite(&rig, relay, "a", Grant::Moderator);
    let second = enter(&mut rig, &moderators, "second");
    order(&mut rig, second, Command::Lock(false));
    enter(&mut rig, &guests, "eve");
    assert!(!rig.view(bob).locked);
}

#[test]
fn a_lock_ends_with_its_meeting() {
    let (mut rig, _, guests, moderator) = meeting();
    order(&mut rig, moderator, Command::Lock(true));
    order(&mut rig, moderator, Command::Leave);
    let bob = enter(&mut rig, &guests, "bob");
    assert!(!rig.view(bob).locked);
}

#[test]
fn a_moderator_brings_the_rulings_back_to_a_restarted_relay() {
    let (mut rig, relay, guests, moderator) = meeting();
    let (bob, puppet) = (enter(&mut rig, &guests, "bob"), Puppet::new(&mut rig));
    let [_, eve] = ["old", "eve"].map(|name| puppet.join(&mut rig, &guests, name));
    let participant = rig.view(bob).me.id;
    for command in
        [Command::Remove(id_of("eve")), Command::Silence { participant, silenced: true }, Command::Lock(true)]
    {
        order(&mut rig, moderator, command);
    }
    assert_mentions(&eve.ending(&mut rig, 0.1), "removed");
    rig.restart(relay);
    rig.run(3.0);
    let view = rig.view(bob);
    assert_eq!((view.connection, view.locked, view.me.silenced), (Connection::Connected, true, true));
    puppet.join(&mut rig, &guests, "old");
    assert_mentions(&puppet.knock(&mut rig, &guests, "eve").ending(&mut rig, 0.5), "removed");
    assert_mentions(&puppet.knock(&mut rig, &guests, "new").ending(&mut rig, 0.5), "locked");
}

#[test]
fn the_host_of_a_direct_call_chats_mutes_removes_and_locks() {
    let mut rig = Rig::new(1);
    let host = rig.direct_host("ann", broadband(), no_sources);
    let bob = rig.client(host, "bob", broadband());
    rig.run(1.0);
    order(&mut rig, host, Command::Chat("hello".to_owned()));
    order(&mut rig, bob, Command::Chat("hi".to_owned()));
    assert_eq!([host, bob].map(|it| rig.view(it).chat.len()), [2, 2]);
    assert!(rig.remote(bob, "ann").unwrap().moderator && !rig.view(bob).me.moderator);

    let participant = rig.view(bob).me.id;
    order(&mut rig, host, Command::Silence { participant, silenced: true });
    assert!(rig.view(bob).me.silenced);
    order(&mut rig, host, Command::Remove(participant));
    order(&mut rig, host, Command::Lock(true));
    assert!(matches!(rig.view(bob).connection, Connection::Failed(it) if it.contains("removed")));
    let link = rig.invite(host, true);
    assert_mentions(&refusal(&mut rig, link, "bob"), "locked");
    assert!(rig.view(host).remotes.is_empty());
}
