//! Variants of `allocate`, `repair` and `protect` that write nonsense, their parameters, and the codec
//! that a stream names.

use std::sync::Arc;
use std::time::Duration;

use bevy_ecs::prelude::*;
use serde_json::{Value, json};
use tactus_components::{Codec, Control, Corrections, Counters, Outbox, Stream};

use crate::core::steps::{AddSteps, Step};
use crate::lab::{Conditions, HostId, Rig};
use crate::world::*;
use crate::*;

/// Bob watches Ann through a relay that is extended. Both of their links lose 3% on the way there.
struct Lossy {
    rig: Rig,
    relay: HostId,
    bob: HostId,
}

impl Lossy {
    fn start(extend: impl Fn(&mut App) + Send + Sync + 'static) -> Self {
        let (mut rig, extension): (_, Extension) = (Rig::new(1), Arc::new(extend));
        let relay = rig.relay_with(move |options| options.extensions.push(extension.clone()));
        let ann = rig.client(relay, "ann", Conditions::new(2000, 30));
        let bob =
            rig.client_with(rig.invite(relay, true), "bob", Conditions::new(2000, 30), |it| it.camera = None);
        rig.run(2.0);
        (rig.uplink(ann).loss, rig.downlink(bob).loss) = (0.03, 0.03);
        rig.run(2.0);
        Self { rig, relay, bob }
    }

    fn run_with(&mut self, choice: &str) {
        self.rig.swap(self.relay, choice);
        self.rig.run(4.0);
    }

    fn pictures(&mut self) -> u32 {
        self.rig.remote(self.bob, "ann").and_then(|ann| ann.camera).map_or(0, |camera| camera.pictures)
    }

    /// How much a counter of the relay's rises under `choice`, once that has settled.
    fn count(&mut self, choice: &str, counter: fn(&Counters) -> u64) -> u64 {
        self.rig.swap(self.relay, choice);
        self.rig.run(0.5);
        let before = counter(self.rig.world(self.relay).resource());
        self.rig.run(3.0);
        counter(self.rig.world(self.relay).resource()) - before
    }
}

/// Runs a variant that does `spoil` to every `C`, and then the default again.
#[track_caller]
fn is_corrected<C: Component<Mutability = bevy_ecs::component::Mutable>>(
    job: Job,
    fault: &str,
    spoil: fn(&mut C),
) {
    let mut call = Lossy::start(move |app| {
        app.add_variant(job, "wild", move |mut all: Query<&mut C>| {
            all.iter_mut().for_each(|mut it| spoil(&mut it))
        });
    });
    assert_eq!(call.rig.world(call.relay).resource::<Corrections>().0, []);
    call.run_with(&format!("{job}=wild"));
    let corrections = &call.rig.world(call.relay).resource::<Corrections>().0;
    let told: Vec<_> = corrections.iter().map(ToString::to_string).collect();
    assert_eq!(told, [format!("{job}=wild wrote {fault}, which was corrected")]);
    assert!((10..=45).contains(&call.pictures()), "{} pictures with {fault}", call.pictures());
    let default = call.rig.world(call.relay).resource::<Variants>().of(job)[0];
    call.run_with(&format!("{job}={default}"));
    assert!((24..=36).contains(&call.pictures()), "{} pictures after {fault}", call.pictures());
}

#[test]
fn an_allocation_that_makes_no_sense_is_clamped_and_reported() {
    is_corrected(Job::Allocate, "shares that add up to more than for_video", |it: &mut Allocation| {
        it.claims.iter_mut().for_each(|claim| claim.share = claim.usable * f64::INFINITY);
    });
    is_corrected(Job::Allocate, "a share of zero or NaN for every stream", |it: &mut Allocation| {
        it.claims.iter_mut().for_each(|claim| claim.share = claim.usable * f64::NAN);
    });
    is_corrected(Job::Allocate, "a layer that does not exist", |it: &mut Allocation| {
        it.claims.iter_mut().for_each(|claim| claim.target = Some(LayerId::new(1, 255)));
    });
}

#[test]
fn a_tiny_share_pauses_the_video_and_says_so() {
    let mut call = Lossy::start(|app| {
        app.add_variant(Job::Allocate, "nothing", |mut links: Query<&mut Allocation>| {
            links
                .iter_mut()
                .for_each(|mut it| it.claims.iter_mut().for_each(|claim| claim.share = Bitrate::kbps(1)));
        });
    });
    call.run_with("allocate=nothing");
    assert_eq!(call.rig.remote(call.bob, "ann").and_then(|ann| ann.camera).map(|it| it.paused), Some(true));
    call.run_with("allocate=measured");
    assert!((24..=36).contains(&call.pictures()));
}

#[test]
fn endless_patience_is_clamped_and_reported() {
    is_corrected(Job::Repair, "a patience of over 2 s", |gaps: &mut Gaps| {
        (gaps.patience, gaps.repeats_nacks) = (Duration::MAX, true);
        gaps.missing_mut().for_each(|missing| missing.nack = true);
    });
}

#[test]
fn parity_that_makes_no_sense_is_clamped_and_reported() {
    const SPAN: Duration = Duration::from_millis(200);
    is_corrected(Job::Protect, "a parity ratio that is negative or NaN", |it| {
        *it = Protection::new(f32::NAN, -1.0, SPAN)
    });
    is_corrected(Job::Protect, "a parity ratio over 1", |it| *it = Protection::new(f32::INFINITY, 0.1, SPAN));
    is_corrected(Job::Protect, "a span outside 20 ms to 1 s", |it| {
        *it = Protection::new(0.2, 0.2, Duration::MAX)
    });
}

#[test]
fn the_parameters_of_protect_set_how_much_parity_is_sent() {
    let mut call = Lossy::start(|_| {});
    let counts = ["adaptive", "adaptive:deviations=0", "adaptive", "adaptive:max_ratio=0"]
        .map(|choice| call.count(&format!("protect={choice}"), |it| it.parity_sent));
    assert!(matches!(counts, [30..150, 0..25, 30..150, 0]), "{counts:?}");
}

#[test]
fn the_parameters_of_repair_set_which_paths_get_nacks() {
    let mut call = Lossy::start(|_| {});
    let counts =
        ["deadline:parity_wait_ms=0", "deadline:deadline_ms=50", "rtt-gate:frames=6", "rtt-gate:frames=1"]
            .map(|choice| call.count(&format!("repair={choice}"), |it| it.nacks_sent));
    assert!(matches!(counts, [3..60, 0, 3..60, 0]), "{counts:?}");
}

/// The codecs of Ann's sound and video at the relay and at Bob, when her `publish` of video is edited.
fn codecs_after(edit: fn(&mut Value)) -> [Vec<(String, bool)>; 2] {
    let rewrite = move |mut links: Query<&mut Outbox>| {
        for mut outbox in &mut links {
            for message in outbox.control.iter_mut().filter(|it| matches!(it, Control::Publish(_))) {
                let mut fields = json!(message);
                if fields["kind"] == "camera" {
                    edit(&mut fields);
                }
                *message = serde_json::from_value(fields).unwrap_or(Control::Unknown);
            }
        }
    };
    let mut rig = Rig::new(1);
    let relay = rig.relay();
    rig.client_with(rig.invite(relay, true), "ann", Conditions::default(), move |options| {
        options.extensions.push(Arc::new(move |app| {
            app.on_wake(Step::Pace, rewrite);
        }));
    });
    let bob = rig.client_with(rig.invite(relay, true), "bob", Conditions::default(), |options| {
        (options.camera, options.microphone) = (None, None);
    });
    rig.run(1.0);
    let view = rig.view(bob);
    let is_shown = view.remotes[0].camera.as_ref().is_some_and(|camera| camera.picture.is_some());
    let world = rig.world(bob);
    let is_known =
        world.query::<(&Stream, &Codec)>().iter(world).all(|(it, codec)| codec.is_built_in(it.kind));
    let is_told = view.notices.iter().any(|it| it.starts_with("ann sends") && it.ends_with("can't play."));
    assert_eq!((is_shown, is_told), (is_known, !is_known));
    [relay, bob].map(|host| {
        let world = rig.world(host);
        let mut streams = world.query::<(&Stream, &Codec)>();
        let mut all: Vec<_> = streams.iter(world).collect();
        all.sort_by_key(|(stream, _)| stream.kind);
        all.iter().map(|(stream, codec)| (codec.to_string(), codec.is_built_in(stream.kind))).collect()
    })
}

#[test]
fn a_publish_names_its_codec_and_a_relay_passes_on_any() {
    let both = |video: &str, is_built_in| {
        [(); 2].map(|()| vec![("opus".to_owned(), true), (video.to_owned(), is_built_in)])
    };
    assert_eq!(codecs_after(|fields| assert_eq!(fields["codec"], "av1")), both("av1", true));
    assert_eq!(
        codecs_after(|fields| drop(fields.as_object_mut().map(|it| it.remove("codec")))),
        both("av1", true)
    );
    assert_eq!(codecs_after(|fields| fields["codec"] = json!("VP9")), both("vp9", false));
    assert_eq!(codecs_after(|fields| fields["codec"] = json!("opus")), both("opus", false));
    assert_eq!(
        codecs_after(|fields| fields["codec"] = json!("\u{1b}é".repeat(99))),
        both(&"?".repeat(32), false)
    );
}
