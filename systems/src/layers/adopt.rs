//! Holds each plan to what its stream declared and its encoder can follow, and says what it costs.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Bitrate, Clock, EncoderStatus, FittedLayer, FittedLayers, Ladder, LayerId, LayerPlan, LayerSpec, TICK,
    Time,
};

use crate::encode::{KEYFRAME_SPACING, MIN_SIDE, t0_share, temporal_period, wire_rate};

/// Other layers are announced this long before their keyframe. The relay's next tick then knows
/// which of them each viewer is to get.
const NOTICE: Duration = Duration::from_millis(25);

/// Less than this codes nothing but headers.
const MIN_RATE: Bitrate = Bitrate::kbps(10);

/// Smaller changes of rate than this are not worth a message, and none is sooner than this.
const STEP: f64 = 1.05;
const SPACING: Duration = Duration::from_millis(100);

/// On a local video stream: the plan that its encoder follows.
#[derive(Component, Debug, Default)]
pub struct Adopted {
    pub plan: LayerPlan,
    /// No picture is coded before this.
    pub not_before: Time,
    restructured: Option<Time>,
    announced: Time,
}

/// Whether a keyframe could follow a plan that is made now.
pub(super) fn may_restart(status: &EncoderStatus, now: Time) -> bool {
    status.last_keyframe.is_none_or(|at| now - at + 2 * TICK >= KEYFRAME_SPACING)
}

pub fn adopt_plans(
    clock: Res<Clock>,
    mut streams: Query<(&Ladder, &LayerPlan, &EncoderStatus, &mut Adopted, &mut FittedLayers)>,
) {
    let now = clock.now();
    for (ladder, plan, status, mut adopted, mut announced) in &mut streams {
        adopted.adopt(within(plan.clone(), ladder), status, now);
        if adopted.plan.top.is_none() {
            continue;
        }
        let costs = costs(&adopted.plan, ladder);
        let differs = |a: Bitrate, b: Bitrate| a > b * STEP || b > a * STEP;
        let has_moved = (costs.0.iter().zip(&announced.0))
            .any(|(new, old)| differs(new.rate, old.rate) || differs(new.t0_rate, old.t0_rate));
        if costs.0.len() != announced.0.len() || (has_moved && now - adopted.announced >= SPACING) {
            (*announced, adopted.announced) = (costs, now);
        }
    }
}

impl Adopted {
    pub(super) fn adopt(&mut self, plan: LayerPlan, status: &EncoderStatus, now: Time) {
        if plan.top.is_none() {
            self.plan.top = None;
        } else if plan.layers.len() == self.plan.layers.len() {
            self.plan = plan;
        } else if may_restart(status, now)
            && self.restructured.is_none_or(|at| now - at + 2 * TICK >= KEYFRAME_SPACING)
        {
            (self.plan, self.not_before, self.restructured) = (plan, now + NOTICE, Some(now));
        }
    }
}

/// `plan` with no more layers, pixels or bits than were declared, and with none smaller than the last.
pub(super) fn within(mut plan: LayerPlan, ladder: &Ladder) -> LayerPlan {
    plan.layers.truncate(ladder.layers.len());
    let (largest, mut below) =
        (ladder.top(), LayerSpec { width: MIN_SIDE, height: MIN_SIDE, rate: MIN_RATE });
    for layer in &mut plan.layers {
        *layer = LayerSpec {
            width: layer.width.max(below.width).min(largest.width) & !1,
            height: layer.height.max(below.height).min(largest.height) & !1,
            rate: layer.rate.max(below.rate).min(ladder.max_rate),
        };
        below = *layer;
    }
    let highest = (plan.layers.len() as u8).checked_sub(1).map(|it| LayerId::new(it, LayerId::TOP.temporal));
    plan.top = plan.top.zip(highest).map(|(top, highest)| top.within(highest));
    plan
}

fn costs(plan: &LayerPlan, ladder: &Ladder) -> FittedLayers {
    let Some(top) = plan.top.filter(|_| plan.is_fitted) else { return FittedLayers::default() };
    let t0_share =
        if top.temporal == 0 || plan.is_flat { 1.0 } else { t0_share(temporal_period(ladder.kind)) };
    let t0 = if plan.is_flat { top.temporal } else { 0 };
    let cost = |(spatial, layer): (u8, &LayerSpec)| FittedLayer {
        rate: wire_rate(layer.rate, ladder.kind, LayerId::new(spatial, top.temporal)),
        t0_rate: wire_rate(layer.rate * t0_share, ladder.kind, LayerId::new(spatial, t0)),
    };
    FittedLayers((0..=top.spatial).zip(&plan.layers).map(cost).collect())
}
