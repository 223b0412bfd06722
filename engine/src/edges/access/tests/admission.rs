//! Who gets in, and what they can do there.

use tactus_components::{
    Control, Datagram, Demand, LayerId, MediaKind, Nack, Participant, Pli, Room, Seq, Stream, StreamId,
    Subscription,
};

use super::puppet::{Puppet, fragment, id_of, publication, shout};
use super::*;
use crate::Identity;
use crate::edges::session::Membership;

#[test]
fn each_bad_credential_is_refused_with_its_reason() {
    let (mut rig, relay) = limited(|_| {});
    let (good, stranger) = (invite(&rig, relay, "a", Grant::Full), Identity::from_seed(2));
    let link = |pin, token: &str| CallLink::new(good.host(), good.port(), "a", pin, token.to_owned());
    let watch_only = invite(&rig, relay, "a", Grant::WatchOnly);
    // The claims of a full token under the signature of a watch-only one.
    let promoted = [good.token().rsplit_once('.').unwrap().0, watch_only.token().rsplit_once('.').unwrap().1];
    let foreign = stranger.invite(rig.address(relay), "a", Grant::Full, u64::MAX);
    for (link, reason) in [
        (link(good.pin(), ""), "no access token"),
        (rig.identity.invite(rig.address(relay), "a", Grant::Full, 1), "expired"),
        (link(good.pin(), &promoted.join(".")), "altered"),
        (link(good.pin(), foreign.token()), "another relay"),
        (link(good.pin(), invite(&rig, relay, "b", Grant::Full).token()), "another room"),
        (link(Some(stranger.pin()), good.token()), "pin"),
    ] {
        assert_mentions(&refusal(&mut rig, link, "eve"), reason);
        assert_eq!((count::<Room>(&mut rig, relay), count::<Participant>(&mut rig, relay)), (0, 0));
    }
}

#[test]
fn the_host_of_a_direct_call_is_closed_to_strangers() {
    let mut rig = Rig::new(1);
    let host = rig.direct_host("ann", broadband(), |_| {});
    let good = rig.invite(host, true);
    let link = CallLink::new(good.host(), good.port(), good.room(), good.pin(), String::new());
    assert_mentions(&refusal(&mut rig, link, "eve"), "no access token");
    assert!(rig.view(host).remotes.is_empty());
}

#[test]
fn a_watch_only_client_sees_the_call_and_cannot_publish() {
    let (mut rig, relay) = limited(|_| {});
    let [full, watch] = [Grant::Full, Grant::WatchOnly].map(|grant| invite(&rig, relay, "a", grant));
    let ann = rig.client_with(full, "ann", broadband(), |_| {});
    let viewer = rig.client_with(watch.clone(), "viewer", broadband(), |_| {});
    rig.wait(10.0, |rig| rig.height(viewer, "ann") == 720);
    assert!(!rig.view(viewer).can_publish);

    let eve = Puppet::new(&mut rig).join(&mut rig, &watch, "eve");
    eve.say(&mut rig, Control::Publish(publication(id_of("eve"), 1, MediaKind::Camera)));
    assert_mentions(&eve.ending(&mut rig, 0.2), "watch-only");
    assert_eq!(count::<Stream>(&mut rig, relay), 2);
    assert!(rig.view(ann).remotes.is_empty());
}

#[test]
fn nobody_can_send_or_speak_as_another() {
    let (mut rig, relay) = limited(|_| {});
    let link = rig.invite(relay, false);
    let call @ [ann, bob] = start_call(&mut rig, &link);
    let participant = rig.world(ann).resource::<Membership>().id;
    let eve = Puppet::new(&mut rig).join(&mut rig, &link, "eve");

    eve.say(
        &mut rig,
        Control::Joined { participant, name: "not ann".into(), since: u64::MAX, began: None, key_hash: None },
    );
    eve.say(&mut rig, Control::Muted { participant, muted: true });
    eve.say(&mut rig, Control::Left { participant });
    eve.say(&mut rig, Control::Welcome { session_micros: 0, can_publish: true });
    let unknown = dropped(&mut rig, relay, DropReason::UnknownStream);
    for stream in (1..=4).map(StreamId) {
        eve.say(&mut rig, Control::Paused { stream, paused: true });
        eve.say(&mut rig, Control::Policed { stream, closed: true, reason: "forged".into() });
        eve.say(&mut rig, Control::Unpublish { stream });
        eve.send(&mut rig, [shout(stream, 0), fragment(stream, 0)]);
    }
    rig.run(1.0);
    assert_eq!(dropped(&mut rig, relay, DropReason::UnknownStream) - unknown, 8);

    eve.say(&mut rig, Control::Publish(publication(participant, 1, MediaKind::Screen)));
    assert_mentions(&eve.ending(&mut rig, 0.2), "only as itself");
    let seen = rig.remote(bob, "ann").unwrap();
    assert!(!seen.muted && seen.screen.is_none() && rig.view(ann).notices.is_empty());
    assert_undisturbed(&mut rig, call);
}

#[test]
fn nothing_crosses_rooms_or_reaches_a_link_that_has_not_joined() {
    let (mut rig, relay) = limited(|_| {});
    let [ours, theirs] = ["a", "b"].map(|room| invite(&rig, relay, room, Grant::Full));
    let call @ [ann, _] = start_call(&mut rig, &ours);
    let subscriptions = count::<Subscription>(&mut rig, relay);
    let puppet = Puppet::new(&mut rig);
    let (neighbour, stranger) = (puppet.join(&mut rig, &theirs, "eve"), puppet.dial(&mut rig, &ours));
    rig.run(0.2);

    // A second join, even with a good token, moves nobody.
    let (room, token) = (ours.room().to_owned(), ours.token().to_owned());
    neighbour.say(
        &mut rig,
        Control::Join {
            room,
            token,
            name: "eve".into(),
            key: "k".repeat(16),
            pass: None,
            since: None,
            began: None,
        },
    );
    for line in [neighbour, stranger] {
        line.say(&mut rig, Control::Publish(publication(id_of("eve"), 1, MediaKind::Audio)));
        for stream in (0..8).map(StreamId) {
            let demand = Demand { layer: Some(LayerId::TOP), ..Demand::default() };
            line.say(&mut rig, Control::Demand { stream, demand });
            let nack = Nack { stream, missing: (0..128).map(Seq).collect() };
            line.send(
                &mut rig,
                [Datagram::Nack(nack), Datagram::Pli(Pli { stream, spatial: 0 }), shout(stream, 0)],
            );
        }
    }
    rig.run(2.0);

    assert!(neighbour.is_welcome(&mut rig) && neighbour.publications(&mut rig).is_empty());
    let heard = neighbour.heard(&mut rig);
    assert!(heard.media.is_empty() && !heard.control.iter().any(|it| matches!(it, Control::Joined { .. })));
    let heard = stranger.heard(&mut rig);
    assert!(heard.media.is_empty() && heard.control.is_empty());
    assert_eq!(count::<Subscription>(&mut rig, relay), subscriptions);
    assert_eq!(rig.view(ann).remotes.len(), 1);
    assert_undisturbed(&mut rig, call);
}

#[test]
fn a_client_replaces_its_own_ghost_and_nobody_else() {
    let (mut rig, relay) = limited(|limits| limits.participants_per_room = 3);
    let link = rig.invite(relay, false);
    let ann = rig.client_with(link.clone(), "ann", broadband(), |_| {});
    let puppet = Puppet::new(&mut rig);
    let ghost = puppet.join(&mut rig, &link, "bob");
    puppet.join(&mut rig, &link, "ann");
    puppet.join(&mut rig, &link, "bob");
    assert_mentions(&ghost.ending(&mut rig, 0.2), "joined again");
    assert_eq!(rig.view(ann).connection, Connection::Connected);
    assert_eq!(count::<Participant>(&mut rig, relay), 3);
}

#[test]
fn a_viewer_who_returns_to_a_full_room_takes_back_its_place() {
    let (mut rig, relay) = limited(|limits| limits.participants_per_room = 1);
    let (link, puppet) = (invite(&rig, relay, "a", Grant::WatchOnly), Puppet::new(&mut rig));
    let [ghost, _] = [(); 2].map(|()| puppet.join(&mut rig, &link, "viewer"));
    assert_mentions(&ghost.ending(&mut rig, 0.2), "joined again");
}

#[test]
fn a_key_that_only_shares_someones_id_does_not_displace_them() {
    let (mut rig, relay) = limited(|_| {});
    let (link, puppet) = (rig.invite(relay, false), Puppet::new(&mut rig));
    let ann = puppet.join(&mut rig, &link, "ann");
    // Finding such a key is too slow for a test, so the one that the relay holds is changed.
    let world = rig.world(relay);
    world.query::<&mut crate::edges::session::KeyHash>().single_mut(world).unwrap().0[31] ^= 1;
    assert_mentions(&puppet.knock(&mut rig, &link, "ann").ending(&mut rig, 0.5), "has your id");
    assert_eq!(ann.heard(&mut rig).closed, None);
}

#[test]
fn a_viewer_cannot_talk_the_rooms_sound_down() {
    let (mut rig, relay) = limited(|_| {});
    let [full, watch] = [Grant::Full, Grant::WatchOnly].map(|grant| invite(&rig, relay, "a", grant));
    rig.client_with(full, "ann", broadband(), |options| options.camera = None);
    let eve = Puppet::new(&mut rig).join(&mut rig, &watch, "eve");
    rig.run(0.2);
    let stream = eve.publications(&mut rig)[0].stream;
    let demand = Demand { budget: Some(crate::Bitrate::ZERO), loss: 100, ..Demand::default() };
    eve.say(&mut rig, Control::Demand { stream, demand });
    rig.run(0.2);
    let world = rig.world(relay);
    assert_eq!(world.query::<&Subscription>().single(world).unwrap().wanted, Demand::default());
}

#[test]
fn tokens_expire_by_the_system_clock() {
    let (mut rig, relay) = limited(|_| {});
    let (link, puppet) = (rig.invite(relay, false), Puppet::new(&mut rig));
    rig.world(relay)
        .insert_resource(crate::edges::platform::WallClock(std::time::Duration::from_secs(1 << 33)));
    assert_mentions(&puppet.knock(&mut rig, &link, "ann").ending(&mut rig, 0.5), "expired");
}

#[test]
fn a_streams_extension_reaches_the_others_unread() {
    let (mut rig, relay) = limited(|_| {});
    let (link, puppet) = (rig.invite(relay, false), Puppet::new(&mut rig));
    let [ann, bob] = ["ann", "bob"].map(|name| puppet.join(&mut rig, &link, name));
    let mut stream = publication(id_of("ann"), 1, MediaKind::Camera);
    stream.extension = Some("rotation=90".to_owned());
    ann.say(&mut rig, Control::Publish(stream));
    rig.run(0.2);
    assert_eq!(bob.publications(&mut rig)[0].extension.as_deref(), Some("rotation=90"));
}
