//! The variants, tick by tick, with an encoder that does as it is told.

use std::time::Duration;

use proptest::prelude::*;
use tactus_components::{
    AdoptedPlan, Bitrate, EncoderStatus, Ladder, LayerId, LayerPlan, MediaKind, TICK, Time, VideoLimits,
    Viewer, Watchers, wire_rate,
};

use super::adopt::{adopt, feasible};
use super::fitted::Tiers;
use super::fixed;
use crate::encode::{ladder_for, pixels};

struct Sender {
    ladder: Ladder,
    tiers: Tiers,
    plan: LayerPlan,
    adopted: AdoptedPlan,
    status: EncoderStatus,
    now: Time,
    restarts: Vec<Time>,
}

impl Sender {
    fn new(kind: MediaKind, width: u32, height: u32) -> Self {
        let limits = VideoLimits { rate: Bitrate::kbps(8000), pixels: u64::MAX };
        let (tiers, plan, adopted, status, now, restarts) = Default::default();
        Self {
            ladder: ladder_for(kind, width, height, Some(limits)),
            tiers,
            plan,
            adopted,
            status,
            now,
            restarts,
        }
    }

    fn camera() -> Self {
        Self::new(MediaKind::Camera, 1280, 720)
    }

    /// Each viewer is a budget in kbit/s and a height. Returns the heights that are being coded.
    fn run(&mut self, seconds: f64, viewers: &[(u64, u32)]) -> Vec<u32> {
        let viewers =
            viewers.iter().map(|&(kbps, height)| Viewer::new(Bitrate::kbps(kbps), height)).collect();
        let mut watchers = Watchers::default();
        (watchers.layer, watchers.viewers) = (Some(LayerId::TOP), viewers);
        let end = self.now + Duration::from_secs_f64(seconds);
        while self.now < end {
            self.now += TICK;
            let count = self.adopted.plan.layers.len();
            self.plan = self.tiers.update(&self.ladder, &watchers, &self.status, self.now);
            adopt(
                &mut self.adopted,
                feasible(&self.plan, &self.ladder, &watchers, &self.status),
                &self.status,
                self.now,
            );
            if self.adopted.plan.layers.len() != count {
                self.status.last_keyframe = Some(self.now + 2 * TICK);
                self.restarts.push(self.now);
            }
        }
        let LayerPlan { layers, top, .. } = &self.adopted.plan;
        layers
            .iter()
            .take(top.map_or(0, |top| usize::from(top.spatial) + 1))
            .map(|layer| layer.height)
            .collect()
    }
}

#[test]
fn a_lone_viewer_gets_one_layer_that_fits_their_link_and_their_tile() {
    for (viewer, height) in
        [((2500, 720), 720), ((800, 720), 720), ((220, 720), 540), ((2500, 270), 270), ((60, 720), 360)]
    {
        let mut sender = Sender::camera();
        assert_eq!(sender.run(1.0, &[viewer]), [height], "{viewer:?}");
        let LayerPlan { layers, top, .. } = sender.adopted.plan;
        let wire = wire_rate(layers[0].rate, MediaKind::Camera, top.unwrap());
        assert!((viewer.0 * 990..=viewer.0 * 1000).contains(&wire.as_bps()));
    }
    assert_eq!(Sender::new(MediaKind::Camera, 1920, 1080).run(1.0, &[(3000, 1080)]), [1080]);
    assert_eq!(Sender::new(MediaKind::Screen, 3840, 2160).run(1.0, &[(850, 2160)]), [2160]);
}

#[test]
fn a_slow_viewer_gets_a_layer_at_once_and_it_goes_a_while_after_they_do() {
    let mut sender = Sender::camera();
    sender.run(5.0, &[(2500, 720)]);
    assert_eq!(sender.run(0.02, &[(2500, 720), (220, 720)]), [540, 720]);
    assert_eq!(sender.run(3.0, &[(2500, 720)]).len(), 2);
    assert_eq!(sender.run(2.0, &[(2500, 720)]), [720]);
    assert_eq!(sender.restarts.len(), 3);
}

#[test]
fn viewers_who_are_alike_share_a_layer_and_none_is_coded_for_one_who_left() {
    let mut sender = Sender::camera();
    assert_eq!(sender.run(5.0, &[(900, 720), (1200, 720)]), [720]);
    assert_eq!(sender.run(5.0, &[(220, 720), (900, 720), (2500, 720)]).len(), 3);
    assert_eq!(sender.run(0.02, &[(220, 720)]), [540]);
}

#[test]
fn content_that_keeps_changing_changes_the_size_twice_a_minute_at_most() {
    let mut sender = Sender::camera();
    let heights: Vec<_> = (0..300)
        .map(|second| {
            sender.status.complexity.fill([0.2, 8.0, 1.0, 20.0][second / 5 % 4]);
            sender.run(1.0, &[(400, 720)])
        })
        .collect();
    let most = heights.windows(60).map(|minute| minute.windows(2).filter(|it| it[0] != it[1]).count()).max();
    assert_eq!((most, sender.restarts.len()), (Some(2), 1));
}

#[test]
fn a_slow_processor_shrinks_the_lower_layers_first() {
    let room = [(220, 720), (900, 720), (2500, 720)];
    let heights = |max_pixels| {
        let mut sender = Sender::camera();
        sender.status.max_pixels = max_pixels;
        sender.run(1.0, &room)
    };
    assert_eq!(heights(1_700_000), [360, 540, 720]);
    assert_eq!(heights(1_000_000), [180, 360, 540]);
}

#[test]
fn a_small_source_reaches_a_slow_viewer_too() {
    let room = [(150, 720), (2500, 720)];
    let mut busy_screen = Sender::new(MediaKind::Screen, 1280, 700);
    busy_screen.status.complexity.fill(4.0);
    assert_eq!(busy_screen.run(1.0, &room), [350, 700]);
    let mut tiny = Sender::new(MediaKind::Camera, 176, 144);
    assert_eq!(tiny.run(1.0, &room), [144]);
    assert!((100_000..150_000).contains(&tiny.adopted.plan.layers[0].rate.as_bps()));
}

#[test]
fn a_layer_for_those_without_t1_leaves_the_next_within_its_budget() {
    let mut sender = Sender::new(MediaKind::Screen, 1920, 1080);
    assert_eq!(sender.run(1.0, &[(240, 1080), (400, 1080)]).len(), 2);
    let wire = wire_rate(sender.adopted.plan.layers[1].rate, MediaKind::Screen, LayerId::new(1, 1));
    assert!((395_000..=400_000).contains(&wire.as_bps()), "{wire}");
}

#[test]
fn on_the_ladder_the_top_layer_takes_the_budget_and_the_others_keep_their_rates() {
    let ladder = ladder_for(MediaKind::Camera, 1280, 720, None);
    let mut demand = Watchers::default();
    (demand.layer, demand.budget) = (Some(LayerId::TOP), Some(Bitrate::kbps(1200)));
    let layers = fixed::plan_for(&ladder, &demand, &EncoderStatus::default()).layers;
    assert_eq!(layers[..2], ladder.layers[..2]);
    assert!(
        (1_199_000..=1_200_000)
            .contains(&wire_rate(layers[2].rate, MediaKind::Camera, LayerId::TOP).as_bps())
    );
}

proptest! {
    #[test]
    fn no_demand_restarts_the_encoder_twice_in_a_second_or_exceeds_what_was_declared(
        size in (1..5000u32, 1..5000u32),
        is_screen: bool,
        demands in prop::collection::vec(
            prop::collection::vec((prop_oneof![0..4000u64, any::<u64>()], prop_oneof![0..1200u32, any::<u32>()]), 0..6),
            1..80,
        ),
    ) {
        let mut sender = Sender::new(if is_screen { MediaKind::Screen } else { MediaKind::Camera }, size.0, size.1);
        for demand in demands {
            sender.run(0.1, &demand);
            let (ladder, layers) = (&sender.ladder, &sender.adopted.plan.layers);
            prop_assert!(layers.len() <= ladder.layers.len());
            prop_assert!(layers.iter().all(|it| it.rate <= ladder.max_rate && (256..=pixels(&ladder.top())).contains(&pixels(it))));
        }
        prop_assert!(sender.restarts.windows(2).all(|pair| pair[1] - pair[0] >= Duration::from_secs(1)));
    }
}
