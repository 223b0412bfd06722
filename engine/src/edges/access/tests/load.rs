//! A call beside clients that misbehave.

use tactus_components::{Control, Demand, Link, MediaKind, Participant, Speakers, Stream, StreamId, TICK};

use super::limits::stall_handshakes;
use super::puppet::{Puppet, fragment, id_of, publication};
use super::*;
use crate::edges::net::Quic;

/// Runs the calling test again in a process of its own, where resident memory is its alone.
fn alone(test: impl FnOnce()) {
    const INSIDE: &str = "TACTUS_TEST_ALONE";
    if std::env::var_os(INSIDE).is_some() {
        return test();
    }
    let mut again = std::process::Command::new(std::env::current_exe().unwrap());
    again.args(["--exact", "--nocapture", std::thread::current().name().unwrap()]).env(INSIDE, "1");
    let output = again.output().unwrap();
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    println!("{text}");
    assert!(text.contains("1 passed"));
}

/// `None` on systems other than Linux.
fn resident_mib() -> Option<f64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:"))?;
    Some(line.trim_end_matches("kB").trim().parse::<f64>().ok()? / 1024.0)
}

#[track_caller]
fn assert_growth_under(mib: f64, before: Option<f64>) {
    if let Some((before, after)) = before.zip(resident_mib()) {
        println!("resident memory went from {before:.1} to {after:.1} MiB");
        assert!(after - before < mib);
    }
}

#[test]
fn a_call_does_not_freeze_beside_a_flood_a_deaf_client_and_a_thousand_idlers() {
    alone(|| {
        let (mut rig, relay) = limited(|limits| limits.join_seconds = 4);
        let (link, elsewhere) = (rig.invite(relay, true), invite(&rig, relay, "elsewhere", Grant::Full));
        let call = start_call(&mut rig, &link);
        let [crowd, rogue] = [(); 2].map(|()| Puppet::new(&mut rig));

        // It asks for everything in the call, and then neither reads its stream nor sends feedback.
        let deaf = rogue.join(&mut rig, &link, "deaf");
        rig.run(0.1);
        for publication in deaf.publications(&mut rig) {
            let demand = Demand { layer: Some(crate::LayerId::TOP), ..Demand::default() };
            deaf.say(&mut rig, Control::Demand { stream: publication.stream, demand });
        }
        deaf.forget(&mut rig);
        rig.world(rogue.0).get_mut::<Quic>(deaf.link).unwrap().connection.set_receive_window(0_u32.into());

        let mut settled = None;
        for round in 0..3 {
            (0..1000).for_each(|_| crowd.dial(&mut rig, &link).forget(&mut rig));
            // 30 Mbit/s, which is just too few packets to be disconnected for.
            let flooder = rogue.knock(&mut rig, &elsewhere, "flooder");
            flooder.say(&mut rig, Control::Publish(publication(id_of("flooder"), 1, MediaKind::Camera)));
            flooder.forget(&mut rig);
            let mut most_links = 0;
            for tick in 0..350 {
                flooder.send(&mut rig, (0..75).map(|index| fragment(StreamId(1), tick * 75 + index)));
                rig.run(TICK.as_secs_f64());
                most_links = most_links.max(count::<Link>(&mut rig, relay));
            }
            assert!((1000..1100).contains(&most_links), "{most_links} links in round {round}");
            assert_eq!(
                count::<Participant>(&mut rig, relay),
                4,
                "the flooder and the deaf client are still there"
            );
            assert!(rig.world(relay).resource::<Counters>().packets_received > (round + 1) * 24_000);
            assert_undisturbed(&mut rig, call);
            if round == 1 {
                settled = resident_mib();
            }
        }
        assert_growth_under(8.0, settled);
        rig.wait(3.0, |rig| count::<Link>(rig, relay) <= 4);
    });
}

#[test]
fn one_address_cannot_keep_others_out_with_unfinished_handshakes() {
    let (mut rig, relay) = limited(|limits| limits.handshakes = 40);
    let (link, puppet) = (rig.invite(relay, true), Puppet::new(&mut rig));
    stall_handshakes(&mut rig, relay, puppet, 60);
    start_call(&mut rig, &link);
}

#[test]
fn strangers_cannot_keep_the_invited_out_by_filling_the_relay() {
    let (mut rig, relay) = limited(|limits| limits.connections = 20);
    let (link, puppet) = (rig.invite(relay, true), Puppet::new(&mut rig));
    (0..20).for_each(|_| puppet.dial(&mut rig, &link).forget(&mut rig));
    rig.run(0.5);
    start_call(&mut rig, &link);
}

#[test]
fn guests_who_publish_without_pause_get_nobody_else_disconnected() {
    let (mut rig, relay) = limited(|_| {});
    let link = rig.invite(relay, false);
    let call = start_call(&mut rig, &link);
    let puppet = Puppet::new(&mut rig);
    let guests = ["a", "b", "c", "d", "e"].map(|name| (puppet.join(&mut rig, &link, name), id_of(name)));
    for number in 1..200 {
        for (line, id) in guests {
            for (offset, kind) in [(0, MediaKind::Camera), (1, MediaKind::Screen)] {
                line.say(&mut rig, Control::Unpublish { stream: StreamId(2 * (number - 1) + offset) });
                line.say(&mut rig, Control::Publish(publication(id, 2 * number + offset, kind)));
            }
        }
        rig.run(TICK.as_secs_f64());
    }
    assert_undisturbed(&mut rig, call);
}

#[test]
fn a_viewer_who_joins_a_large_room_stays_within_the_message_limit() {
    let (mut rig, relay) = limited(|_| {});
    let (link, puppet) = (rig.invite(relay, false), Puppet::new(&mut rig));
    for name in (0..220).map(|number| number.to_string()) {
        let line = puppet.knock(&mut rig, &link, &name);
        line.say(&mut rig, Control::Publish(publication(id_of(&name), 1, MediaKind::Camera)));
        line.say(&mut rig, Control::Publish(publication(id_of(&name), 2, MediaKind::Screen)));
        line.forget(&mut rig);
    }
    rig.wait(3.0, |rig| count::<Stream>(rig, relay) == 440);
    let viewer = rig.client_with(link, "viewer", broadband(), no_sources);
    rig.run(2.0);
    assert_eq!(rig.view(viewer).connection, Connection::Connected);
    assert_eq!(count::<Participant>(&mut rig, viewer), 221);
}

#[test]
fn one_client_cannot_take_every_speakers_place() {
    let (mut rig, relay) = limited(|_| {});
    let link = rig.invite(relay, false);
    start_call(&mut rig, &link);
    let eve = Puppet::new(&mut rig).join(&mut rig, &link, "eve");
    (1..=3).for_each(|stream| {
        eve.say(&mut rig, Control::Publish(publication(id_of("eve"), stream, MediaKind::Audio)))
    });
    assert_mentions(&eve.ending(&mut rig, 0.2), "one audio stream");
    rig.run(0.1);
    let world = rig.world(relay);
    assert_eq!(world.query::<&Speakers>().single(world).unwrap().0.len(), 2);
}
