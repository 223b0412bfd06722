//! Rulings and chat across relays.

use super::*;
use crate::Command;

impl Mesh {
    /// A client that sends nothing. Its name decides its key, so that it can come back as itself.
    pub(super) fn enter(&mut self, relay: usize, name: &str, grant: Grant) -> HostId {
        let link = self.rig.invite(self.relays[relay], true);
        let token = self.rig.identity.token(link.room(), grant, u64::from(u32::MAX));
        let client = self.rig.client_with(link.with_token(token), name, path(10, 0.0), |options| {
            (options.camera, options.microphone) = (None, None);
        });
        if name == "eve" {
            self.rig.world(client).resource_mut::<Membership>().key = "e".repeat(16);
        }
        client
    }

    #[track_caller]
    pub(super) fn assert_refused(&mut self, client: HostId, why: &str) {
        let connection = self.rig.view(client).connection;
        assert!(matches!(&connection, Connection::Failed(it) if it.contains(why)), "{connection:?}");
    }
}

#[test]
fn a_moderator_reaches_everyone_on_every_relay() {
    let mut mesh = Mesh::new(3);
    let ann = mesh.enter(0, "ann", Grant::Moderator);
    let [bob, cat] = [(1, "bob"), (2, "cat")].map(|(relay, name)| mesh.enter(relay, name, Grant::Full));
    mesh.run(2);
    let participant = mesh.rig.view(bob).me.id;
    mesh.rig.command(bob, Command::Chat("hello".to_owned()));
    mesh.rig.command(bob, Command::RaiseHand(true));
    mesh.rig.command(ann, Command::Silence { participant, silenced: true });
    mesh.rig.command(ann, Command::Lock(true));
    mesh.run(1);
    assert_eq!(
        [ann, bob, cat].map(|it| mesh.rig.view(it)).map(|it| (it.chat.len(), it.locked)),
        [(1, true); 3]
    );
    let seen = mesh.rig.remote(cat, "bob").unwrap();
    assert!(seen.silenced && seen.hand_raised && mesh.rig.remote(cat, "ann").unwrap().moderator);

    mesh.rig.kill(mesh.relays[1]);
    mesh.run(8);
    let view = mesh.rig.view(bob);
    assert_eq!((view.connection, view.me.silenced, view.remotes.len()), (Connection::Connected, true, 2));
}

#[test]
fn a_relay_that_never_had_the_room_turns_away_the_removed_and_the_locked_out() {
    let mut mesh = Mesh::new(3);
    let (ann, eve) = (mesh.enter(0, "ann", Grant::Moderator), mesh.enter(1, "eve", Grant::Full));
    mesh.run(2);
    let participant = mesh.rig.remote(ann, "eve").unwrap().id;
    mesh.rig.command(ann, Command::Remove(participant));
    mesh.rig.command(ann, Command::Lock(true));
    mesh.run(1);
    mesh.assert_refused(eve, "removed");
    for (name, why) in [("eve", "removed"), ("bob", "locked")] {
        let client = mesh.enter(2, name, Grant::Full);
        mesh.rig.run(0.5);
        mesh.assert_refused(client, why);
        assert!(!mesh.rig.view(client).has_meetings, "it was welcomed");
    }
}

#[test]
fn whoever_slips_in_ahead_of_the_news_is_shown_out_and_sees_nobody() {
    let mut mesh = Mesh::new(2);
    let ann = mesh.enter(0, "ann", Grant::Moderator);
    mesh.run(1);
    mesh.rig.command(ann, Command::Lock(true));
    let bob = mesh.enter(1, "bob", Grant::Full);
    mesh.rig.run(0.5);
    assert_eq!(mesh.rig.view(bob).connection, Connection::Connected);
    mesh.run(2);
    mesh.assert_refused(bob, "locked");
    assert!(mesh.rig.world(bob).resource::<crate::edges::client::observe::PlayoutStats>().0.is_empty());
    assert!(mesh.rig.view(ann).remotes.is_empty());
}
