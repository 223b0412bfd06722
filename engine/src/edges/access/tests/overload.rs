//! A relay whose processor or socket is full.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use tactus_components::{TOO_BUSY, Workload};

use super::puppet::Puppet;
use super::*;
use crate::RelayOptions;
use crate::core::node::Node;
use crate::edges::net::Packet;
use crate::edges::platform::{Edge, Socket};

/// Counts sends, and has no room for one in each `full_every`.
struct Watched {
    inner: Arc<dyn Socket>,
    sends: Arc<AtomicUsize>,
    full_every: usize,
}

impl Socket for Watched {
    fn send(&self, transmit: &quinn_udp::Transmit) -> io::Result<()> {
        if (self.sends.fetch_add(1, Relaxed) + 1).is_multiple_of(self.full_every) {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        self.inner.send(transmit)
    }
}

fn watched_relay(full_every: usize) -> (Rig, HostId, Arc<AtomicUsize>) {
    let ((mut rig, relay), sends) = (limited(|_| {}), Arc::<AtomicUsize>::default());
    let options = RelayOptions::new(rig.identity.clone());
    let boot = |edge: Edge| {
        let socket = Arc::new(Watched { inner: edge.socket.clone(), sends: sends.clone(), full_every });
        Node::relay(options, Edge { socket, ..edge })
    };
    rig.start(relay, boot).unwrap();
    (rig, relay, sends)
}

#[test]
fn a_batch_that_the_socket_has_no_room_for_is_sent_a_moment_later() {
    let (mut rig, relay, sends) = watched_relay(20);
    let link = rig.invite(relay, false);
    let call = start_call(&mut rig, &link);
    rig.run(3.0);
    assert_undisturbed(&mut rig, call);
    assert!(sends.load(Relaxed) > 400);
    assert_eq!(dropped(&mut rig, relay, DropReason::Socket), 0);
    assert_eq!(rig.world(relay).resource::<Counters>().nacks_received, 0);
}

#[test]
fn a_packet_from_port_0_gets_no_answer() {
    let (mut rig, relay, sends) = watched_relay(usize::MAX);
    // It looks like one of a connection that the relay has forgotten, which earns a stateless reset.
    let answers = [0, 4000].map(|port| {
        let from = std::net::SocketAddr::from(([10, 9, 9, 9], port));
        let packet =
            Packet { at: Default::default(), from, to: None, ecn: None, data: [0x40; 100][..].into() };
        rig.world(relay).resource_mut::<crate::edges::net::Arriving>().push(packet);
        rig.run(0.1);
        sends.swap(0, Relaxed)
    });
    assert_eq!((answers, dropped(&mut rig, relay, DropReason::Malformed)), ([0, 1], 1));
}

#[test]
fn empty_pieces_count_against_a_clients_limit() {
    let (mut rig, relay) = limited(|limits| limits.datagrams_per_second = 100);
    let (link, puppet) = (rig.invite(relay, false), Puppet::new(&mut rig));
    let eve = puppet.join(&mut rig, &link, "eve");
    let mut quic = rig.world(puppet.0).get_mut::<crate::edges::net::Quic>(eve.link).unwrap();
    (0..300).for_each(|_| quic.connection.datagrams().send(vec![0x91, 0, 0, 0, 0].into(), false).unwrap());
    eve.send(&mut rig, []);
    assert_mentions(&eve.ending(&mut rig, 1.5), "datagrams_per_second");
}

#[test]
fn a_busy_relay_carries_a_meeting_as_well_in_far_fewer_sends() {
    let (mut rig, relay, sends) = watched_relay(usize::MAX);
    let link = rig.invite(relay, false);
    let call = start_call(&mut rig, &link);
    let cat = rig.client_with(link, "cat", broadband(), |_| {});
    rig.wait(10.0, |rig| rig.height(cat, "ann") == 720 && rig.height(call[0], "cat") == 720);
    let [quiet, busy] = [0.1, 0.8].map(|workload| {
        rig.world(relay).insert_resource(Workload(workload));
        rig.run(3.0);
        sends.store(0, Relaxed);
        rig.run(2.0);
        sends.load(Relaxed) / 6
    });
    assert_undisturbed(&mut rig, call);
    assert!((40..=75).contains(&busy) && busy < quiet * 2 / 3, "{busy} a second for each link, from {quiet}");
}

#[test]
fn a_full_relay_turns_newcomers_away_but_takes_back_someone_who_was_in_a_call() {
    let (mut rig, relay) = limited(|_| {});
    let (link, puppet) = (rig.invite(relay, false), Puppet::new(&mut rig));
    let ann = enter(&mut rig, &link, "ann");
    puppet.join(&mut rig, &link, "without a pass");
    rig.world(relay).insert_resource(Workload(0.95));
    rig.run(3.0);
    assert_mentions(&puppet.knock(&mut rig, &link, "late").ending(&mut rig, 0.5), TOO_BUSY);
    puppet.join(&mut rig, &link, "without a pass");

    rig.network.block_udp(ann, true);
    rig.wait(10.0, |rig| rig.view(ann).connection != Connection::Connected);
    rig.network.block_udp(ann, false);
    rig.wait(6.0, |rig| rig.view(ann).connection == Connection::Connected);

    rig.world(relay).insert_resource(Workload(0.5));
    rig.run(1.0);
    puppet.join(&mut rig, &link, "later");
}

#[test]
fn the_room_that_overloads_a_relay_is_shed_and_the_others_are_not() {
    let (mut rig, relay) = limited(|_| {});
    let (link, crowded) = (rig.invite(relay, false), invite(&rig, relay, "crowded", Grant::Full));
    let call = start_call(&mut rig, &link);
    rig.client_with(crowded.clone(), "star", broadband(), |_| {});
    for number in 0..20 {
        let fan = enter(&mut rig, &crowded, &format!("fan-{number}"));
        if number == 19 {
            rig.wait(10.0, |rig| rig.height(fan, "star") == 720);
        }
    }
    // The processor is full at 3000 packets a second, about half of what is asked for.
    let (mut last, mut workload) = (rig.world(relay).resource::<Counters>().packets_sent, 0.0);
    for _ in 0..40 {
        rig.run(0.2);
        let sent = rig.world(relay).resource::<Counters>().packets_sent;
        workload = (sent - std::mem::replace(&mut last, sent)) as f32 / 600.0;
        rig.world(relay).insert_resource(Workload(workload.min(1.0)));
    }
    assert!((0.4..1.1).contains(&workload), "{workload}");
    assert_undisturbed(&mut rig, call);
}
