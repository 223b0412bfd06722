//! A viewer is moved between layers through the real encoder, relay and decoder, in virtual time.
//!
//! Beside the call, six more decoders each get one layer straight from the encoder and never
//! switch. Every picture that a viewer shows must equal theirs.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::task::Waker;
use std::time::Duration;

use bevy_app::App;
use bevy_ecs::prelude::*;
use tactus_components::{
    Bitrate, Choice, CodedPicture, Colour, EncodeRequest, Job, LayerId, Over, Participant, Picture,
    Subscription, Target, Time, Timestamp, Via,
};

use super::{AomEncoder, Dav1dDecoder};
use crate::core::steps::{AddSteps, Step, Tick, Wake};
use crate::core::variants::AddVariant;
use crate::edges::client::video_in::{Decoded, Decoding};
use crate::edges::codec::set::VideoCodecs;
use crate::edges::codec::video::{CodecError, VideoDecoder, VideoEncoder};
use crate::edges::device::{Captured, VideoSource};
use crate::lab::network::HostId;
use crate::lab::{Conditions, Rig};

/// The smallest source that gets three layers.
const SIDE: usize = 480;
const PERIOD: Duration = Duration::from_micros(33_333);

/// A textured square that glides over a gradient, so that no two pictures are alike.
#[derive(Default)]
struct Camera {
    number: usize,
    due: Time,
}

impl VideoSource for Camera {
    fn poll(&mut self, now: Time, _: &Waker) -> Option<Captured> {
        if now < self.due {
            return None;
        }
        (self.number, self.due) = (self.number + 1, now + PERIOD);
        let mut picture = Picture::new(SIDE as u32, SIDE as u32, Colour::default());
        let texture: Vec<u8> = (0..256).map(|x: usize| (x / 8 * 53) as u8).collect();
        let (left, top) = (self.number * 5 % 350, self.number * 3 % 350);
        for (y, row) in picture.data.chunks_exact_mut(SIDE).take(SIDE).enumerate() {
            row.fill((40 + y / 3) as u8);
            if (top..top + 128).contains(&y) {
                row[left..left + 128].copy_from_slice(&texture[(y - top) / 16 * 16..][..128]);
            }
        }
        Some(Captured { picture: Arc::new(picture), age: Duration::ZERO })
    }

    fn next_due(&self) -> Option<Time> {
        Some(self.due)
    }
}

/// The latest pictures of each layer decoded alone.
type Alone = Arc<Mutex<VecDeque<(Timestamp, LayerId, Picture)>>>;

/// libaom, with a decoder for each layer looking on.
struct Witnessed {
    encoder: AomEncoder,
    decoders: Vec<(LayerId, Dav1dDecoder)>,
    alone: Alone,
}

impl VideoEncoder for Witnessed {
    fn encode(&mut self, request: &EncodeRequest) -> Result<Option<CodedPicture>, CodecError> {
        let coded = self.encoder.encode(request).unwrap().unwrap();
        let mut alone = self.alone.lock().unwrap();
        for (layer, decoder) in self.decoders.iter_mut().filter(|(layer, _)| layer.temporal >= coded.temporal)
        {
            let frames = &coded.frames[..coded.frames.len().min(usize::from(layer.spatial) + 1)];
            let picture = decoder.decode(&frames.concat()).unwrap();
            if frames.len() > usize::from(layer.spatial) {
                alone.push_back((coded.captured, *layer, picture));
            }
        }
        alone.retain(|(captured, ..)| coded.captured.since(*captured) < 1000);
        Ok(Some(coded))
    }
}

/// On a viewer: every picture that it has shown.
#[derive(Resource, Default)]
struct Shown(Vec<(Timestamp, LayerId)>);

fn check_pictures(app: &mut App, alone: Alone) {
    let check = move |streams: Query<&Decoding>, mut shown: ResMut<Shown>| {
        for Decoded { picture, layer, captured, .. } in streams.iter().flat_map(|stream| &stream.decoded) {
            let (picture, alone) = (picture.as_ref().unwrap(), alone.lock().unwrap());
            let peers = alone.iter().filter(|(at, of, _)| at == captured && of.spatial == layer.spatial);
            let matches = peers.filter(|(.., expected)| *expected == **picture).count();
            // A T0 picture is in two layers.
            assert_eq!(
                matches,
                2 - usize::from(layer.temporal),
                "{layer:?} at {captured:?} is not bit-exact"
            );
            shown.0.push((*captured, *layer));
        }
    };
    app.insert_resource(VideoCodecs { inline: true, ..VideoCodecs::default() }).init_resource::<Shown>();
    app.add_systems(Tick, check.clone().after(Step::PlayVideo).before(Step::Observe));
    app.add_systems(Wake, check.after(Step::PlayVideo).before(Step::Observe));
}

/// On the relay: the layer that "viewer" gets. Anyone else gets the top one.
#[derive(Resource, Default)]
struct Granted(LayerId);

/// These tests set each target themselves, after the job.
fn drop_claims(mut links: Query<&mut tactus_components::Allocation>) {
    links.iter_mut().for_each(|mut allocation| allocation.claims.clear());
}

fn allocate_as_told(
    granted: Res<Granted>,
    mut targets: Query<(&Over, &mut Target)>,
    people: Query<(&Participant, &Via)>,
) {
    for (over, mut target) in &mut targets {
        let is_viewer = people.iter().any(|(person, via)| via.0 == over.0 && person.name == "viewer");
        *target = Target {
            layer: Some(if is_viewer { granted.0 } else { LayerId::TOP }),
            budget: Bitrate::kbps(2000),
        };
    }
}

/// On the sender, whose uplink is not what is being tested.
fn allocate_as_asked(mut targets: Query<(&Subscription, &mut Target)>) {
    for (subscription, mut target) in &mut targets {
        *target = Target { layer: subscription.wanted.layer, budget: Bitrate::kbps(2000) };
    }
}

struct Call {
    rig: Rig,
    relay: HostId,
    sender: HostId,
    alone: Alone,
}

impl Call {
    fn start() -> Self {
        let (mut rig, alone) = (Rig::new(1), Alone::default());
        let relay = rig.relay_with(|options| {
            options.choices.push(Choice::new(Job::Allocate, "as-told"));
            options.extensions.push(Arc::new(|app| {
                app.init_resource::<Granted>().add_variant(Job::Allocate, "as-told", drop_claims);
                app.on_tick(Step::After(Job::Allocate), allocate_as_told);
            }));
        });
        let shared = Arc::clone(&alone);
        let encoder = Arc::new(move |_: &str| -> Result<Box<dyn VideoEncoder>, CodecError> {
            let decoders =
                LayerId::all().map(|layer| (layer, Dav1dDecoder::new(u64::MAX).unwrap())).collect();
            Ok(Box::new(Witnessed { encoder: AomEncoder::default(), decoders, alone: Arc::clone(&shared) }))
        });
        let codecs = VideoCodecs { encoder, inline: true, ..VideoCodecs::default() };
        let link = rig.invite(relay, true);
        let sender = rig.client_with(link, "sender", Conditions::new(20_000, 10), move |options| {
            let codecs = codecs.clone();
            options.camera = Some(Box::new(Camera::default()));
            options.microphone = None;
            options.choices.push(Choice::new(Job::Allocate, "as-asked"));
            options.extensions = vec![Arc::new(move |app| {
                app.insert_resource(codecs.clone()).add_variant(Job::Allocate, "as-asked", drop_claims);
                app.on_tick(Step::After(Job::Allocate), allocate_as_asked);
            })];
        });
        Self { rig, relay, sender, alone }
    }

    fn join(&mut self, name: &str) -> HostId {
        let (link, alone) = (self.rig.invite(self.relay, true), Arc::clone(&self.alone));
        self.rig.client_with(link, name, Conditions::new(20_000, 10), move |options| {
            let alone = Arc::clone(&alone);
            (options.camera, options.microphone) = (None, None);
            options.extensions = vec![Arc::new(move |app| check_pictures(app, Arc::clone(&alone)))];
        })
    }

    fn shown(&mut self, viewer: HostId) -> &mut Vec<(Timestamp, LayerId)> {
        &mut self.rig.world(viewer).resource_mut::<Shown>().into_inner().0
    }

    /// Waits until three more pictures in a row have this layer's size and frame rate.
    #[track_caller]
    fn wait_for(&mut self, viewer: HostId, layer: LayerId, at_most: f64) {
        let (start, gap) = (self.shown(viewer).len(), if layer.temporal == 0 { 66 } else { 33 });
        let is_steady = |last: &[(Timestamp, LayerId); 3]| {
            last.iter().all(|(_, shown)| shown.spatial == layer.spatial && layer.includes(*shown))
                && last.windows(2).all(|pair| pair[1].0.since(pair[0].0).abs_diff(gap) <= 1)
        };
        let end = self.rig.now() + Duration::from_secs_f64(at_most);
        while !self.shown(viewer)[start..].last_chunk().is_some_and(is_steady) {
            assert!(self.rig.now() < end, "{layer:?} never came: {:?}", &self.shown(viewer)[start..]);
            self.rig.run(0.01);
        }
    }

    /// Gives the viewer `layer` this many half pictures after a T0 picture is coded. Four offsets
    /// cover the whole temporal pattern.
    fn switch(&mut self, viewer: HostId, layer: LayerId, offset: i32, at_most: f64) {
        let alone = Arc::clone(&self.alone);
        let newest =
            || alone.lock().unwrap().iter().rfind(|(_, of, _)| *of == LayerId::BASE).map(|(at, ..)| *at);
        let before = newest();
        while newest() == before {
            self.rig.run(0.002);
        }
        self.rig.run(PERIOD.as_secs_f64() * f64::from(offset) / 2.0);
        self.rig.world(self.relay).resource_mut::<Granted>().0 = layer;
        self.wait_for(viewer, layer, at_most);
    }

    fn keyframes(&mut self) -> u64 {
        self.rig.view(self.sender).me.keyframes_sent
    }

    fn switch_between_every_pair(&mut self, viewer: HostId, offsets: &[i32]) {
        self.switch(viewer, LayerId::TOP, 0, 10.0);
        let (keyframes, start) = (self.keyframes(), self.shown(viewer).len());
        for low in LayerId::all().filter(|layer| *layer != LayerId::TOP) {
            self.switch(viewer, low, 0, 1.0);
            for high in LayerId::all().filter(|high| *high > low) {
                for &offset in offsets {
                    // Going up in size may have to wait out the spacing between refreshes.
                    self.switch(viewer, high, offset, if high.spatial > low.spatial { 0.8 } else { 0.4 });
                    self.switch(viewer, low, offset, 0.4);
                }
            }
        }
        assert_eq!(self.keyframes(), keyframes);
        let longest_gap = self.shown(viewer)[start..].windows(2).map(|pair| pair[1].0.since(pair[0].0)).max();
        assert!(
            longest_gap.is_some_and(|gap| (66..=101).contains(&gap)),
            "{longest_gap:?} ms between pictures"
        );
    }
}

#[test]
fn the_relay_switches_a_viewer_between_every_pair_of_layers_at_every_offset() {
    let mut call = Call::start();
    // Someone else watches the top layer, so that the sender codes all six throughout.
    let [viewer, other] = ["viewer", "other"].map(|name| call.join(name));
    call.wait_for(other, LayerId::TOP, 10.0);
    let start = call.shown(other).len();
    call.switch_between_every_pair(viewer, &[0, 1, 2, 3]);
    let undisturbed =
        |pair: &[(Timestamp, LayerId)]| pair[1].1.spatial == 2 && pair[1].0.since(pair[0].0) <= 34;
    assert_eq!(call.shown(other)[start..].windows(2).find(|pair| !undisturbed(pair)), None);
}

#[test]
fn the_sender_stops_and_starts_layers_as_its_only_viewer_switches() {
    let mut call = Call::start();
    let viewer = call.join("viewer");
    call.switch_between_every_pair(viewer, &[0, 2]);
}

#[test]
fn a_late_joiner_gets_a_picture_for_one_keyframe() {
    let mut call = Call::start();
    let first = call.join("first");
    call.wait_for(first, LayerId::TOP, 10.0);
    call.rig.run(1.5);
    let (keyframes, late) = (call.keyframes(), call.join("late"));
    call.wait_for(late, LayerId::TOP, 0.6);
    assert_eq!(call.keyframes(), keyframes + 1);
}
