//! Variants from outside, in whole calls.

use std::sync::Arc;

use bevy_ecs::prelude::*;
use tactus_components::{Corrections, Counters, DropReason};

use crate::lab::{Conditions, HostId, Rig};
use crate::world::{Offences, Sanctions};
use crate::{AddVariant, Bitrate, Connection, Job};

/// Ann sends to Bob, through a relay that applies `police` to her video.
fn call(police: fn(&mut Sanctions)) -> (Rig, [HostId; 3]) {
    let mut rig = Rig::new(1);
    let relay = rig.relay_with(move |options| {
        options.extensions.push(Arc::new(move |app| {
            app.add_variant(Job::Police, "mine", move |mut streams: Query<(&Offences, &mut Sanctions)>| {
                let video = streams.iter_mut().filter(|(offences, _)| offences.declared > Bitrate::kbps(160));
                video.for_each(|(_, mut sanctions)| police(&mut sanctions));
            });
        }));
    });
    let ann = rig.client(relay, "ann", Conditions::new(5000, 10));
    let link = rig.invite(relay, true);
    let bob = rig.client_with(link, "bob", Conditions::new(5000, 10), |options| options.camera = None);
    rig.run(2.0);
    rig.swap(relay, "police=mine");
    rig.run(3.0);
    for client in [ann, bob] {
        assert_eq!(rig.view(client).connection, Connection::Connected);
    }
    assert!(rig.remote(bob, "ann").unwrap().audio_concealed.is_zero());
    (rig, [relay, ann, bob])
}

#[test]
fn rates_of_zero_and_a_reason_without_end_are_clamped_and_reported() {
    let (mut rig, [relay, ann, _]) = call(|sanctions| {
        static LONG: std::sync::LazyLock<String> = std::sync::LazyLock::new(|| "no ".repeat(100_000));
        (sanctions.ceiling, sanctions.cap) = (Some(Bitrate::ZERO), Some(Bitrate::kbps(100) * f64::NAN));
        sanctions.reason = Some(&LONG);
    });
    let corrections = &rig.world(relay).resource::<Corrections>().0;
    assert_eq!(
        corrections.iter().map(|it| (it.variant, it.fault)).collect::<Vec<_>>(),
        ["a ceiling under 32 kbit/s", "a cap under 32 kbit/s", "a reason that is empty or over 200 bytes"]
            .map(|fault| ("mine", fault))
    );
    let notices = rig.view(ann).notices.join("\n");
    assert!(notices.contains("is capped at 32 kbit/s because the relay's policy says so"), "{notices}");
}

#[test]
fn the_largest_rates_drop_nothing() {
    let (mut rig, [relay, _, bob]) = call(|sanctions| {
        (sanctions.ceiling, sanctions.cap) = (Some(Bitrate::bps(u64::MAX)), Some(Bitrate::bps(u64::MAX)));
    });
    assert_eq!(rig.world(relay).resource::<Counters>().dropped(DropReason::Policed), 0);
    assert_eq!(rig.height(bob, "ann"), 720);
}

#[test]
fn a_variant_closes_a_stream_with_a_reason_of_its_own() {
    let (mut rig, [relay, ann, bob]) = call(|sanctions| {
        (sanctions.close, sanctions.reason) = (true, Some("this room is for sound alone"));
    });
    let notices = rig.view(ann).notices.join("\n");
    assert!(notices.contains("was closed because this room is for sound alone"), "{notices}");
    assert_eq!(rig.height(bob, "ann"), 0);
    assert_eq!(rig.world(relay).resource::<Corrections>().0, []);
}
