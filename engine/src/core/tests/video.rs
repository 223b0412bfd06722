//! Variants of `layers` and `encode` that write nonsense, and their parameters.

use std::sync::Arc;

use bevy_ecs::system::{Query, Res, ResMut};
use tactus_components::Corrections;

use crate::lab::{Conditions, HostId, Rig};
use crate::world::*;
use crate::*;

/// Ann's client is extended, and Bob watches her. Returns after three seconds of the defaults.
fn call(extend: impl Fn(&mut App) + Send + Sync + 'static) -> (Rig, HostId, HostId) {
    let (mut rig, extension): (_, Extension) = (Rig::new(1), Arc::new(extend));
    let relay = rig.relay_with({
        let extension = extension.clone();
        move |options| options.extensions.push(extension.clone())
    });
    let invitation = rig.invite(relay, true);
    let ann = rig.client_with(invitation, "ann", Conditions::default(), move |options| {
        options.extensions.push(extension.clone())
    });
    let bob = rig.client(relay, "bob", Conditions::default());
    rig.run(3.0);
    assert!(rig.world(relay).resource::<Variants>().jobs().all(Job::runs_on_relays));
    (rig, ann, bob)
}

fn pictures(rig: &mut Rig, viewer: HostId) -> u32 {
    rig.remote(viewer, "ann").and_then(|ann| ann.camera).map_or(0, |camera| camera.pictures)
}

/// Swaps to `choice` and back. Returns the pictures a second that Bob saw meanwhile.
fn survives(
    choice: &str,
    default: &str,
    fault: &str,
    extend: impl Fn(&mut App) + Send + Sync + 'static,
) -> u32 {
    let (mut rig, ann, bob) = call(extend);
    assert!(rig.world(ann).resource::<Corrections>().0.is_empty());
    rig.swap(ann, choice);
    rig.run(4.0);
    assert_eq!(rig.view(ann).notices, [format!("{choice} wrote {fault}, which was corrected")]);
    let meanwhile = pictures(&mut rig, bob);
    rig.swap(ann, default);
    rig.run(4.0);
    assert!((27..=32).contains(&pictures(&mut rig, bob)), "{fault}");
    assert_eq!(rig.remote(bob, "ann").and_then(|ann| ann.camera).map(|it| it.decode_errors), Some(0));
    meanwhile
}

#[test]
fn a_plan_that_makes_no_sense_is_clamped_and_reported() {
    let spoilers: [(_, fn(&mut LayerPlan)); 4] = [
        ("a layer that does not exist", |plan| plan.top = Some(LayerId::new(7, 9))),
        ("a layer that does not exist", |plan| plan.layers = [plan.layers[0]; 5].into_iter().collect()),
        ("a layer of no size", |plan| (plan.layers[0].width, plan.layers[0].height) = (0, u32::MAX)),
        ("a rate of zero", |plan| plan.layers[0].rate = Bitrate::ZERO),
    ];
    for (fault, spoil) in spoilers {
        let variant = move |mut streams: Query<(&Ladder, &Watchers, &mut LayerPlan)>| {
            for (ladder, watchers, mut plan) in &mut streams {
                *plan = LayerPlan::fitted(ladder, watchers.viewers.groups().first().copied());
                plan.top.into_iter().for_each(|_| spoil(&mut plan));
            }
        };
        let extend = move |app: &mut App| {
            app.add_variant(Job::Layers, "wild", variant);
        };
        assert!((5..=32).contains(&survives("layers=wild", "layers=fitted", fault, extend)), "{fault}");
    }
}

#[test]
fn a_variant_that_keeps_changing_what_is_declared_is_held_steady() {
    let flip =
        |clock: Res<Clock>, mut declare_all: ResMut<DeclareAll>| declare_all.0 = clock.ticks() % 2 == 1;
    let extend = move |app: &mut App| _ = app.add_variant(Job::Layers, "wild", flip);
    survives("layers=wild", "layers=fitted", "a DeclareAll that keeps changing", extend);
}

struct Mute;

impl VideoEncoder for Mute {
    fn encode(&mut self, _: &EncodeRequest) -> Result<Option<CodedPicture>, CodecError> {
        Ok(None)
    }
}

#[test]
fn an_encoder_that_never_answers_is_reported() {
    let extend = |app: &mut App| _ = app.add_encoder("wild", |_| Ok(Box::new(Mute)));
    let default = format!("encode={}", edges::codec::set::ENCODERS[0]);
    assert_eq!(survives("encode=wild", &default, "no picture for 90 requests", extend), 0);
}

struct Spoiled(Box<dyn VideoEncoder>, fn(&mut CodedPicture));

impl VideoEncoder for Spoiled {
    fn encode(&mut self, request: &EncodeRequest) -> Result<Option<CodedPicture>, CodecError> {
        let mut coded = self.0.encode(request)?;
        coded.iter_mut().for_each(self.1);
        Ok(coded)
    }
}

#[test]
fn a_coded_picture_that_makes_no_sense_is_dropped_and_reported() {
    let spoilers: [(_, fn(&mut CodedPicture)); 7] = [
        ("no picture, and panicked", |_| panic!("as this test intends")),
        ("a capture time that no request had", |coded| coded.captured = coded.captured.plus(60_000)),
        ("an empty frame", |coded| coded.frames.clear()),
        ("a layer that does not exist", |coded| coded.temporal = 200),
        ("a layer that does not exist", |coded| {
            coded.frames = (0..256).map(|_| coded.frames[0].clone()).collect()
        }),
        ("a keyframe or refresh that is not T0", |coded| coded.temporal = 1),
        ("a first picture that is no keyframe", |coded| coded.restart_from = None),
    ];
    for (fault, spoil) in spoilers {
        let extend = move |app: &mut App| {
            app.add_encoder("wild", move |setup| Ok(Box::new(Spoiled(setup.built_in("aom")?, spoil))));
        };
        assert_eq!(
            survives("encode=wild", &format!("encode={}", edges::codec::set::ENCODERS[0]), fault, extend),
            0
        );
    }
}

#[test]
fn an_encoder_need_not_tell_its_quantizers() {
    let (mut rig, ann, bob) = call(|app| {
        let terse =
            |coded: &mut CodedPicture| (coded.quantizers, coded.detail) = (Default::default(), f64::NAN);
        app.add_encoder("terse", move |setup| Ok(Box::new(Spoiled(setup.built_in("aom")?, terse))));
    });
    rig.swap(ann, "encode=terse");
    rig.run(4.0);
    assert!((27..=32).contains(&pictures(&mut rig, bob)));
    assert_eq!((rig.height(bob, "ann"), rig.view(ann).notices), (720, vec![]));
}

#[test]
fn a_parameter_takes_effect_in_mid_call() {
    let mut rig = Rig::new(1);
    let relay = rig.relay();
    let ann = rig.client(relay, "ann", Conditions::default());
    for (name, kbps) in [("wide", 5000), ("thin", 600)] {
        let viewer = rig.client(relay, name, Conditions::default());
        rig.command(viewer, Command::Camera(None));
        rig.downlink(viewer).capacity = Bitrate::kbps(kbps);
    }
    let mut layers_after = |choice| {
        rig.swap(ann, choice);
        rig.run(8.0);
        rig.view(ann).me.camera.and_then(|camera| camera.layer).map(|top| top.spatial + 1)
    };
    assert_eq!(
        ["layers=fitted", "layers=fitted:max_layers=1", "layers=fitted"].map(&mut layers_after),
        [2, 1, 2].map(Some)
    );
}
