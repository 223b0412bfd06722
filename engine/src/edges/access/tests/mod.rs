//! A relay's defences, tried in virtual time by real clients and by a scripted peer.

#![allow(clippy::unwrap_used)]

mod admission;
mod encryption;
mod heap;
mod limits;
mod load;
mod meetings;
mod moderation;
mod overload;
mod puppet;
mod recovery;

use bevy_ecs::prelude::*;
use tactus_components::{Counters, DropReason, Limits};

use crate::lab::network::HostId;
use crate::lab::{Conditions, Rig};
use crate::{CallLink, ClientOptions, Connection, Grant};

/// A good home connection.
fn broadband() -> Conditions {
    Conditions::new(20_000, 10)
}

fn limited(adjust: impl Fn(&mut Limits) + 'static) -> (Rig, HostId) {
    let mut rig = Rig::new(1);
    let relay = rig.relay_with(move |options| adjust(&mut options.limits));
    (rig, relay)
}

fn invite(rig: &Rig, relay: HostId, room: &str, grant: Grant) -> CallLink {
    rig.identity.invite(rig.address(relay), room, grant, u64::from(u32::MAX))
}

fn no_sources(options: &mut ClientOptions) {
    (options.camera, options.microphone) = (None, None);
}

/// A client that sends nothing, once it is in the call.
#[track_caller]
fn enter(rig: &mut Rig, link: &CallLink, name: &str) -> HostId {
    let client = rig.client_with(link.clone(), name, broadband(), no_sources);
    rig.run(0.3);
    assert_eq!(rig.view(client).connection, Connection::Connected);
    client
}

/// Ann and Bob, each showing the other at 720p.
fn start_call(rig: &mut Rig, link: &CallLink) -> [HostId; 2] {
    let [ann, bob] = ["ann", "bob"].map(|name| rig.client_with(link.clone(), name, broadband(), |_| {}));
    rig.wait(10.0, |rig| rig.height(ann, "bob") == 720 && rig.height(bob, "ann") == 720);
    [ann, bob]
}

/// Asserts that the call from [`start_call`] goes on, and has never frozen.
#[track_caller]
fn assert_undisturbed(rig: &mut Rig, [ann, bob]: [HostId; 2]) {
    for (viewer, sender) in [(ann, "bob"), (bob, "ann")] {
        assert_eq!(rig.view(viewer).connection, Connection::Connected);
        let camera = rig.remote(viewer, sender).unwrap().camera.unwrap();
        assert_eq!((camera.freezes, camera.decode_errors, rig.height(viewer, sender)), (0, 0, 720));
        assert!((28..=32).contains(&camera.pictures), "{} pictures a second", camera.pictures);
    }
}

/// What the user of `link` is told, within a second, on being turned away.
#[track_caller]
fn refusal(rig: &mut Rig, link: CallLink, name: &str) -> String {
    let client = rig.client_with(link, name, broadband(), |_| {});
    rig.wait(1.0, |rig| rig.view(client).connection != Connection::Connecting);
    match rig.view(client).connection {
        Connection::Failed(reason) => reason,
        other => panic!("not refused but {other:?}"),
    }
}

#[track_caller]
fn assert_mentions(text: &str, words: &str) {
    assert!(text.contains(words), "{text:?} does not mention {words:?}");
}

fn count<C: Component>(rig: &mut Rig, host: HostId) -> usize {
    let world = rig.world(host);
    world.query::<&C>().iter(world).len()
}

fn entities(rig: &mut Rig, relay: HostId) -> u32 {
    rig.world(relay).archetypes().iter().map(|archetype| archetype.len()).sum()
}

fn dropped(rig: &mut Rig, host: HostId, reason: DropReason) -> u64 {
    rig.world(host).resource::<Counters>().dropped(reason)
}
