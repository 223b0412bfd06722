//! `measured` and the choice of layers that follows it, on one link whose streams keep to their ladders.

use bevy_ecs::prelude::*;
use bevy_ecs::system::RunSystemOnce;
use tactus_components::*;

use super::measured::{Pauses, share_by_weight};
use super::{grant_claims, layer_costs};
use crate::encode::layers_for;

fn camera() -> LayerCosts {
    layer_costs(MediaKind::Camera, &layers_for(MediaKind::Camera, 1280, 720), Bitrate::kbps(2500))
}

fn claim(cap: LayerId) -> Terms {
    Terms {
        subscription: Entity::PLACEHOLDER,
        stream: Entity::PLACEHOLDER,
        kind: MediaKind::Camera,
        cap,
        max_budget: Bitrate::kbps(100_000),
        usable: camera().usable(camera().height_of(cap), LayerId::TOP),
        rival: None,
        takes_fitted: true,
    }
}

struct Downlink {
    world: World,
    link: Entity,
    terms: Vec<Terms>,
}

impl Downlink {
    fn new(claims: &[Terms]) -> Self {
        let mut world = World::new();
        world.init_resource::<Variants>();
        world.init_resource::<Corrections>();
        let (link, stream) = (world.spawn_empty().id(), world.spawn(camera()).id());
        let mut subscribe = || world.spawn(<(Target, LayerChoice, Share, Pauses)>::default()).id();
        let terms =
            claims.iter().map(|terms| Terms { subscription: subscribe(), stream, ..*terms }).collect();
        Self { world, link, terms }
    }

    fn run(&mut self, kbps: u64, millis: u64) -> Vec<Option<(u8, u8)>> {
        let layers = self.run_with(share_by_weight, kbps, millis);
        assert!(
            self.each(|target: &Target| target.budget).into_iter().sum::<Bitrate>() <= Bitrate::kbps(kbps)
        );
        assert_eq!(self.faults(), [""; 0]);
        layers
    }

    fn run_with<M>(
        &mut self,
        variant: impl IntoSystem<(), (), M>,
        kbps: u64,
        millis: u64,
    ) -> Vec<Option<(u8, u8)>> {
        let (for_video, costs, mut allocation) = (Bitrate::kbps(kbps), camera(), Allocation::default());
        let claims =
            self.terms.iter().map(|terms| Claim::new(terms, |it| (costs.height_of(it), costs.expected(it))));
        (allocation.for_video, allocation.claims) = (for_video, claims.collect());
        let allocated = Allocated { for_video, terms: self.terms.clone(), ..Allocated::default() };
        self.world.entity_mut(self.link).insert((allocation, allocated));
        self.world.insert_resource(Clock::new(Time::from_millis(millis), 0));
        self.world.run_system_once(variant).unwrap();
        self.world.run_system_once(grant_claims).unwrap();
        self.each(|target: &Target| target.layer.map(|it| (it.spatial, it.temporal)))
    }

    fn each<C: Component, T>(&self, read: impl Fn(&C) -> T) -> Vec<T> {
        self.terms.iter().map(|terms| read(self.world.get(terms.subscription).unwrap())).collect()
    }

    fn shares(&self) -> Vec<u64> {
        self.each(|share: &Share| share.0.unwrap().as_bps() / 1000)
    }

    fn faults(&self) -> Vec<&'static str> {
        self.world.resource::<Corrections>().0.iter().map(|it| it.fault).collect()
    }
}

fn variant(answer: fn(&mut Allocation)) -> impl Fn(Query<&mut Allocation>) {
    move |mut links| links.iter_mut().for_each(|mut allocation| answer(&mut allocation))
}

#[test]
fn everyone_gets_a_base_layer_before_the_first_gets_more() {
    let three = || Downlink::new(&[claim(LayerId::TOP); 3]);
    assert_eq!(three().run(130, 0), [Some((0, 0)), Some((0, 0)), None]);
    assert_eq!(three().run(240, 0), [Some((0, 1)), Some((0, 0)), Some((0, 0))]);
    assert_eq!(three().run(2000, 0), [Some((2, 1)), Some((1, 1)), Some((1, 1))]);
}

#[test]
fn shares_follow_weights_and_what_a_small_tile_leaves_goes_to_the_others() {
    let screen = Terms { kind: MediaKind::Screen, ..claim(LayerId::TOP) };
    let mut link = Downlink::new(&[screen, claim(LayerId::TOP), claim(LayerId::new(0, 1))]);
    link.run(2500, 0);
    let [large, usual, small] = link.shares().try_into().unwrap();
    assert!((340..370).contains(&small) && (2497..=2500).contains(&(large + usual + small)));
    assert!((large - 32).abs_diff(3 * (usual - 32)) <= 3);
}

#[test]
fn a_rich_rival_does_not_price_a_new_viewer_out_of_the_base_layer() {
    let mut link = Downlink::new(&[Terms { rival: Some(Bitrate::kbps(1800)), ..claim(LayerId::TOP) }]);
    assert_eq!(link.run(200, 0), [Some((0, 1))]);
}

#[test]
fn a_small_tile_gets_no_more_than_it_shows() {
    let mut link = Downlink::new(&[claim(camera().layer_for(200))]);
    assert_eq!(link.run(5000, 0), [Some((0, 1))]);
    assert!((130..150).contains(&link.each(|target: &Target| target.budget.as_bps() / 1000)[0]));
}

#[test]
fn video_that_is_paused_twice_waits_for_clear_room_or_a_while() {
    let is_back = |pauses: u64, kbps: u64, after: u64| {
        let mut link = Downlink::new(&[claim(LayerId::TOP)]);
        for pause in 0..pauses {
            for (kbps, millis) in [(70, 0), (70, 1000), (30, 4000)] {
                link.run(kbps, pause * 5000 + millis);
            }
        }
        link.run(kbps, pauses * 5000 + after);
        link.run(kbps, pauses * 5000 + after + 1000)[0].is_some()
    };
    assert_eq!(
        [is_back(1, 70, 0), is_back(2, 70, 0), is_back(2, 300, 0), is_back(2, 70, 20_000)],
        [true, false, true, true]
    );
}

#[test]
fn it_falls_at_once_and_climbs_only_on_lasting_room() {
    let mut link = Downlink::new(&[claim(LayerId::TOP)]);
    let steps = [
        (2000, 0),
        (500, 5000),
        (2000, 5100),
        (2000, 5600),
        (2000, 5700),
        (500, 6000),
        (1400, 7000),
        (1400, 30_000),
    ];
    assert_eq!(steps.map(|(kbps, millis)| link.run(kbps, millis)[0].unwrap().0), [2, 1, 1, 1, 2, 1, 1, 1]);
}

#[test]
fn a_share_alone_picks_the_layer_however_the_claims_are_sorted_or_thinned() {
    let mut link = Downlink::new(&[claim(LayerId::TOP); 3]);
    let answer = variant(|allocation| {
        allocation.claims.reverse();
        allocation.claims.truncate(2);
        (allocation.claims[0].share, allocation.claims[1].share) = (Bitrate::kbps(1500), Bitrate::kbps(150));
        allocation.for_video = Bitrate::ZERO;
    });
    assert_eq!(link.run_with(answer, 5000, 0), [None, Some((0, 1)), Some((2, 1))]);
    assert_eq!((link.shares(), link.faults()), (vec![0, 150, 1500], vec![]));
}

#[test]
fn a_target_alone_gets_its_layers_rate_within_the_tile_and_asks_for_the_ladder() {
    let mut link = Downlink::new(&[claim(LayerId::new(1, 1))]);
    let answer = variant(|allocation| allocation.claims[0].target = Some(LayerId::TOP));
    assert_eq!(link.run_with(answer, 5000, 0), [Some((1, 1))]);
    assert!((440..480).contains(&link.each(|target: &Target| target.budget.as_bps() / 1000)[0]));
    assert_eq!((link.each(|share: &Share| share.0), link.faults()), (vec![None], vec![]));
}

#[test]
fn endless_shares_are_scaled_to_the_link() {
    let mut link = Downlink::new(&[claim(LayerId::TOP); 2]);
    let answer = variant(|it| it.claims.iter_mut().for_each(|claim| claim.share = Bitrate::bps(u64::MAX)));
    assert_eq!(link.run_with(answer, 1000, 0), [Some((1, 1)); 2]);
    assert_eq!(
        (link.shares(), link.faults()),
        (vec![500; 2], vec!["shares that add up to more than for_video"])
    );
}
