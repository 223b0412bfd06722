//! Clusters in virtual time. The test carries the announcements that NATS would.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use tactus_components::{Peer, Traffic};

use super::*;
use crate::edges::session::Membership;
use crate::lab::{Conditions, HostId, Rig};
use crate::{Connection, Grant, Identity, RelayOptions};

mod draining;
mod gaps;
mod moderation;
mod referrals;
mod tree;

struct Mesh {
    rig: Rig,
    relays: Vec<HostId>,
    directories: Arc<Mutex<Vec<Directory>>>,
}

impl Mesh {
    fn new(relays: usize) -> Self {
        let mut mesh = Self { rig: Rig::new(9), relays: Vec::new(), directories: Arc::default() };
        (0..relays).for_each(|_| mesh.add_relay(None));
        mesh
    }

    /// With `cluster_identity` it signs for the cluster with another key.
    fn add_relay(&mut self, cluster_identity: Option<Identity>) {
        self.add_relay_with(cluster_identity, |_| {});
    }

    fn add_relay_with(&mut self, cluster_identity: Option<Identity>, adjust: fn(&mut RelayOptions)) {
        let (id, directories) = (self.relays.len() as u64 + 1, Arc::clone(&self.directories));
        let relay = self.rig.relay_with(move |options| {
            let identity = cluster_identity.as_ref().unwrap_or(&options.identity);
            let (cluster, directory) = Cluster::new(identity, id, ([0, 0, 0, 0], 0).into());
            directories.lock().unwrap().push(directory);
            options.joined = Some(cluster);
            adjust(options);
        });
        self.announce(relay, id);
        self.relays.push(relay);
    }

    fn announce(&mut self, relay: HostId, id: u64) {
        let (address, pin) = (self.rig.address(relay), self.rig.identity.pin());
        self.rig.world(relay).resource::<Cluster>().own.send_replace(Announcement::new(id, address, pin));
    }

    /// Which relay a client is connected to.
    #[track_caller]
    fn relay_of(&mut self, client: HostId) -> usize {
        let route = self.rig.view(client).network.route.unwrap();
        self.relays.iter().position(|it| self.rig.address(*it).to_string() == route.address).unwrap()
    }

    fn client(&mut self, relay: usize, name: &str) -> HostId {
        self.rig.client(self.relays[relay], name, path(10, 0.0))
    }

    fn viewer(&mut self, relay: usize) -> HostId {
        let link = self.rig.invite(self.relays[relay], true);
        self.rig.client_with(link, "viewer", path(10, 0.0), |options| {
            (options.camera, options.microphone) = (None, None)
        })
    }

    fn share_news(&self) {
        let directories = self.directories.lock().unwrap();
        let all: Vec<Announcement> = directories.iter().map(|it| it.own.borrow().clone()).collect();
        for directory in directories.iter() {
            directory
                .news
                .send_replace(all.iter().filter(|it| it.id != directory.own.borrow().id).cloned().collect());
        }
    }

    fn run(&mut self, seconds: u32) {
        for _ in 0..seconds * 5 {
            self.share_news();
            self.rig.run(0.2);
        }
    }

    /// The kbit/s that a relay sends on each of its trunks, padding aside.
    fn trunk_rates(&mut self, relay: usize) -> Vec<u64> {
        let world = self.rig.world(self.relays[relay]);
        let now = world.resource::<Clock>().now();
        let mut links = world.query::<(&Peer, &Traffic)>();
        let trunks = links.iter(world).filter(|(peer, _)| **peer == Peer::Trunk);
        trunks
            .map(|(_, traffic)| (traffic.sent.meter.rate(now) - traffic.padding.rate(now)).as_bps() / 1000)
            .collect()
    }

    fn freezes(&mut self, viewer: HostId, name: &str) -> u64 {
        self.rig.remote(viewer, name).unwrap().camera.unwrap().freezes
    }
}

fn path(delay_ms: u64, loss: f64) -> Conditions {
    Conditions { delay: Duration::from_millis(delay_ms), loss, ..Conditions::default() }
}

#[test]
fn a_stream_crosses_a_trunk_once_with_only_the_layers_that_are_watched() {
    let mut mesh = Mesh::new(2);
    mesh.client(0, "a");
    let near = mesh.viewer(0);
    let far = mesh.viewer(1);
    mesh.run(4);
    assert_eq!([near, far].map(|viewer| mesh.rig.height(viewer, "a")), [720, 720]);
    let for_one = mesh.trunk_rates(0);
    let crowd = [(); 4].map(|()| mesh.viewer(1));
    mesh.run(4);
    assert_eq!(crowd.map(|viewer| mesh.rig.height(viewer, "a")), [720; 4]);
    for rates in [for_one, mesh.trunk_rates(0)] {
        assert!(matches!(rates[..], [2400..=3100]), "{rates:?}");
    }
    assert!(matches!(mesh.trunk_rates(1)[..], [0..=5]));

    let participant = mesh.rig.remote(far, "a").unwrap().id;
    for viewer in crowd.into_iter().chain([far]) {
        mesh.rig.command(
            viewer,
            crate::Command::Show { participant, kind: crate::MediaKind::Camera, height: 180, pinned: false },
        );
    }
    mesh.run(3);
    assert!(matches!(mesh.trunk_rates(0)[..], [300..=480]), "{:?}", mesh.trunk_rates(0));
    assert_eq!([near, far].map(|viewer| mesh.rig.height(viewer, "a")), [720, 180]);
}

#[test]
fn the_people_of_a_dead_relay_come_back_through_another() {
    let mut mesh = Mesh::new(3);
    let [a, b, c] = [(0, "a"), (1, "b"), (2, "c")].map(|(relay, name)| mesh.client(relay, name));
    mesh.run(4);
    let pairs = [(a, "b"), (a, "c"), (b, "a"), (b, "c"), (c, "a"), (c, "b")];
    assert_eq!(pairs.map(|(viewer, name)| mesh.rig.height(viewer, name)), [720; 6]);
    let before = [mesh.freezes(a, "b"), mesh.freezes(b, "a")];

    mesh.rig.kill(mesh.relays[2]);
    mesh.run(2);
    assert_eq!(mesh.rig.height(a, "c"), 0);
    mesh.run(6);
    assert_eq!(pairs.map(|(viewer, name)| mesh.rig.height(viewer, name)), [720; 6]);
    assert_eq!([mesh.freezes(a, "b"), mesh.freezes(b, "a")], before);
    assert_eq!([a, b, c].map(|viewer| mesh.rig.view(viewer).remotes.len()), [2; 3]);
    assert_eq!(mesh.rig.view(c).connection, Connection::Connected);
}

#[test]
fn someone_who_moves_to_a_relay_whose_clock_is_behind_is_not_ignored() {
    let mut mesh = Mesh::new(3);
    mesh.rig.world(mesh.relays[0]).resource_mut::<SessionClock>().offset += 60_000_000;
    let [mover, _, _] = [(0, "mover"), (1, "b"), (2, "c")].map(|(relay, name)| mesh.client(relay, name));
    let viewers = [0, 1, 2].map(|relay| mesh.viewer(relay));
    mesh.run(3);
    mesh.rig.network.add_path(mover, mesh.relays[0], path(0, 1.0));
    mesh.run(12);
    assert_eq!(viewers.map(|viewer| mesh.rig.height(viewer, "mover") > 0), [true; 3]);
}

#[test]
fn the_session_clock_follows_a_step_of_the_systems_and_not_a_late_reading() {
    let mut mesh = Mesh::new(1);
    let start = *mesh.rig.world(mesh.relays[0]).resource::<SessionClock>();
    let mut moved_by = |error: fn(i64) -> i64| {
        for tick in 0..250 {
            let world = mesh.rig.world(mesh.relays[0]);
            let micros =
                start.micros(world.resource::<Clock>().now()).wrapping_add_signed(error(tick) * 1000);
            world.insert_resource(WallClock(Duration::from_micros(micros)));
            mesh.rig.run(0.02);
        }
        (mesh.rig.world(mesh.relays[0]).resource::<SessionClock>().offset - start.offset) / 1000
    };
    assert_eq!(moved_by(|tick| if tick % 50 < 25 { -500 } else { 0 }), 0);
    assert!((1950..=2000).contains(&moved_by(|_| 2000)));
}

#[test]
fn a_relay_with_one_profile_for_its_room_hears_a_talker_who_sends_two_copies() {
    let mut mesh = Mesh::new(2);
    mesh.rig.swap(mesh.relays[1], "direct=weakest-link");
    let voice_only = |options: &mut crate::ClientOptions| options.camera = None;
    let [_, _, thin] = [(0, "talker"), (0, "wide"), (1, "thin")].map(|(relay, name)| {
        let link = mesh.rig.invite(mesh.relays[relay], false);
        mesh.rig.client_with(link, name, path(10, 0.0), voice_only)
    });
    mesh.rig.downlink(thin).capacity = crate::Bitrate::kbps(100);
    mesh.run(20);
    let world = mesh.rig.world(mesh.relays[1]);
    let now = world.resource::<Clock>().now();
    let mut links = world.query::<(&Peer, &Traffic)>();
    let (_, to_thin) = links.iter(world).find(|(peer, _)| **peer != Peer::Trunk).unwrap();
    let kbps = to_thin.audio.rate(now).as_bps() / 1000;
    assert!((12..90).contains(&kbps), "{kbps}");
}

#[test]
fn a_long_lossy_trunk_repairs_its_own_loss() {
    let [with_parity, without] = ["protect=adaptive", "protect=off"].map(repair_on_a_trunk);
    assert!(matches!(with_parity, [0..600, 0..300, 50..900]), "{with_parity:?}");
    assert!(matches!(without, [50..600, 50..900, 0]), "{without:?}");
}

/// The trunk's NACKs, resends and packets rebuilt from parity.
fn repair_on_a_trunk(choice: &str) -> [u64; 3] {
    let mut mesh = Mesh::new(2);
    mesh.rig.swap(mesh.relays[0], choice);
    mesh.rig.network.add_path(mesh.relays[0], mesh.relays[1], path(100, 0.03));
    let sender = mesh.client(0, "a");
    let viewers = [0, 1, 1].map(|relay| mesh.viewer(relay));
    mesh.run(20);
    let counters =
        |mesh: &mut Mesh, host| mesh.rig.world(host).resource::<tactus_components::Counters>().clone();
    let (first, second) = (mesh.relays[0], mesh.relays[1]);
    let (resent, far) = (counters(&mut mesh, first).packets_resent, counters(&mut mesh, second));
    assert_eq!(
        [counters(&mut mesh, sender).nacks_received, counters(&mut mesh, viewers[1]).nacks_sent],
        [0, 0]
    );
    assert!((1..=4).contains(&counters(&mut mesh, sender).keyframes_sent));
    assert_eq!(viewers.map(|viewer| mesh.rig.height(viewer, "a")), [720; 3]);
    [far.nacks_sent, resent, far.packets_recovered]
}

#[test]
fn a_relay_without_the_key_gets_no_trunk_whichever_end_dials() {
    let mut mesh = Mesh::new(1);
    mesh.add_relay(Some(Identity::from_seed(666)));
    mesh.add_relay(None);
    let [a, stranger, c] =
        [(0, "a"), (1, "stranger"), (2, "c")].map(|(relay, name)| mesh.client(relay, name));
    mesh.run(3);
    assert_eq!([0, 1, 2].map(|relay| mesh.trunk_rates(relay).len()), [1, 0, 1]);
    assert_eq!([a, stranger, c].map(|viewer| mesh.rig.view(viewer).remotes.len()), [1, 0, 1]);
}

#[test]
fn a_blocked_trunk_shows_in_the_metrics_of_both_its_relays() {
    let mut mesh = Mesh::new(3);
    mesh.rig.network.add_path(mesh.relays[0], mesh.relays[1], path(0, 1.0));
    let [_, bob, _] = [0, 1, 2].map(|relay| mesh.viewer(relay));
    let mut after = |seconds, leaver: Option<HostId>| {
        leaver.into_iter().for_each(|it| mesh.rig.command(it, crate::Command::Leave));
        mesh.run(seconds);
        [0, 1, 2].map(|relay| {
            let page = crate::Report::of_world(mesh.rig.world(mesh.relays[relay])).to_prometheus();
            let value = |state| {
                page.split_once(&format!("tactus_trunks{{state=\"{state}\"}} ")).unwrap().1[..1]
                    .parse::<u8>()
                    .unwrap()
            };
            (value("up"), value("missing"))
        })
    };
    assert_eq!(after(4, None), [(1, 0), (1, 0), (2, 0)]);
    assert_eq!(after(2, None), [(1, 1), (1, 1), (2, 0)]);
    assert_eq!(after(1, Some(bob)), [(1, 0), (0, 0), (1, 0)]);
}

#[test]
fn a_key_that_only_shares_someones_id_displaces_them_from_no_relay() {
    let mut mesh = Mesh::new(3);
    let first = mesh.enter(0, "eve", Grant::Full);
    mesh.rig.run(0.5);
    // Finding such a key is too slow for a test, so the hash that the relay holds is changed.
    let world = mesh.rig.world(mesh.relays[0]);
    world.query::<&mut tactus_components::Presence>().single_mut(world).unwrap().key_hash =
        Some("other".into());
    let witness = mesh.enter(1, "bob", Grant::Full);
    mesh.run(1);
    // The second relay knows the room. The third learns of it only after it has admitted the double.
    for relay in [1, 2] {
        let double = mesh.enter(relay, "eve", Grant::Full);
        mesh.run(1);
        mesh.assert_refused(double, "has your id");
        assert_eq!(mesh.rig.view(double).has_meetings, relay == 2);
        assert_eq!(mesh.rig.view(first).connection, Connection::Connected);
        assert_eq!(mesh.rig.view(witness).remotes.len(), 1);
    }
}

#[test]
fn a_trunk_and_its_room_go_when_the_last_person_leaves() {
    let mut mesh = Mesh::new(2);
    let [a, b] = [0, 1].map(|relay| mesh.viewer(relay));
    mesh.run(12);
    assert_eq!(mesh.rig.view(a).remotes.len(), 1);
    mesh.rig.command(b, crate::Command::Leave);
    mesh.run(2);
    assert_eq!((mesh.rig.view(a).remotes.len(), mesh.trunk_rates(0).len()), (0, 0));
    let world = mesh.rig.world(mesh.relays[1]);
    assert_eq!(world.query::<&Room>().iter(world).count(), 0);
}

#[test]
fn a_thin_link_on_one_relay_lowers_the_sound_on_another() {
    let mut mesh = Mesh::new(2);
    let a = mesh.client(0, "a");
    let thin = Conditions { capacity: crate::Bitrate::kbps(50), ..path(10, 0.0) };
    let b = mesh.rig.client(mesh.relays[1], "b", thin);
    mesh.run(12);
    assert_eq!([a, b].map(|client| mesh.rig.view(client).me.audio_profile), [crate::Bitrate::kbps(6); 2]);
}

#[test]
fn both_copies_of_a_sound_cross_a_trunk_and_the_far_relay_picks() {
    let mut mesh = Mesh::new(2);
    let link = mesh.rig.invite(mesh.relays[0], true);
    let talker = mesh.rig.client_with(link, "a", path(10, 0.0), |options| options.camera = None);
    let listeners = [mesh.viewer(1), mesh.viewer(1)];
    mesh.rig.downlink(listeners[1]).capacity = crate::Bitrate::kbps(50);
    mesh.run(14);
    let concealed = |mesh: &mut Mesh| listeners.map(|it| mesh.rig.remote(it, "a").unwrap().audio_concealed);
    let (before, mut peak) = (concealed(&mut mesh), 0);
    for _ in 0..6 {
        mesh.run(1);
        peak = mesh.rig.view(listeners[0]).network.received.as_bps().max(peak);
    }
    assert_eq!(mesh.rig.view(talker).me.audio_profile, crate::Bitrate::kbps(64));
    assert!((85_000..130_000).contains(&peak), "{peak}");
    assert_eq!(concealed(&mut mesh), before);
}
