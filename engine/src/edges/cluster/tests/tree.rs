//! One room on many relays.

use tactus_components::{Control, Counters, DropReason, Inbound, MediaKind, Outbox, Stream, Subscribers};

use super::gaps::{Gaps, listen};
use super::*;
use crate::Command;
use crate::core::steps::{AddSteps, Step};

/// The first relay has the sender, and each other a viewer.
struct Talk {
    mesh: Mesh,
    sender: HostId,
    viewers: Vec<HostId>,
}

impl Talk {
    fn new(mut mesh: Mesh) -> Self {
        let mut join = |relay: HostId, sends: bool| {
            mesh.rig.client_with(mesh.rig.invite(relay, true), "someone", path(10, 0.0), move |options| {
                listen(options);
                options.camera = None;
                options.microphone.take_if(|_| !sends);
            })
        };
        let sender = join(mesh.relays[0], true);
        let viewers: Vec<_> = mesh.relays[1..].iter().map(|relay| join(*relay, false)).collect();
        let participant = mesh.rig.view(sender).me.id;
        for viewer in &viewers {
            mesh.rig.command(
                *viewer,
                Command::Show { participant, kind: MediaKind::Camera, height: 180, pinned: false },
            );
        }
        mesh.run(2);
        mesh.rig.command(sender, Command::Camera(Some(crate::lab::model::camera())));
        Self { mesh, sender, viewers }
    }

    fn gaps(&self, relays: impl IntoIterator<Item = usize>) -> Gaps {
        Gaps::between(relays.into_iter().map(|relay| (self.viewers[relay - 1], self.sender)))
    }

    /// To how many other relays one sends the stream of this kind.
    fn copies(&mut self, relay: usize, kind: MediaKind) -> usize {
        let Some(node) = self.mesh.rig.node(self.mesh.relays[relay]) else { return 0 };
        let world = node.world_mut();
        let mut streams = world.query_filtered::<(&Stream, &Subscribers), With<Inbound>>();
        let subscriptions =
            streams.iter(world).filter(|(it, _)| it.kind == kind).flat_map(|(_, all)| all.iter());
        let links = subscriptions.filter_map(|it| world.get::<tactus_components::Over>(it));
        links.filter(|link| world.get::<Peer>(link.0) == Some(&Peer::Trunk)).count()
    }

    /// Those of each relay, which must be the same for picture and sound.
    #[track_caller]
    fn fan_out(&mut self) -> Vec<usize> {
        let [picture, sound] = [MediaKind::Camera, MediaKind::Audio].map(|kind| {
            (0..self.mesh.relays.len()).map(|relay| self.copies(relay, kind)).collect::<Vec<_>>()
        });
        assert_eq!(picture, sound);
        picture
    }

    fn counters(&mut self, relay: usize) -> Counters {
        self.mesh.rig.world(self.mesh.relays[relay]).resource::<Counters>().clone()
    }
}

#[test]
fn no_relay_sends_a_stream_to_more_than_six_and_the_tree_mends_when_one_dies() {
    let mut talk = Talk::new(Mesh::new(16));
    let mut gaps = talk.gaps(1..16);
    for _ in 0..20 {
        gaps.step(&mut talk.mesh);
        assert!(talk.copies(0, MediaKind::Camera) <= 6);
    }
    assert_eq!(talk.fan_out(), [6, 6, 3, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0]);
    gaps.longest();
    let before = [0, 15].map(|relay| talk.counters(relay));
    gaps.run(&mut talk.mesh, 1);
    assert!(matches!(gaps.longest(), [40..=120, 0..=120]));
    let [first, last] = [0, 15].map(|relay| talk.counters(relay));
    let coded = (first.packets_received - before[0].packets_received) as f64;
    let copies =
        [first.packets_sent - before[0].packets_sent, last.packets_received - before[1].packets_received];
    assert_eq!(copies.map(|it| (it as f64 / coded).round()), [6.0, 1.0]);
    assert_eq!(last.dropped(DropReason::Duplicate), 0);

    talk.mesh.rig.kill(talk.mesh.relays[1]);
    gaps.run(&mut talk.mesh, 3);
    let (orphans, others) = (&talk.viewers[6..12], [&talk.viewers[1..6], &talk.viewers[12..]].concat());
    let longest = [gaps.longest_of(orphans), gaps.longest_of(&others)];
    assert!(matches!(longest, [[800..=2000, 0..=1200], [40..=200, 0..=200]]), "{longest:?}");
    // The dead relay's trunk has not timed out yet.
    assert_eq!(talk.fan_out()[..5], [7, 0, 6, 2, 0]);
}

#[test]
fn a_parent_whose_last_client_leaves_feeds_the_others_until_they_have_another() {
    let mut talk = Talk::new(Mesh::new(10));
    let mut gaps = talk.gaps(2..10);
    gaps.run(&mut talk.mesh, 2);
    assert_eq!(talk.fan_out()[..3], [6, 3, 0]);
    gaps.longest();
    talk.mesh.rig.command(talk.viewers[0], Command::Leave);
    gaps.run(&mut talk.mesh, 3);
    let longest = gaps.longest();
    assert!(matches!(longest, [40..=200, 0..=200]), "{longest:?}");
    assert_eq!((&talk.fan_out()[..3], talk.mesh.trunk_rates(1).len()), (&[6, 0, 2][..], 0));
}

#[test]
fn a_sender_whose_relay_drains_takes_the_tree_along() {
    let mut talk = Talk::new(Mesh::new(10));
    let mut gaps = talk.gaps(1..10);
    gaps.run(&mut talk.mesh, 2);
    gaps.longest();
    talk.mesh.has_drained(0);
    gaps.run(&mut talk.mesh, 5);
    let longest = gaps.longest();
    assert!(matches!(longest, [40..=200, 0..=200]) && talk.mesh.has_drained(0), "{longest:?}");
    let (home, fan_out) = (talk.mesh.relay_of(talk.sender), talk.fan_out());
    assert_eq!((fan_out[home], fan_out.iter().sum()), (6, 8), "{fan_out:?}");
}

#[test]
fn a_stream_that_the_parent_lacks_is_taken_from_the_senders_relay() {
    let mut mesh = Mesh::new(9);
    mesh.rig.network.add_path(mesh.relays[0], mesh.relays[1], path(0, 1.0));
    let mut talk = Talk::new(mesh);
    let mut gaps = talk.gaps(2..9);
    gaps.run(&mut talk.mesh, 2);
    gaps.longest();
    gaps.run(&mut talk.mesh, 1);
    assert!(matches!(gaps.longest(), [40..=120, 0..=120]));
    assert_eq!(talk.fan_out()[..2], [7, 0]);
}

#[test]
fn a_room_is_a_full_mesh_where_a_relay_of_the_first_release_takes_part() {
    fn say_nothing_of_trees(mut outboxes: Query<&mut Outbox>) {
        let is_new = |it: &Control| {
            matches!(it, Control::Branch { .. } | Control::Fetch { .. } | Control::Release { .. })
        };
        outboxes.iter_mut().for_each(|mut it| it.control.retain(|it| !is_new(it)));
    }
    let mut mesh = Mesh::new(1);
    mesh.add_relay_with(None, |options| {
        options.extensions.push(Arc::new(|app| _ = app.on_tick(Step::Pace, say_nothing_of_trees)));
    });
    (0..8).for_each(|_| mesh.add_relay(None));
    let mut talk = Talk::new(mesh);
    let mut gaps = talk.gaps(1..10);
    gaps.run(&mut talk.mesh, 3);
    gaps.longest();
    gaps.run(&mut talk.mesh, 1);
    assert!(matches!(gaps.longest(), [40..=120, 0..=120]));
    assert_eq!(talk.fan_out(), [9, 0, 0, 0, 0, 0, 0, 0, 0, 0]);
}
