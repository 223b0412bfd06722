//! A relay's own systems, from arrival to departure, on layer structures that are not our encoder's.

use std::sync::Arc;
use std::time::Duration;

use bevy_ecs::prelude::*;
use bevy_ecs::system::RunSystemOnce;
use proptest::prelude::*;
use tactus_components::*;

use super::structures::Structure::*;
use super::structures::{Encoder, Structure};
use crate::allocate::{layer_costs, price_layers};
use crate::encode::{layers_for, templates};
use crate::forward::{Departures, forward_video, meter_streams};
use crate::repair::{abandon_frames, assemble_video, collect_requests};
use crate::roster::spawn;

const S0: LayerId = LayerId::new(0, 1);
const S1: LayerId = LayerId::new(1, 1);
const S2: LayerId = LayerId::new(2, 1);
const NOTHING: [u8; 0] = [];

/// One stream, and one subscriber whose decoder refuses a frame without its references.
struct Sfu {
    world: World,
    schedule: Schedule,
    encoder: Encoder,
    stream: Entity,
    link: Entity,
    subscription: Entity,
    decoded: Vec<FrameNumber>,
}

impl Sfu {
    fn new(structure: Structure, target: LayerId) -> Self {
        Self::towards(Peer::Client { can_publish: false }, structure, target)
    }

    fn towards(peer: Peer, structure: Structure, target: LayerId) -> Self {
        let mut world = World::new();
        world.init_resource::<Clock>();
        world.init_resource::<Awake>();
        world.init_resource::<Limits>();
        world.init_resource::<Counters>();
        world.init_resource::<CounterOrigin>();
        let (link, kind) = (world.spawn((peer, Pacer::default())).id(), MediaKind::Camera);
        let (id, max_rate, specs) = (StreamId(1), Bitrate::kbps(2500), layers_for(kind, 1280, 720));
        let mut gaps = Gaps::new(Seq(0));
        gaps.patience = Duration::from_millis(60);
        let stream = world.spawn((
            Stream { id, room: link, kind, max_rate, key_info: None, extension: None },
            Inbound { link, id, paused: false },
            (templates(kind, 3), layer_costs(kind, &specs, max_rate), gaps),
            <(Reassembly, ResendCache, PictureRequests, FittedLayers)>::default(),
        ));
        let stream = stream.id();
        for id in LayerId::all() {
            let spec = specs[usize::from(id.spatial)];
            world.spawn((
                Layer { id, spec, meter: Default::default(), coded: None, bypassed_by: 0 },
                LayerOf(stream),
            ));
        }
        world.commands().queue(spawn::subscription(stream, link, Demand::default()));
        world.flush();
        let subscription = world.get::<Subscribers>(stream).unwrap().collection()[0];
        let mut schedule = Schedule::default();
        schedule.add_systems(
            (assemble_video, price_layers, abandon_frames, meter_streams, forward_video).chain(),
        );
        let encoder = Encoder::new(structure);
        let mut sfu = Self { world, schedule, encoder, stream, link, subscription, decoded: Vec::new() };
        sfu.aim(target);
        sfu
    }

    fn aim(&mut self, layer: LayerId) {
        self.world.get_mut::<Target>(self.subscription).unwrap().layer = Some(layer);
        self.world.get_mut::<Audience>(self.stream).unwrap().demand.layer = Some(layer);
    }

    /// The next picture arrives, but for the second packet of each layer in `lost`, and is queued.
    fn arrive(&mut self, restart: Option<u8>, lost: &[u8]) {
        let clock = *self.world.resource::<Clock>();
        let at = clock.now() + 2 * TICK;
        self.world.insert_resource(Clock::new(at, clock.ticks() + 1));
        let frames = self.encoder.picture(restart);
        let hop = Hop {
            stream: StreamId(1),
            transport: TransportSeq(0),
            seq: Seq(0),
            top: frames.len() as u8 - 1,
            resend: false,
        };
        for descriptor in frames {
            for index in 0..2 - u16::from(lost.contains(&descriptor.frame.spatial())) {
                let fragment = Some(Fragment { descriptor: descriptor.clone(), index, is_end: index == 1 });
                let payload = vec![0; 500].into();
                let packet = Arc::new(MediaPacket {
                    captured: Timestamp(0),
                    level: AudioLevel::SILENT,
                    fragment,
                    payload,
                });
                self.world.get_mut::<Arrived>(self.stream).unwrap().0.push(Arrival { at, hop, packet });
            }
        }
        self.world.resource_mut::<Awake>().streams = vec![self.stream];
        self.schedule.run(&mut self.world);
    }

    /// Empties the pacer, in which the first `expired` packets have waited too long. Gives the
    /// spatial layer of each whole frame that leaves.
    fn depart(&mut self, expired: usize) -> Vec<u8> {
        let queue = std::mem::take(&mut self.world.get_mut::<Pacer>(self.link).unwrap().video);
        let leave = move |clock: Res<Clock>, mut departures: Departures| {
            queue.iter().take(expired).for_each(|queued| departures.expire(queued));
            let sent =
                queue.iter().skip(expired).filter(|queued| departures.stamp(queued, clock.now()).is_some());
            sent.map(|queued| (queued.packet.fragment.clone().unwrap(), queued.top)).collect::<Vec<_>>()
        };
        let mut whole = Vec::new();
        for (Fragment { descriptor, is_end, .. }, top) in self.world.run_system_once(leave).unwrap() {
            assert!(descriptor.frame.spatial() <= top);
            assert!(Templates::default().dependencies(&descriptor).all(|it| self.decoded.contains(&it)));
            if is_end {
                self.decoded.push(descriptor.frame);
                whole.push(descriptor.frame.spatial());
            }
        }
        whole
    }

    fn next(&mut self, restart: Option<u8>) -> Vec<u8> {
        self.arrive(restart, &[]);
        self.depart(0)
    }

    /// How many frames leave of each of the next pictures.
    fn counts<const N: usize>(&mut self) -> [usize; N] {
        [(); N].map(|()| self.next(None).len())
    }

    /// The layer that a PLI would name now.
    fn pli(&mut self) -> Option<usize> {
        self.world.run_system_once(collect_requests).unwrap();
        let lacking =
            std::mem::take(&mut self.world.get_mut::<PictureRequests>(self.stream).unwrap().lacking);
        lacking.iter().position(|is_lacking| *is_lacking)
    }
}

#[test]
fn a_viewer_gets_only_the_frames_of_its_decode_target() {
    for (structure, keyframe) in [(KSvc, &[0, 1, 2][..]), (Simulcast, &[2])] {
        let mut sfu = Sfu::new(structure, S2);
        assert_eq!(sfu.next(Some(0)), keyframe);
        assert_eq!([(); 5].map(|()| sfu.next(None)), [[2]; 5]);
        sfu.aim(LayerId::new(2, 0));
        assert_eq!((sfu.counts(), sfu.pli()), ([1, 0, 1, 0], None));
    }
}

#[test]
fn another_relay_gets_every_layer_up_to_its_target() {
    let mut sfu = Sfu::towards(Peer::Trunk, KSvc, S1);
    assert_eq!([Some(0), None, None, None].map(|restart| sfu.next(restart)), [[0, 1]; 4]);
}

#[test]
fn a_layer_costs_only_the_frames_that_it_needs() {
    let [stacked, alone] = [Unbroken, KSvc].map(|structure| {
        let mut sfu = Sfu::new(structure, S2);
        sfu.next(Some(0));
        sfu.counts::<70>();
        sfu.world.get::<LayerCosts>(sfu.stream).unwrap().measured[S2.index()].unwrap().as_bps() / 1000
    });
    assert!((630..730).contains(&stacked) && (200..250).contains(&alone), "{stacked} and {alone}");
}

#[test]
fn going_down_keeps_the_old_layer_until_the_new_one_can_begin() {
    let mut sfu = Sfu::new(KSvc, S2);
    sfu.next(Some(0));
    sfu.counts::<4>();
    sfu.aim(S1);
    (0..4).for_each(|_| sfu.arrive(None, &[]));
    assert_eq!((sfu.depart(0), sfu.pli()), (vec![2; 4], Some(1)));
    assert_eq!((sfu.next(Some(0)), sfu.next(None), sfu.pli()), (vec![0, 1], vec![1], None));
}

#[test]
fn a_loss_in_a_layer_that_the_viewer_does_without_costs_it_nothing() {
    let mut sfu = Sfu::new(KSvc, S2);
    sfu.next(Some(0));
    sfu.next(None);
    sfu.arrive(None, &[0]);
    assert_eq!(sfu.depart(0), [2]);
    assert_eq!([(); 8].map(|()| sfu.next(None)), [[2]; 8]);
}

#[test]
fn a_viewer_goes_up_at_a_switch_frame_though_no_chain_restarts() {
    let mut sfu = Sfu::new(Unbroken, S0);
    sfu.next(Some(0));
    sfu.aim(S2);
    assert_eq!((sfu.counts(), sfu.pli()), ([1; 3], Some(1)));
    assert_eq!((sfu.next(Some(1)), sfu.counts(), sfu.pli()), (vec![0, 1, 2], [3; 3], None));
}

#[test]
fn a_switch_frame_in_the_middle_of_a_picture_is_taken_too() {
    let mut sfu = Sfu::new(Simulcast, S0);
    sfu.next(Some(0));
    sfu.aim(S2);
    assert_eq!((sfu.counts(), sfu.pli()), ([1; 3], Some(2)));
    assert_eq!(
        (sfu.next(Some(2)), sfu.next(None), sfu.next(None), sfu.pli()),
        (vec![0, 2], vec![2], vec![2], None)
    );
}

#[test]
fn a_switch_frame_mends_a_chain_that_broke_before_the_relay() {
    let mut sfu = Sfu::new(Unbroken, S2);
    sfu.next(Some(0));
    sfu.next(None);
    sfu.arrive(None, &[1]);
    sfu.depart(0);
    assert_eq!((sfu.counts(), sfu.pli()), ([1; 5], Some(1)));
    assert_eq!((sfu.next(Some(1)), sfu.counts(), sfu.pli()), (vec![0, 1, 2], [3; 5], None));
}

#[test]
fn a_required_t1_frame_that_expires_takes_those_that_need_it_and_no_others() {
    let mut sfu = Sfu::new(Ripple, S0);
    sfu.next(Some(0));
    (0..4).for_each(|_| sfu.arrive(None, &[]));
    assert_eq!((sfu.depart(1), sfu.counts(), sfu.pli()), (vec![0], [1; 4], None));
}

#[test]
fn the_full_frame_rate_waits_for_a_switch_frame_and_asks_for_one_if_t0_is_only_required() {
    for (structure, counts, pli) in [(Ripple, [0, 0, 1, 1, 1], None), (Endless, [0, 0, 1, 0, 0], Some(0))] {
        let mut sfu = Sfu::new(structure, LayerId::BASE);
        sfu.next(Some(0));
        assert_eq!(sfu.next(None), NOTHING);
        sfu.aim(S0);
        assert_eq!((sfu.counts(), sfu.pli()), (counts, pli));
        assert_eq!((sfu.next(Some(0)), sfu.counts(), sfu.pli()), (vec![0], [1; 5], None));
    }
}

#[test]
fn a_required_t1_frame_lost_before_the_relay_takes_a_pli_unless_a_switch_frame_follows() {
    for (structure, pli) in [(Ripple, None), (Endless, Some(0))] {
        let mut sfu = Sfu::new(structure, S0);
        sfu.next(Some(0));
        sfu.arrive(None, &[0]);
        sfu.counts::<10>();
        assert_eq!(sfu.pli(), pli);
        assert_eq!((sfu.next(Some(0)), sfu.counts(), sfu.pli()), (vec![0], [1; 8], None));
    }
}

#[test]
fn a_discardable_t0_frame_breaks_nothing_when_it_is_lost_or_expires() {
    let mut sfu = Sfu::new(Skipping, S0);
    sfu.next(Some(0));
    sfu.arrive(None, &[0]);
    assert_eq!((sfu.counts(), sfu.pli()), ([1; 5], None));
    (0..3).for_each(|_| sfu.arrive(None, &[]));
    assert_eq!((sfu.depart(1), sfu.pli(), sfu.counts()), (vec![0, 0], None, [1; 4]));
}

#[test]
fn a_keyframe_that_loses_its_base_layer_to_an_expired_frame_sends_none_of_the_rest() {
    let mut sfu = Sfu::towards(Peer::Trunk, KSvc, LayerId::new(1, 0));
    sfu.next(Some(0));
    [None, None, Some(0), None, None].into_iter().for_each(|restart| sfu.arrive(restart, &[]));
    assert_eq!((sfu.depart(1), sfu.pli()), (vec![1], Some(0)));
    assert_eq!(sfu.next(Some(0)), [0, 1]);
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(64))]

    #[test]
    fn whatever_happens_all_that_leaves_can_be_decoded_and_a_keyframe_restores_the_target(
        structure in prop::sample::select(vec![KSvc, Simulcast, Unbroken, Ripple, Endless, Skipping]),
        is_trunk: bool,
        events in prop::collection::vec((0..12u8, 0..3u8, 0..2u8), 1..50),
    ) {
        let mut sfu = if is_trunk { Sfu::towards(Peer::Trunk, structure, S2) } else { Sfu::new(structure, S2) };
        sfu.next(Some(0));
        for (event, spatial, temporal) in events {
            match event {
                0 | 1 => sfu.aim(LayerId::new(spatial, temporal)),
                2 => sfu.arrive(Some(spatial), &[]),
                3 => sfu.arrive(None, &[spatial]),
                4..=6 => drop(sfu.depart(usize::from(spatial * temporal))),
                _ => sfu.arrive(None, &[]),
            }
        }
        sfu.depart(0);
        sfu.aim(S2);
        sfu.next(Some(0));
        let top = if matches!(structure, KSvc | Simulcast | Unbroken) { 2 } else { 0 };
        prop_assert_eq!([(); 6].map(|()| sfu.next(None).pop()), [Some(top); 6]);
        prop_assert_eq!(sfu.pli(), None);
    }
}
