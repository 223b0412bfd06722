//! Whole calls in which a sender adds a thin copy of its sound, or cannot.

use std::sync::Arc;

use tactus_components::{Audience, Counters, DropReason, Inbound, Loudness, Participant, Via};

use super::*;
use crate::Command;
use crate::core::steps::{AddSteps, Step};
use crate::lab::network::HostId;
use crate::lab::{Conditions, Rig};

/// A talker, and two who only listen: one on 5 Mbit/s and one on 50 kbit/s.
struct Talk {
    rig: Rig,
    relay: HostId,
    ann: HostId,
    fast: HostId,
    slow: HostId,
}

/// The first release names no features.
fn hide_features(mut links: Query<&mut Outbox>) {
    for mut outbox in &mut links {
        outbox.control.retain(|message| !matches!(message, Control::Features { .. }));
    }
}

impl Talk {
    /// Those named in `featureless` announce themselves as the first release does.
    fn new(featureless: &[&str]) -> Self {
        let mut rig = Rig::new(1);
        let relay = rig.relay();
        let [ann, fast, slow] = [("ann", 5000), ("fast", 5000), ("slow", 50)].map(|(name, kbps)| {
            let (link, hides) = (rig.invite(relay, true), featureless.contains(&name));
            rig.client_with(link, name, Conditions::new(kbps, 30), move |options| {
                options.camera = None;
                options.microphone.take_if(|_| name != "ann");
                if hides {
                    options.extensions.push(Arc::new(|app| {
                        app.on_tick(Step::Negotiate, hide_features);
                    }));
                }
            })
        });
        // The thin link overflows in its first seconds, and the repeats for that loss are kept for 10 s.
        rig.run(17.0);
        Self { rig, relay, ann, fast, slow }
    }

    /// The profiles that the talker is asked for.
    fn copies(&mut self) -> (Profile, Option<Profile>) {
        let world = self.rig.world(self.ann);
        let mut own = world.query_filtered::<&Audience, (With<Loudness>, Without<Inbound>)>();
        let thin = own.single(world).unwrap().demand.thin.map(|thin| thin.profile);
        (world.resource::<AudioProfile>().current, thin)
    }

    fn concealed(&mut self) -> [Duration; 2] {
        [self.fast, self.slow].map(|host| self.rig.remote(host, "ann").unwrap().audio_concealed)
    }

    /// Over the next 6 s, the most kbit/s of sound that the relay sends to each listener.
    fn peak_rates(&mut self) -> [u64; 2] {
        let mut peaks = [0; 2];
        for _ in 0..6 {
            self.rig.run(1.0);
            let world = self.rig.world(self.relay);
            let now = world.resource::<Clock>().now();
            for (participant, link) in world.query::<(&Participant, &Via)>().iter(world) {
                let rate = world.get::<Traffic>(link.0).unwrap().audio.rate(now).as_bps() / 1000;
                if let Some(index) = ["fast", "slow"].iter().position(|name| *name == participant.name) {
                    peaks[index] = peaks[index].max(rate);
                }
            }
        }
        peaks
    }

    #[track_caller]
    fn assert_heard(&mut self, fast_kbps: std::ops::Range<u64>) {
        let (before, [fast, slow]) = (self.concealed(), self.peak_rates());
        assert!(fast_kbps.contains(&fast) && (12..30).contains(&slow), "{fast} and {slow} kbit/s");
        assert_eq!(self.concealed(), before);
    }
}

#[test]
fn each_listener_gets_the_copy_that_fits_whether_or_not_it_knows_of_copies() {
    for featureless in [&[][..], &["fast", "slow"]] {
        let mut talk = Talk::new(featureless);
        assert_eq!(talk.copies(), (Studio, Some(Critical)));
        talk.assert_heard(85..125);
        for host in [talk.fast, talk.slow] {
            assert_eq!(talk.rig.world(host).resource::<Counters>().dropped(DropReason::Unauthentic), 0);
        }
    }
}

#[test]
fn a_sender_that_knows_nothing_of_copies_is_lowered_for_all() {
    let mut talk = Talk::new(&["ann"]);
    assert_eq!(talk.copies(), (Critical, None));
    talk.assert_heard(12..30);
}

#[test]
fn an_uplink_with_no_room_for_two_copies_carries_the_thin_one() {
    let mut talk = Talk::new(&[]);
    talk.rig.uplink(talk.ann).capacity = Bitrate::kbps(70);
    talk.rig.run(10.0);
    assert_eq!(talk.copies(), (Critical, None));
    talk.assert_heard(12..30);
}

#[test]
fn a_lone_listener_needs_no_second_copy() {
    let mut talk = Talk::new(&[]);
    talk.rig.command(talk.slow, Command::Leave);
    talk.rig.run(2.0);
    assert_eq!(talk.copies(), (Studio, None));

    let mut talk = Talk::new(&[]);
    let [_, concealed] = talk.concealed();
    talk.rig.command(talk.fast, Command::Leave);
    talk.rig.run(3.0);
    assert_eq!(talk.copies(), (Critical, None));
    assert_eq!(talk.rig.remote(talk.slow, "ann").unwrap().audio_concealed, concealed);
}

#[test]
fn two_copies_with_all_their_repeats_are_not_policed() {
    let mut talk = Talk::new(&[]);
    talk.rig.downlink(talk.slow).capacity = Bitrate::kbps(120);
    talk.rig.uplink(talk.ann).loss = 0.25;
    talk.rig.run(20.0);
    assert!(matches!(talk.copies(), (Studio, Some(_))), "{:?}", talk.copies());
    assert_eq!(talk.rig.world(talk.relay).resource::<Counters>().dropped(DropReason::Policed), 0);
}
