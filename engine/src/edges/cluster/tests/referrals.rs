//! Newcomers whom a relay can't take.

use tactus_components::CloseCode;

use super::*;
use crate::Limits;
use crate::edges::net::{Closed, Quic};

/// Three relays, of which the last is the least loaded, with `ann` on the first.
fn loaded() -> Mesh {
    let mut mesh = Mesh::new(3);
    for (relay, load) in [(1, 0.4), (2, 0.2)] {
        mesh.rig.world(mesh.relays[relay]).insert_resource(Workload(load));
    }
    mesh.enter(0, "ann", Grant::Full);
    mesh.run(1);
    mesh
}

impl Mesh {
    fn limits(&mut self, relay: usize) -> Mut<'_, Limits> {
        self.rig.world(self.relays[relay]).resource_mut()
    }

    /// The code and the reason with which a client's first link is closed, as any release would show them.
    fn first_refusal(&mut self, client: HostId) -> (u64, String) {
        let mut refusal = None;
        self.rig.wait(3.0, |rig| {
            let world = rig.world(client);
            refusal = world.query_filtered::<&Closed, With<Quic>>().iter(world).find_map(|it| match &it.0 {
                quinn_proto::ConnectionError::ApplicationClosed(close) => {
                    Some((close.error_code.into_inner(), String::from_utf8_lossy(&close.reason).into_owned()))
                }
                _ => None,
            });
            refusal.is_some()
        });
        refusal.unwrap()
    }
}

#[test]
fn a_full_or_draining_relay_sends_a_newcomer_to_the_least_loaded() {
    let cases: [(fn(&mut Mesh), _, _); 3] = [
        (|mesh| mesh.limits(0).connections = 1, CloseCode::Busy, "the relay is full (limit connections = 1)"),
        (
            |mesh| mesh.limits(0).participants_per_room = 1,
            CloseCode::Busy,
            "the room is full (limit participants_per_room = 1)",
        ),
        (|mesh| _ = mesh.has_drained(0), CloseCode::Draining, "the relay is shutting down"),
    ];
    for (prepare, code, cause) in cases {
        let mut mesh = loaded();
        prepare(&mut mesh);
        let bob = mesh.enter(0, "bob", Grant::Full);
        let [second, least] = [1, 2].map(|relay| mesh.rig.address(mesh.relays[relay]));
        assert_eq!(
            mesh.first_refusal(bob),
            (code as u64, format!("{cause}; try the relay at {least} or {second}"))
        );
        let seconds = mesh.rig.wait(0.3, |rig| rig.view(bob).connection == Connection::Connected);
        assert!(seconds > 0.04);
        assert_eq!(mesh.relay_of(bob), 2);
        mesh.run(2);
        assert!(mesh.rig.remote(bob, "ann").is_some(), "{cause}");
    }
}

#[test]
fn a_caller_with_a_bad_token_learns_of_no_other_relay() {
    let mut mesh = loaded();
    mesh.limits(0).connections = 1;
    let link = mesh.rig.invite(mesh.relays[0], true).with_token("forged".to_owned());
    let stranger = mesh.rig.client_with(link, "eve", path(10, 0.0), |_| {});
    assert_eq!(mesh.first_refusal(stranger).1, "the relay is full (limit connections = 1)");
}

#[test]
fn a_newcomer_to_a_cluster_that_is_full_tries_each_relay_once_and_says_so() {
    let mut mesh = loaded();
    (0..3).for_each(|relay| mesh.limits(relay).participants_per_room = 0);
    let bob = mesh.enter(0, "bob", Grant::Full);
    mesh.run(1);
    let Connection::Failed(reason) = mesh.rig.view(bob).connection else { panic!("it has not given up") };
    assert_eq!(
        (reason.matches("refused: the room is full").count(), reason.matches("try the").count()),
        (3, 0)
    );
}

#[test]
fn nobody_is_sent_to_a_relay_that_is_full_itself() {
    let mut mesh = loaded();
    (mesh.limits(0).connections, mesh.limits(2).connections) = (1, 0);
    mesh.run(1);
    let (bob, second) = (mesh.enter(0, "bob", Grant::Full), mesh.rig.address(mesh.relays[1]));
    assert!(mesh.first_refusal(bob).1.ends_with(&format!("try the relay at {second}")));
}
