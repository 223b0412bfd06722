//! Each limit admits what lies within it, and is named in refusing what does not.

use tactus_components::{Bitrate, Control, Datagram, MediaKind, Publication, Stream, StreamId, TICK, Time};

use super::puppet::{Line, Puppet, fragment, id_of, publication};
use super::*;

/// A relay with these limits, and a puppet that has joined it as "eve".
fn joined(adjust: impl Fn(&mut Limits) + 'static) -> (Rig, HostId, Line) {
    let (mut rig, relay) = limited(adjust);
    let link = rig.invite(relay, false);
    let eve = Puppet::new(&mut rig).join(&mut rig, &link, "eve");
    (rig, relay, eve)
}

fn camera(stream: u16) -> Publication {
    publication(id_of("eve"), stream, MediaKind::Camera)
}

#[track_caller]
fn assert_open(rig: &mut Rig, line: Line) {
    rig.run(0.2);
    assert_eq!(line.heard(rig).closed, None);
}

#[test]
fn connections() {
    let (mut rig, relay, _) = joined(|limits| limits.connections = 2);
    let link = rig.invite(relay, false);
    Puppet::new(&mut rig).join(&mut rig, &link, "second");
    assert_mentions(&refusal(&mut rig, link, "third"), "connections = 2");
}

#[test]
fn connections_per_address() {
    let (mut rig, relay, _) = joined(|limits| limits.connections_per_address = 2);
    let (link, puppet) = (rig.invite(relay, false), Puppet::new(&mut rig));
    puppet.join(&mut rig, &link, "first");
    puppet.join(&mut rig, &link, "second");
    assert_mentions(
        &puppet.knock(&mut rig, &link, "third").ending(&mut rig, 0.5),
        "connections_per_address = 2",
    );
}

#[test]
fn handshakes() {
    let (mut rig, relay) = limited(|limits| limits.handshakes = 4);
    let link = rig.invite(relay, false);
    for _ in 0..4 {
        let puppet = Puppet::new(&mut rig);
        stall_handshakes(&mut rig, relay, puppet, 1);
    }
    assert_mentions(&refusal(&mut rig, link, "ann"), "limit handshakes");
}

/// Begins handshakes, proving the address if asked to, and never finishes them.
pub fn stall_handshakes(rig: &mut Rig, relay: HostId, puppet: Puppet, handshakes: usize) {
    const RETRY: u8 = 0xf0;
    let (link, address) = (rig.invite(relay, false), rig.address(puppet.0));
    rig.tap = Some(Box::new(move |_, packet| packet.to != address || packet.bytes[0] & 0xb0 == RETRY & 0xb0));
    for _ in 0..handshakes {
        puppet.dial(rig, &link);
    }
    rig.run(0.2 + handshakes as f64 / 200.0);
    rig.kill(puppet.0);
    rig.tap = None;
}

#[test]
fn under_load_a_caller_that_cannot_prove_its_address_is_given_nothing() {
    let (mut rig, relay) = limited(|limits| limits.handshakes = 40);
    let link = rig.invite(relay, false);
    for _ in 0..50 {
        let deaf = Puppet::new(&mut rig);
        rig.downlink(deaf.0).loss = 1.0;
        deaf.dial(&mut rig, &link);
        rig.run(0.04);
    }
    assert_eq!(count::<tactus_components::Link>(&mut rig, relay), 10);
    start_call(&mut rig, &link);
}

#[test]
fn join_seconds() {
    let (mut rig, relay, eve) = joined(|limits| limits.join_seconds = 2);
    let link = rig.invite(relay, false);
    let idler = Puppet::new(&mut rig).dial(&mut rig, &link);
    rig.run(1.7);
    assert_open(&mut rig, idler);
    assert_mentions(&idler.ending(&mut rig, 0.3), "join_seconds = 2");
    assert_open(&mut rig, eve);
}

#[test]
fn participants_per_room() {
    let (mut rig, relay, _) = joined(|limits| limits.participants_per_room = 1);
    let [same, other] = [rig.invite(relay, false), invite(&rig, relay, "other", Grant::Full)];
    assert_mentions(&refusal(&mut rig, same, "ann"), "participants_per_room = 1");
    Puppet::new(&mut rig).join(&mut rig, &other, "ann");
}

#[test]
fn name_chars() {
    let (mut rig, relay, _) = joined(|limits| limits.name_chars = 3);
    let link = rig.invite(relay, false);
    Puppet::new(&mut rig).join(&mut rig, &link, "Zoë");
    assert_mentions(&refusal(&mut rig, link, "Zoey"), "name_chars = 3");
}

#[test]
fn streams_per_participant() {
    let (mut rig, relay, eve) = joined(|limits| limits.streams_per_participant = 2);
    eve.say(&mut rig, Control::Publish(camera(1)));
    eve.say(&mut rig, Control::Publish(publication(id_of("eve"), 2, MediaKind::Audio)));
    assert_open(&mut rig, eve);
    assert_eq!(count::<Stream>(&mut rig, relay), 2);
    eve.say(&mut rig, Control::Publish(publication(id_of("eve"), 3, MediaKind::Screen)));
    assert_mentions(&eve.ending(&mut rig, 0.2), "streams_per_participant = 2");
}

#[test]
fn message_bytes() {
    let (mut rig, _, eve) = joined(|limits| limits.message_bytes = 1000);
    let message = |bytes| Control::Policed { stream: StreamId(1), closed: false, reason: "x".repeat(bytes) };
    eve.say(&mut rig, message(900));
    assert_open(&mut rig, eve);
    eve.say(&mut rig, message(1000));
    assert_mentions(&eve.ending(&mut rig, 0.2), "message_bytes = 1000");
}

#[test]
fn picture_pixels() {
    for (limit, fits) in [(1280 * 720, true), (1280 * 720 - 1, false)] {
        let (mut rig, _, eve) = joined(move |limits| limits.picture_pixels = limit);
        eve.say(&mut rig, Control::Publish(camera(1)));
        if fits {
            assert_open(&mut rig, eve);
        } else {
            assert_mentions(&eve.ending(&mut rig, 0.2), "picture_pixels = 921599");
        }
    }
}

#[test]
fn video_kbps() {
    let (mut rig, _, eve) = joined(|limits| limits.video_kbps = 5000);
    eve.say(&mut rig, Control::Publish(Publication { max_rate: Bitrate::kbps(5000), ..camera(1) }));
    assert_open(&mut rig, eve);
    let screen = publication(id_of("eve"), 2, MediaKind::Screen);
    eve.say(&mut rig, Control::Publish(Publication { max_rate: Bitrate::kbps(5001), ..screen }));
    assert_mentions(&eve.ending(&mut rig, 0.2), "video_kbps = 5000");
}

#[test]
fn frame_bytes() {
    let (mut rig, relay, eve) = joined(|limits| limits.frame_bytes = 20_000);
    eve.say(&mut rig, Control::Publish(camera(1)));
    rig.run(0.2);
    eve.send(&mut rig, (0..15).map(|index| fragment(StreamId(1), index)));
    assert_open(&mut rig, eve);
    assert_eq!(dropped(&mut rig, relay, DropReason::TooLarge), 0);
    eve.send(&mut rig, (15..25).map(|index| fragment(StreamId(1), index)));
    assert_open(&mut rig, eve);
    assert_eq!(dropped(&mut rig, relay, DropReason::TooLarge), 7);
    assert_mentions(&format!("{:?}", eve.heard(&mut rig).control), "frame_bytes = 20000");
}

/// Does `act` this often for three seconds.
fn at_rate(rig: &mut Rig, per_second: usize, act: impl Fn(&mut Rig)) {
    for _ in 0..150 {
        (0..per_second / 50).for_each(|_| act(rig));
        rig.run(TICK.as_secs_f64());
    }
}

#[test]
fn messages_per_second() {
    let (mut rig, _, eve) = joined(|limits| limits.messages_per_second = 100);
    let chatter = |rig: &mut Rig| eve.say(rig, Control::Unpublish { stream: StreamId(1) });
    at_rate(&mut rig, 100, chatter);
    assert_open(&mut rig, eve);
    at_rate(&mut rig, 200, chatter);
    assert_mentions(&eve.ending(&mut rig, 0.0), "messages_per_second = 100");
}

#[test]
fn datagrams_per_second() {
    let (mut rig, _, eve) = joined(|limits| limits.datagrams_per_second = 500);
    let ping = |rig: &mut Rig| eve.send(rig, [Datagram::Ping { sent: Time::ZERO }]);
    at_rate(&mut rig, 500, ping);
    assert_open(&mut rig, eve);
    at_rate(&mut rig, 1000, ping);
    assert_mentions(&eve.ending(&mut rig, 0.0), "datagrams_per_second = 500");
}

#[test]
fn a_viewer_who_turns_pages_fast_stays_within_the_limits() {
    let (mut rig, relay) = limited(|_| {});
    let viewer = rig.client_with(rig.invite(relay, true), "viewer", broadband(), |options| {
        (options.camera, options.muted, options.tiles_start_hidden) = (None, true, true);
    });
    for number in 0..12 {
        rig.client_with(rig.invite(relay, true), &number.to_string(), broadband(), |options| {
            (options.microphone, options.tiles_start_hidden) = (None, true);
        });
    }
    rig.run(1.0);
    let world = rig.world(relay);
    assert_eq!(world.query::<&tactus_components::Target>().iter(world).count(), 0);
    for turn in 0..200 {
        for remote in rig.view(viewer).remotes {
            let (participant, kind, height) = (remote.id, MediaKind::Camera, turn % 2 * 180);
            rig.command(viewer, crate::Command::Show { participant, kind, height, pinned: false });
        }
        rig.run(0.02);
    }
    rig.wait(3.0, |rig| (0..12).all(|number| rig.height(viewer, &number.to_string()) == 180));
}
