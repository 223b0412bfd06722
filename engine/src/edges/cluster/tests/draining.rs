//! Calls that move off a relay which is shutting down.

use tactus_components::{CloseCode, Control, Downlink, Estimate, Inbox, Outbox, RelayAddress};

use super::gaps::{Gaps, listen};
use super::*;
use crate::core::node::Node;
use crate::core::steps::{AddSteps, Step};
use crate::{Command, MediaKind, Secret};

impl Mesh {
    /// Begins a relay's drain, and says whether its calls have moved.
    pub(super) fn has_drained(&mut self, relay: usize) -> bool {
        self.rig.act(self.relays[relay], Node::move_calls).unwrap()
    }

    /// Drains a relay and starts it again, as its program would. Gives the seconds that the drain took.
    fn restart(&mut self, relay: usize, gaps: &mut Gaps) -> f64 {
        let (host, began) = (self.relays[relay], self.rig.now());
        while !self.has_drained(relay) {
            gaps.step(self);
            assert!(self.rig.now() - began < Duration::from_secs(20));
        }
        let took = (self.rig.now() - began).as_secs_f64();
        self.rig.act(host, |node| node.close_all(CloseCode::Draining, "shutting down"));
        gaps.step(self);
        let (address, id) = (self.rig.address(host), self.rig.world(host).resource::<Cluster>().id() + 100);
        self.directories.lock().unwrap().retain(|it| it.own.borrow().address != address);
        self.rig.restart(host);
        self.announce(host, id);
        gaps.step(self);
        took
    }

    /// People who all see each other at 360p, each on their relay and behind their link.
    fn meeting(&mut self, room: &str, people: &[(usize, Conditions)]) -> Vec<(HostId, HostId)> {
        let join = |&(relay, link): &(usize, Conditions)| {
            let call = self.rig.identity.invite(
                self.rig.address(self.relays[relay]),
                room,
                Grant::Full,
                u64::from(u32::MAX),
            );
            self.rig.client_with(call.with_secret(Secret::from_bytes([7; 32])), "someone", link, listen)
        };
        let people: Vec<_> = people.iter().map(join).collect();
        let pairs = people.iter().flat_map(|viewer| people.iter().map(move |sender| (*viewer, *sender)));
        let pairs: Vec<_> = pairs.filter(|(viewer, sender)| viewer != sender).collect();
        for &(viewer, sender) in &pairs {
            let participant = self.rig.view(sender).me.id;
            self.rig.command(
                viewer,
                Command::Show { participant, kind: MediaKind::Camera, height: 360, pinned: false },
            );
        }
        pairs
    }
}

#[test]
fn three_relays_restart_in_turn_and_nobody_has_a_gap_of_half_a_second() {
    let mut mesh = Mesh::new(3);
    for (from, to) in [(0, 1), (0, 2), (1, 2)] {
        mesh.rig.network.add_path(mesh.relays[from], mesh.relays[to], path(15, 0.0));
    }
    let (near, far) = (Conditions::new(20_000, 10), Conditions::new(5000, 70));
    let (narrow, lossy) =
        (Conditions::new(1200, 25), Conditions { loss: 0.02, ..Conditions::new(10_000, 25) });
    let mut pairs = mesh.meeting("spread", &[(0, near), (1, far), (2, lossy)]);
    pairs.extend(mesh.meeting("together", &[(0, near), (0, narrow), (0, far)]));
    let mut gaps = Gaps::between(pairs.clone());
    gaps.run(&mut mesh, 5);
    gaps.longest();
    for relay in 0..3 {
        let took = mesh.restart(relay, &mut gaps);
        let longest = gaps.longest();
        assert!(
            (1.0..6.0).contains(&took) && matches!(longest, [40..=500, 0..=500]),
            "{took} s, {longest:?} ms"
        );
    }
    gaps.run(&mut mesh, 4);
    let longest = gaps.longest();
    assert!(matches!(longest, [40..=500, 0..=500]), "{longest:?} ms");
    for (viewer, _) in pairs {
        let view = mesh.rig.view(viewer);
        let errors: Vec<_> =
            view.remotes.iter().map(|it| it.camera.as_ref().unwrap().decode_errors).collect();
        assert_eq!((view.connection, errors, view.notices), (Connection::Connected, vec![0; 2], vec![]));
    }
}

#[test]
fn a_move_keeps_who_is_muted_the_lock_and_the_chat() {
    let mut mesh = Mesh::new(3);
    let [ann, bob] =
        [("ann", Grant::Moderator), ("bob", Grant::Full)].map(|(name, grant)| mesh.enter(0, name, grant));
    let cat = mesh.enter(1, "cat", Grant::Full);
    mesh.run(1);
    mesh.rig.command(ann, Command::Lock(true));
    mesh.rig.command(bob, Command::Mute(true));
    mesh.rig.command(bob, Command::RaiseHand(true));
    mesh.run(1);
    mesh.has_drained(0);
    for tick in 0..150 {
        mesh.share_news();
        mesh.rig.run(0.02);
        if tick == 25 {
            mesh.rig.command(bob, Command::Chat("hello".to_owned()));
        }
        for viewer in [ann, cat] {
            let seen = mesh.rig.remote(viewer, "bob").unwrap();
            assert!(seen.muted && seen.hand_raised && mesh.rig.view(viewer).locked, "on tick {tick}");
        }
    }
    assert!(mesh.has_drained(0));
    assert_eq!([ann, bob, cat].map(|it| (mesh.relay_of(it), mesh.rig.view(it).chat.len())), [(1, 1); 3]);
}

#[test]
fn a_client_that_cannot_move_is_carried_to_the_end_and_not_waited_for() {
    fn ignore_moves(mut inboxes: Query<&mut Inbox>) {
        inboxes.iter_mut().for_each(|mut it| it.control.retain(|it| !matches!(it, Control::Move { .. })));
    }
    let mut mesh = Mesh::new(2);
    let old = mesh.rig.client_with(mesh.rig.invite(mesh.relays[0], true), "old", path(10, 0.0), |options| {
        options.extensions.push(Arc::new(|app| _ = app.on_tick(Step::ReceiveQuic, ignore_moves)));
    });
    mesh.run(1);
    let took = mesh.restart(0, &mut Gaps::between([]));
    assert!((0.5..0.8).contains(&took), "{took}");
    mesh.run(1);
    assert_eq!(mesh.relay_of(old), 1);
}

#[test]
fn a_drain_ends_when_a_client_can_reach_no_other_relay() {
    let mut mesh = Mesh::new(2);
    let ann = mesh.enter(0, "ann", Grant::Full);
    mesh.rig.network.add_path(ann, mesh.relays[1], path(0, 1.0));
    mesh.run(1);
    let took = mesh.restart(0, &mut Gaps::between([]));
    assert!((10.0..10.3).contains(&took), "{took}");
    mesh.run(3);
    assert_eq!(mesh.relay_of(ann), 0);
}

#[test]
fn the_last_relay_has_nowhere_to_move_calls_and_does_not_wait() {
    let mut mesh = Mesh::new(2);
    mesh.enter(0, "ann", Grant::Full);
    mesh.has_drained(1);
    mesh.run(1);
    assert!(mesh.restart(0, &mut Gaps::between([])) < 0.2);
}

#[test]
fn a_client_that_moves_unasked_loses_its_old_link_at_once() {
    let mut mesh = Mesh::new(2);
    let eve = mesh.enter(0, "eve", Grant::Full);
    mesh.enter(1, "bob", Grant::Full);
    mesh.run(1);
    let (address, pin) = (mesh.rig.address(mesh.relays[1]).to_string(), mesh.rig.identity.pin().to_string());
    let downlink = Downlink { estimate: Estimate::START, videos: 0 };
    // Her relay is not draining, and knows nothing of this.
    let order = Control::Move { relays: vec![RelayAddress { address, pin }], downlink };
    let world = mesh.rig.world(mesh.relays[0]);
    let mut links = world.query::<(&Peer, &mut Outbox)>();
    links.iter_mut(world).find(|(peer, _)| **peer != Peer::Trunk).unwrap().1.control.push(order);
    mesh.rig.run(0.5);
    assert_eq!(mesh.relay_of(eve), 1);
    assert!(links.iter(mesh.rig.world(mesh.relays[0])).all(|(peer, _)| *peer == Peer::Trunk));
}
