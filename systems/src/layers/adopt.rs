//! Holds each plan to what its stream declared and its encoder can follow, and says what it costs.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    AdoptedPlan, Audience, Bitrate, Clock, DeclareAll, EncoderStatus, FittedLayer, FittedLayers, Guard, Job,
    Ladder, LayerId, LayerPlan, LayerSpec, MAX_SPATIAL, TICK, Time, Variants, Watchers, t0_share,
    temporal_period, wire_rate,
};

use super::fixed;
use super::size::shrink_to;
use crate::encode::{KEYFRAME_SPACING, MIN_SIDE, pixels};

/// Other layers are announced this long before their keyframe. The relay's next tick then knows
/// which of them each viewer is to get.
const NOTICE: Duration = Duration::from_millis(25);

/// Less than this codes nothing but headers.
const MIN_RATE: Bitrate = Bitrate::kbps(10);

/// Smaller changes of rate than this are not worth a message, and none is sooner than this.
const STEP: f64 = 1.05;
const SPACING: Duration = Duration::from_millis(100);

const DECLARATION_SPACING: Duration = Duration::from_secs(5);

/// Whether a keyframe could follow a plan that is made now.
pub(super) fn may_restart(status: &EncoderStatus, now: Time) -> bool {
    status.last_keyframe.is_none_or(|at| now - at + 2 * TICK >= KEYFRAME_SPACING)
}

/// Gathers what a variant reads, and gives a default to what it may leave unwritten.
pub fn list_watchers(mut declare_all: ResMut<DeclareAll>, mut streams: Query<(&Audience, &mut Watchers)>) {
    declare_all.0 = true;
    for (Audience { demand, .. }, mut watchers) in &mut streams {
        (watchers.viewers, watchers.layer, watchers.budget) = (demand.viewers, demand.layer, demand.budget);
    }
}

/// Each change of [`DeclareAll`] may publish every stream anew, and a relay ends a link that keeps doing so.
pub fn steady_declaration(
    clock: Res<Clock>,
    variants: Res<Variants>,
    mut guard: Guard,
    mut declare_all: ResMut<DeclareAll>,
    mut last_change: Local<Option<(bool, Time, Option<&'static str>)>>,
) {
    let variant = variants.active(Job::Layers);
    match *last_change {
        Some((held, ..)) if held == declare_all.0 => {}
        Some((held, at, by)) if by == variant && clock.now() - at < DECLARATION_SPACING => {
            guard.report(Job::Layers, "a DeclareAll that keeps changing");
            declare_all.0 = held;
        }
        _ => *last_change = Some((declare_all.0, clock.now(), variant)),
    }
}

/// Checks each plan, hands it to the encoder, and announces what its layers cost.
pub fn adopt_plans(
    clock: Res<Clock>,
    mut guard: Guard,
    mut streams: Query<(&Ladder, &Watchers, &LayerPlan, &EncoderStatus, &mut AdoptedPlan, &mut FittedLayers)>,
) {
    let now = clock.now();
    for (ladder, watchers, plan, status, mut adopted, mut announced) in &mut streams {
        if let Some(fault) = fault_in(plan) {
            guard.report(Job::Layers, fault);
        }
        adopt(&mut adopted, feasible(plan, ladder, watchers, status), status, now);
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

pub(super) fn adopt(adopted: &mut AdoptedPlan, plan: LayerPlan, status: &EncoderStatus, now: Time) {
    if plan.top.is_none() {
        adopted.plan.top = None;
    } else if plan.layers.len() == adopted.plan.layers.len() {
        adopted.plan = plan;
    } else if may_restart(status, now)
        && adopted.restructured.is_none_or(|at| now - at + 2 * TICK >= KEYFRAME_SPACING)
    {
        (adopted.plan, adopted.not_before, adopted.restructured) = (plan, now + NOTICE, Some(now));
    }
}

/// A plan that only asks for too much is cut down without a word. These make no sense at all.
fn fault_in(plan: &LayerPlan) -> Option<&'static str> {
    let top = plan.top?;
    let coded =
        plan.layers.get(..=usize::from(top.spatial)).filter(|_| top.temporal <= LayerId::TOP.temporal);
    match coded.filter(|_| plan.layers.len() <= MAX_SPATIAL) {
        None => Some("a layer that does not exist"),
        Some(coded) if coded.iter().any(|layer| pixels(layer) == 0) => Some("a layer of no size"),
        Some(coded) if coded.iter().any(|it| it.rate == Bitrate::ZERO) => Some("a rate of zero"),
        Some(_) => None,
    }
}

/// The nearest to `plan` that the stream, its encoder and the relays on the way can follow.
pub(super) fn feasible(
    plan: &LayerPlan,
    ladder: &Ladder,
    watchers: &Watchers,
    status: &EncoderStatus,
) -> LayerPlan {
    let mut plan = plan.clone();
    let size = |layer: &LayerSpec| (layer.width, layer.height);
    plan.is_fitted |=
        plan.layers.iter().zip(&ladder.layers).any(|(own, declared)| size(own) != size(declared));
    if watchers.viewers.is_empty() && (plan.is_fitted || plan.top.is_none()) {
        return within(fixed::plan_for(ladder, watchers, status), ladder);
    }
    if plan.is_fitted && !status.is_layered {
        plan.layers.truncate(1);
    }
    let mut plan = within(plan, ladder);
    if let Some(top) = plan.top.filter(|_| plan.is_fitted) {
        shrink_to(&mut plan.layers[..=usize::from(top.spatial)], status.max_pixels, ladder);
    }
    plan
}

/// `plan` with no more layers, pixels or bits than were declared, and with none smaller than the last.
fn within(mut plan: LayerPlan, ladder: &Ladder) -> LayerPlan {
    plan.layers.truncate(ladder.layers.len());
    let (largest, mut below) = (ladder.top(), LayerSpec::new(MIN_SIDE, MIN_SIDE, MIN_RATE));
    for layer in &mut plan.layers {
        *layer = LayerSpec::new(
            layer.width.max(below.width).min(largest.width) & !1,
            layer.height.max(below.height).min(largest.height) & !1,
            layer.rate.max(below.rate).min(ladder.max_rate),
        );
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
