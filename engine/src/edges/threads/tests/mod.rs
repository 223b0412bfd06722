//! Relays with several threads, over real sockets on loopback. They wait for what must happen, and never time it.

#![allow(clippy::unwrap_used)]

#[cfg(all(feature = "browsers", feature = "lab"))]
mod browsers;
mod resets;

use std::time::{Duration, Instant};

use tactus_components::{Decision, Precedents, Ruling, Variants};

use super::*;
use crate::edges::net::Transport;
use crate::edges::net::socket::UdpSocket;
use crate::{Command, *};

const ANY_PORT: SocketAddr = SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 0);

fn options(threads: usize) -> RelayOptions {
    RelayOptions { threads, ..RelayOptions::new(Identity::from_seed(1)) }
}

fn invite(relay: &Relay, room: &str, grant: Grant) -> CallLink {
    Identity::from_seed(1).invite(relay.local_addr(), room, grant, u32::MAX.into())
}

/// A client that speaks, and calls with `hint` in place of its own.
fn call_with(link: &CallLink, hint: Option<Hint>) -> Call {
    let aim = move |app: &mut App| app.world_mut().resource_mut::<Transport>().hint = hint;
    let microphone: Box<dyn AudioSource> = Box::new(TestSound::new(0));
    let options =
        ClientOptions { microphone: Some(microphone), extensions: vec![Arc::new(aim)], ..Default::default() };
    Call::join(link, options).unwrap()
}

fn call_on(thread: u8, link: &CallLink) -> Call {
    call_with(link, Some(Hint::Thread(thread)))
}

#[track_caller]
fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < Duration::from_secs(30), "waited in vain until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Why the call failed, if it did.
fn outcome(call: &Call) -> Option<String> {
    wait_until("it is in or out", || call.view().connection != Connection::Connecting);
    if let Connection::Failed(why) = &call.view().connection { Some(why.clone()) } else { None }
}

fn hears(call: &Call, others: usize) -> bool {
    call.view().remotes.iter().filter(|remote| !remote.audio_buffer.is_zero()).count() == others
}

/// The values of a metric, in the order of its labels.
fn metric(relay: &Relay, name: &str) -> Vec<u64> {
    let page = relay.report().unwrap().to_prometheus();
    let samples =
        page.lines().filter(|line| line.split(['{', ' ']).next() == Some(&format!("tactus_{name}")));
    samples.map(|line| line.rsplit(' ').next().unwrap().parse().unwrap()).collect()
}

/// Returns how many packets each thread has handed over, of those of six rooms of two.
fn spread_rooms(divide: fn(UdpSocket, usize) -> std::io::Result<Vec<UdpSocket>>) -> Vec<u64> {
    let relay = Relay::start_on(divide(UdpSocket::bind(ANY_PORT).unwrap(), 3).unwrap(), options(3)).unwrap();
    let join = |caller: usize| {
        Call::join(&invite(&relay, &format!("{}", caller / 2), Grant::Full), Default::default())
    };
    let calls: Vec<Call> = (0..12).map(|caller| join(caller).unwrap()).collect();
    wait_until("all have met", || calls.iter().all(|call| call.view().remotes.len() == 1));
    assert_eq!((metric(&relay, "rooms"), metric(&relay, "participants")), (vec![6], vec![12]));
    assert_eq!((metric(&relay, "thread_rooms"), metric(&relay, "thread_links")), (vec![2; 3], vec![4; 3]));

    let before = metric(&relay, "thread_handovers_total");
    calls.iter().for_each(|call| call.command(Command::RaiseHand(true)));
    wait_until("all hands are seen", || calls.iter().all(|call| call.view().remotes[0].hand_raised));
    metric(&relay, "thread_handovers_total")
        .iter()
        .zip(before)
        .map(|(after, before)| after - before)
        .collect()
}

#[test]
#[cfg(target_os = "linux")]
fn rooms_are_spread_evenly_and_the_kernel_brings_each_thread_its_own_packets() {
    assert_eq!(spread_rooms(port::divide), [0; 3]);
}

#[test]
fn without_the_kernels_help_the_first_thread_reads_for_all() {
    let handovers = spread_rooms(port::read_by_first);
    assert!(matches!(handovers[..], [first, 0, 0] if first >= 8), "{handovers:?}");
}

#[test]
fn a_room_on_three_threads_is_one_room_to_its_people_and_to_the_operator() {
    let relay = Relay::start(ANY_PORT, options(3)).unwrap();
    let link = invite(&relay, "a", Grant::Full);
    // The first is as a client of the first release, which gives no hint.
    let calls = [call_with(&link, None), call_on(1, &link), call_on(2, &link)];
    let watcher = call_on(2, &invite(&relay, "a", Grant::WatchOnly));
    wait_until("all hear each other", || calls.iter().all(|call| hears(call, 2)) && hears(&watcher, 3));
    let counts =
        ["rooms", "participants", "links", "streams", "thread_links"].map(|name| metric(&relay, name));
    assert_eq!(counts, [vec![1], vec![3], vec![4], vec![3, 0, 0], vec![1, 1, 2]]);
    let people = relay.rooms().unwrap().into_iter().flat_map(|room| room.people);
    assert_eq!(people.map(|person| person.watch_only).collect::<Vec<_>>(), [false, false, false, true]);

    assert!(relay.remove("a", calls[1].view().me.id));
    wait_until("it is out", || outcome(&calls[1]).is_some_and(|why| why.contains("removed")));
    wait_until("it is missed", || calls[0].view().remotes.len() == 1);

    relay.swap(&"probe=off".parse().unwrap()).unwrap();
    assert_eq!(
        relay.with_worlds(|world| world.resource::<Variants>().active(Job::Probe)).unwrap(),
        [Some("off"); 3]
    );
    relay.close_all(tactus_components::CloseCode::Draining, "going");
    wait_until("all are told", || {
        [0, 2].iter().all(|it| calls[*it].view().connection == Connection::Reconnecting)
    });
}

#[test]
fn a_removal_outlasts_its_room_on_every_thread_however_many_there_are() {
    let relay = Relay::start(ANY_PORT, options(2)).unwrap();
    relay.with_worlds(|world| {
        let removal = |id| Ruling { at: Some(1), ..Ruling::on(ParticipantId(id), Decision::Removed) };
        let rooms = (0..1000).filter(|_| world.resource::<ThisThread>().index == 0);
        let past = rooms.map(|id| (id.to_string(), vec![removal(id)])).collect();
        world.resource_mut::<Precedents>().past = past;
    });
    let heard = || relay.with_worlds(|world| world.resource::<Precedents>().elsewhere.len()).unwrap();
    wait_until("the other thread has heard of all", || heard() == [0, 1000]);
}

#[test]
fn limits_count_the_clients_of_every_thread_and_no_trunk_between_them() {
    let limits: [(&str, fn(&mut Limits)); 3] = [
        ("connections = 2", |limits| limits.connections = 2),
        ("connections_per_address = 2", |limits| limits.connections_per_address = 2),
        ("participants_per_room = 2", |limits| limits.participants_per_room = 2),
    ];
    for (name, limit) in limits {
        let mut options = options(3);
        limit(&mut options.limits);
        let relay = Relay::start(ANY_PORT, options).unwrap();
        let link = invite(&relay, "a", Grant::Full);
        let [first, second] = [0, 1].map(|thread| call_on(thread, &link));
        wait_until("they hear each other", || hears(&first, 1) && hears(&second, 1));
        assert!(outcome(&call_on(2, &link)).is_some_and(|why| why.contains(name)), "{name}");
        drop(second);
        wait_until("its place is free", || outcome(&call_on(2, &link)).is_none());
    }
}

#[test]
#[cfg(feature = "lab")]
fn a_relay_outlives_a_variant_that_panics_and_closes_the_room_at_fault() {
    let fragile = crate::core::panics::tests::shun_bad_room;
    let mut options = options(2);
    options
        .extensions
        .push(Arc::new(move |app: &mut App| _ = app.add_variant(Job::Probe, "fragile", fragile)));
    options.choices.push("probe=fragile".parse().unwrap());
    let relay = Relay::start(ANY_PORT, options).unwrap();
    let good = [1, 1, 0].map(|thread| call_on(thread, &invite(&relay, "good", Grant::Full)));
    let bad = call_on(1, &invite(&relay, "bad", Grant::Full));
    wait_until("it is closed", || outcome(&bad).is_some_and(|why| why.contains("closed this room")));
    wait_until("the others hear each other", || good.iter().all(|call| hears(call, 2)));
    assert_eq!((metric(&relay, "panic_rooms_closed_total"), metric(&relay, "rooms")), (vec![1], vec![1]));
    assert!(matches!(metric(&relay, "panics_total")[..], [4..=6]));
}

#[test]
fn a_second_relay_cannot_share_the_port() {
    let relay = Relay::start(ANY_PORT, options(2)).unwrap();
    let second = Relay::start(relay.local_addr(), options(2)).map(drop);
    assert!(second.is_err_and(|error| error.to_string().contains("already in use")));
    for threads in [0, MAX_THREADS + 1] {
        assert!(matches!(Relay::start(ANY_PORT, options(threads)), Err(StartError::Threads(_))));
    }
}
