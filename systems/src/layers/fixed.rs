//! `layers=fixed`: the ladder that the stream declared, up to the highest layer that is watched.

use bevy_ecs::prelude::*;
use tactus_components::{
    DeclareAll, EncoderStatus, Estimate, Ladder, LayerId, LayerPlan, Watchers, payload_rate,
};

use crate::encode::{MIN_RATE, ceiling, pixels};

/// A layer under the top one takes at most this share of the rate of the next.
const LOWER_SHARE: f64 = 0.45;

/// Runs `layers=fixed`.
pub fn follow_ladder(
    mut declare_all: ResMut<DeclareAll>,
    mut streams: Query<(&Ladder, &Watchers, &EncoderStatus, &mut LayerPlan)>,
) {
    declare_all.0 = false;
    for (ladder, watchers, status, mut plan) in &mut streams {
        *plan = plan_for(ladder, watchers, status);
    }
}

/// The top layer takes the budget. Those below keep their usual rate for the viewers who depend on
/// them, as far as that leaves enough.
pub(super) fn plan_for(ladder: &Ladder, watchers: &Watchers, status: &EncoderStatus) -> LayerPlan {
    let Ladder { kind, layers: declared, .. } = ladder;
    let work = |count: &usize| {
        let coded = declared[..*count].iter().rev().take(if status.is_layered { *count } else { 1 });
        coded.map(pixels).sum::<u64>()
    };
    let affordable = (1..=declared.len()).rfind(|count| work(count) <= status.max_pixels).unwrap_or(1);
    let top = watchers.layer.map(|it| it.within(LayerId::new(affordable as u8 - 1, LayerId::TOP.temporal)));
    let mut layers = declared.clone();
    if let Some(top) = top {
        let payload = payload_rate(watchers.budget.unwrap_or(Estimate::MAX), *kind, top);
        let mut rate = payload.min(ceiling(declared, *kind, top.spatial)).max(MIN_RATE * 0.75);
        for (spatial, layer) in layers.iter_mut().enumerate().rev() {
            if spatial < usize::from(top.spatial) {
                rate = layer.rate.min(rate * LOWER_SHARE);
            }
            layer.rate = rate;
        }
    }
    let mut plan = LayerPlan::default();
    (plan.layers, plan.top) = (layers, top);
    plan
}
