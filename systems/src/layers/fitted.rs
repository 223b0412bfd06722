//! `layers=fitted`: one layer for each group of viewers, at the rate that the group has room for
//! and at the size that looks best at that rate. A lone viewer pays for no layer but their own.

use std::time::Duration;

use bevy_ecs::prelude::*;
use smallvec::SmallVec;
use tactus_components::{
    Bitrate, Clock, EncoderStatus, Job, Ladder, LayerId, LayerPlan, LayerSpec, LayerSpecs, MAX_SPATIAL,
    MediaKind, Parameter, Time, Variants, Viewer, Viewers, Watchers, frame_rate_at, payload_rate, t0_share,
    temporal_period,
};

use super::adopt::may_restart;
use super::size::SizeChoice;

/// The most spatial layers. With one, the slowest viewer sets everyone's picture.
pub const MAX_LAYERS: Parameter = Parameter::new(Job::Layers, "fitted", "max_layers", 3.0, 1.0..=3.0);

/// A layer costs those above it about a sixth of their rate. So viewers get one of their own when
/// they have this many times the budget of the next below, and keep it down to the second ratio.
const SPLIT: f64 = 1.6;
const JOIN: f64 = 1.3;

/// A viewer with less than the best one's budget divided by this can't share a layer with them.
const APART: f64 = 2.5;

/// Another number of layers costs a keyframe, so the need for one more, or one fewer, must last.
const ADD_AFTER: Duration = Duration::from_millis(1500);
const REMOVE_AFTER: Duration = Duration::from_secs(4);

/// Until it is removed, a layer that nobody needs has at most this share of the next one's budget.
const IDLE_SHARE: f64 = 0.25;

/// Under these budgets a layer has only its T0 frames, since packet headers would take too much of
/// it. The full frame rate comes back with a fifth more.
const CAMERA_T1_BUDGET: Bitrate = Bitrate::kbps(110);
const SCREEN_T1_BUDGET: Bitrate = Bitrate::kbps(260);
const T1_MARGIN: f64 = 1.2;

/// Each layer adds at least this much to the rate of those below.
const MIN_STEP: f64 = 1.1;

/// One spatial layer, and the viewers that it is for.
#[derive(Clone, Copy, Debug, Default)]
struct Tier {
    viewers: Viewer,
    temporal: u8,
    size: SizeChoice,
}

/// On a local video stream: this variant's own state.
#[derive(Component, Debug, Default)]
pub struct Tiers {
    tiers: SmallVec<[Tier; MAX_SPATIAL]>,
    /// Another number of layers that would be better, and since when.
    better: Option<(usize, Time)>,
}

/// Runs `layers=fitted`.
pub fn fit_to_viewers(
    clock: Res<Clock>,
    variants: Res<Variants>,
    mut streams: Query<(&Ladder, &Watchers, &EncoderStatus, &mut Tiers, &mut LayerPlan)>,
) {
    for (ladder, watchers, status, mut tiers, mut plan) in &mut streams {
        let mut ladder = ladder.clone();
        let excess = ladder.layers.len().saturating_sub(variants.value(&MAX_LAYERS) as usize);
        ladder.layers.drain(..excess);
        *plan = tiers.update(&ladder, watchers, status, clock.now());
    }
}

impl Tiers {
    pub(super) fn update(
        &mut self,
        ladder: &Ladder,
        watchers: &Watchers,
        status: &EncoderStatus,
        now: Time,
    ) -> LayerPlan {
        if watchers.viewers.is_empty() {
            // Someone watches and no viewers are listed: a relay on the way knows only the ladder.
            if watchers.layer.is_some() {
                *self = Self::default();
            }
            return LayerPlan::default();
        }
        self.choose_count(
            watchers.viewers,
            if status.is_layered { ladder.layers.len() } else { 1 },
            status,
            now,
        );
        let watched = self.assign(watchers.viewers, status.is_layered && ladder.layers.len() == 1);
        self.plan(watched, ladder, status, now)
    }

    fn choose_count(&mut self, viewers: Viewers, at_most: usize, status: &EncoderStatus, now: Time) {
        let groups = |ratio: f64| merged(viewers, at_most, ratio);
        let count = self.tiers.len();
        let wanted = count.clamp(groups(SPLIT).groups().len(), groups(JOIN).groups().len());
        if wanted == count {
            self.better = None;
            return;
        }
        let since = self.better.filter(|(better, _)| *better == wanted).map_or(now, |(_, since)| since);
        self.better = Some((wanted, since));
        let wait = match wanted > count {
            true if groups(APART).groups().len() > count => Duration::ZERO,
            true => ADD_AFTER,
            false => REMOVE_AFTER,
        };
        if count == 0 || count > at_most || (now - since >= wait && may_restart(status, now)) {
            // Viewers who stay with the budget that they had keep their size.
            let tier = |group: &Viewer| {
                let nearest = self.tiers.iter().min_by_key(|tier| distance(tier.viewers, *group));
                let own = nearest.filter(|tier| distance(tier.viewers, *group) < (SPLIT * 1000.0) as u64);
                Tier { viewers: *group, ..own.copied().unwrap_or_default() }
            };
            self.tiers = merged(viewers, wanted, 1.0).groups().iter().map(tier).collect();
        }
    }

    /// Gives each group of viewers the layer nearest to its budget. Returns how many layers that takes.
    /// A source that `is_tiny` has only ever one, and little to lose by fitting it to the slowest.
    fn assign(&mut self, viewers: Viewers, is_tiny: bool) -> usize {
        let count = self.tiers.len();
        // A far slower viewer waits for a layer of their own, rather than spoil everyone's picture.
        let best = viewers.groups().last().map_or(Bitrate::ZERO, |best| best.budget);
        let is_served = |group: &Viewer| count > 1 || is_tiny || group.budget * APART >= best;
        let groups = merged(viewers.groups().iter().copied().filter(is_served).collect(), count, JOIN);
        let mut next = 0;
        for (index, group) in groups.groups().iter().enumerate() {
            let free = next..=count - (groups.groups().len() - index);
            let place = free.min_by_key(|place| distance(self.tiers[*place].viewers, *group)).unwrap_or(next);
            for idle in &mut self.tiers[next..place] {
                idle.viewers.budget = idle.viewers.budget.min(group.budget * IDLE_SHARE);
            }
            (self.tiers[place].viewers, next) = (*group, place + 1);
        }
        next
    }

    fn plan(&mut self, watched: usize, ladder: &Ladder, status: &EncoderStatus, now: Time) -> LayerPlan {
        let kind = ladder.kind;
        let t1_budget = if kind == MediaKind::Screen { SCREEN_T1_BUDGET } else { CAMERA_T1_BUDGET };
        for tier in &mut self.tiers {
            let margin = if tier.temporal == 0 { T1_MARGIN } else { 1.0 };
            tier.temporal = u8::from(tier.viewers.budget >= t1_budget * margin);
        }
        let top = LayerId::new(watched as u8 - 1, self.tiers[watched - 1].temporal);

        let (mut layers, mut below) = (LayerSpecs::new(), LayerSpec::default());
        let payload = |(spatial, tier): (u8, &Tier)| {
            payload_rate(tier.viewers.budget, kind, LayerId::new(spatial, tier.temporal))
        };
        let mut rates: SmallVec<[Bitrate; MAX_SPATIAL]> = (0..).zip(&self.tiers).map(payload).collect();
        // Those who get only T0 leave room for T1 frames, as far as the viewers above can carry them.
        for spatial in (0..watched - 1).rev().filter(|it| self.tiers[*it].temporal < top.temporal) {
            let with_t1 = rates[spatial] * (1.0 / t0_share(temporal_period(kind)));
            rates[spatial] = with_t1.min(rates[spatial + 1] * (1.0 / MIN_STEP));
        }
        for (spatial, (tier, rate)) in self.tiers.iter_mut().zip(rates).enumerate() {
            let rate = rate.max(below.rate * MIN_STEP).max(Bitrate::bps(1));
            let bits = rate.as_bps() as f64 / f64::from(frame_rate_at(kind, top.temporal));
            // A screen's top layer keeps its detail, and has fewer pictures when they are large.
            let is_steady = kind == MediaKind::Camera || spatial + 1 < watched;
            let complexity = is_steady.then_some(status.complexity[spatial]);
            let size = tier.size.choose(ladder, tier.viewers, bits, complexity, now);
            below = if size.height < below.height { below } else { size }.at(rate);
            layers.push(below);
        }
        let mut plan = LayerPlan::default();
        (plan.is_flat, plan.layers, plan.top, plan.is_fitted) = (layers.len() == 1, layers, Some(top), true);
        plan
    }
}

fn merged(mut viewers: Viewers, at_most: usize, ratio: f64) -> Viewers {
    viewers.merge(at_most, ratio);
    viewers
}

/// The ratio between two budgets, in thousandths.
fn distance(a: Viewer, b: Viewer) -> u64 {
    a.budget.max(b.budget).as_bps().saturating_mul(1000) / a.budget.min(b.budget).as_bps().max(1)
}
