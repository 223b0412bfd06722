//! A node's heap, in bytes, after many have come and gone and late in a long call.
//!
//! A node is weighed by ending it: its heap is what a counting allocator then gets back. So each figure
//! takes a run of its own, and runs of one seed begin alike. The ignored tests are the benchmark:
//!
//!     ./run test --lib heap -- --ignored --nocapture

use std::sync::Arc;

use allocation_counter::measure;
use tactus_components::{CloseCode, Control, Demand, Estimate, Link, MediaKind, Publication, StreamId, TICK};

use super::puppet::{Line, Puppet, id_of, keyframe, publication, shout};
use super::*;
use crate::lab::model;
use crate::{AddVariant, Bitrate, Choice, Command, Job, LayerId};

/// So many come at once from one new address, to rooms of four.
const PARTY: usize = 40;

/// What is in flight in a call, and the room that queues have kept from their fullest moment, vary by this many bytes.
const CALL_SLACK: i64 = 200 * 1024;

fn weigh(rig: &mut Rig, host: HostId) -> i64 {
    -measure(|| rig.kill(host)).bytes_current
}

/// Fails if `run` loses memory for good, which weighing would miss. Bevy keeps some labels for ever.
fn without_leaks<T>(run: impl FnOnce() -> T) -> T {
    let mut result = None;
    let lost = measure(|| result = Some(run())).bytes_current;
    assert!(lost < 32 * 1024, "{lost} bytes were never freed");
    result.unwrap()
}

/// A puppet sends no feedback, and so would be sent no video.
fn assume_ample_room(mut links: Query<&mut Estimate>) {
    links.iter_mut().for_each(|mut estimate| estimate.rate = Bitrate::kbps(5000));
}

/// They stay until each has seen and heard the others. Then one in each room vanishes, and the rest say goodbye.
fn hold_party(rig: &mut Rig, relay: HostId, first: usize) {
    let puppet = Puppet::new(rig);
    let enter = |number: usize| {
        let room = if number < first + 4 { "lobby".to_owned() } else { (number / 4).to_string() };
        let (name, link) = (number.to_string(), invite(rig, relay, &room, Grant::Full));
        let line = puppet.knock(rig, &link, &name);
        line.say(rig, Control::Publish(publication(id_of(&name), 1, MediaKind::Audio)));
        line.say(rig, Control::Publish(publication(id_of(&name), 2, MediaKind::Camera)));
        line
    };
    let lines: Vec<Line> = (first..first + PARTY).map(enter).collect();
    // The lobby also has the streams of those who have vanished.
    let ids: Vec<_> = (first..first + PARTY).map(|number| id_of(&number.to_string())).collect();
    let is_live = |publication: &&Publication| ids.contains(&publication.participant);
    rig.wait(2.0, |rig| lines.iter().all(|line| line.publications(rig).iter().filter(is_live).count() == 6));
    for line in &lines {
        for publication in line.publications(rig) {
            let demand = Demand { layer: Some(LayerId::BASE), ..Demand::default() };
            line.say(rig, Control::Demand { stream: publication.stream, demand });
        }
    }
    let mut tick = 0;
    rig.wait(2.0, |rig| {
        lines.iter().for_each(|it| it.send(rig, [shout(StreamId(1), tick), keyframe(StreamId(2), tick)]));
        tick += 1;
        lines.iter().all(|line| {
            let media = &line.heard(rig).media;
            [false, true]
                .iter()
                .all(|is_video| media.iter().any(|(_, it)| it.fragment.is_some() == *is_video))
        })
    });
    for line in lines.chunks(4).flat_map(|room| &room[1..]) {
        line.with_outbox(rig, |outbox| outbox.close(CloseCode::Left, "goodbye"));
    }
    rig.run(2.0 * TICK.as_secs_f64());
    rig.kill(puppet.0);
    rig.run(1.0);
}

/// The relay's heap once all have gone but one, who keeps the lobby open throughout.
fn after_joins(joins: usize) -> i64 {
    without_leaks(|| {
        let mut rig = Rig::new(1);
        let relay = rig.relay_with(|options| {
            options
                .extensions
                .push(Arc::new(|app| _ = app.add_variant(Job::Estimate, "ample", assume_ample_room)));
            options.choices = vec![Choice::new(Job::Estimate, "ample"), Choice::new(Job::Probe, "off")];
        });
        let lobby = invite(&rig, relay, "lobby", Grant::Full);
        Puppet::new(&mut rig).join(&mut rig, &lobby, "keeper").forget(&mut rig);
        let at_start = entities(&mut rig, relay);
        (0..joins).step_by(PARTY).for_each(|first| hold_party(&mut rig, relay, first));
        rig.wait(12.0, |rig| count::<Link>(rig, relay) == 1);
        assert_eq!(entities(&mut rig, relay), at_start);
        weigh(&mut rig, relay)
    })
}

/// The heaps of the relay and of Ann, in the middle of her encrypted call with Bob on lossy links. Their
/// cameras and voices last throughout. In each `round` Bob writes, shares his screen and has an outage, and a guest looks in.
fn after_rounds(rounds: u32, round: f64) -> [i64; 2] {
    without_leaks(|| {
        let (mut rig, relay) = limited(|_| {});
        let link = Conditions { loss: 0.02, ..Conditions::new(1000, 30) };
        let [ann, bob] = ["ann", "bob"].map(|name| rig.client(relay, name, link));
        let guest = rig.client(relay, "guest", link);
        for _ in 0..rounds {
            rig.restart(guest);
            rig.command(bob, Command::Chat("Can you see my screen?".to_owned()));
            rig.command(bob, Command::Screen(Some(model::screen(false))));
            rig.run(round * 0.25);
            rig.command(bob, Command::Screen(None));
            rig.command(guest, Command::Leave);
            rig.uplink(bob).out_until = rig.now() + 25 * TICK;
            rig.run(round * 0.75);
        }
        assert!(rig.height(ann, "bob") > 0 && rig.height(bob, "ann") > 0);
        assert_eq!(rig.view(ann).chat.len(), rounds as usize);
        [relay, ann].map(|host| weigh(&mut rig, host))
    })
}

#[track_caller]
fn assert_flat(early: i64, late: i64, slack: i64) {
    println!("from {early} to {late} bytes");
    assert!((100_000..20_000_000).contains(&early) && (late - early).abs() <= slack);
}

#[test]
fn a_relays_heap_is_the_same_after_three_times_as_many_joins_and_leaves() {
    assert_flat(after_joins(400), after_joins(1200), 8 * 1024);
}

#[test]
fn no_heap_grows_during_a_call() {
    for (early, late) in after_rounds(2, 10.0).into_iter().zip(after_rounds(6, 10.0)) {
        assert_flat(early, late, CALL_SLACK);
    }
}

#[test]
#[ignore = "a benchmark"]
fn over_ten_thousand_joins_and_leaves() {
    let heaps = [1000, 3000, 10_000].map(|joins| (joins, after_joins(joins)));
    heaps.iter().for_each(|(joins, relay)| println!("after {joins} joins: the relay {relay} bytes"));
    assert_flat(heaps[0].1, heaps[2].1, 32 * 1024);
}

#[test]
#[ignore = "a benchmark"]
fn over_two_hours_of_a_call() {
    let heaps = [10, 30, 120].map(|minutes| (minutes, after_rounds(minutes, 60.0)));
    for (minutes, [relay, client]) in heaps {
        println!("after {minutes} minutes: the relay {relay} bytes, and a client {client}");
    }
    heaps[0].1.into_iter().zip(heaps[2].1).for_each(|(early, late)| assert_flat(early, late, CALL_SLACK));
}
