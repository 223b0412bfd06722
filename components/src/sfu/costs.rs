//! What each layer of a stream takes of a link.
//!
//! A layer under the sender's top one costs what it is measured at. The top one is elastic, since
//! the sender fits it to its best viewers: they can have it for as little as its floor. Fitted
//! layers cost what their sender says, unless they are measured at far more.

use std::time::Duration;

use bevy_ecs::prelude::*;
use smallvec::SmallVec;

use crate::{Bitrate, FittedLayer, FittedLayers, LayerId, LayerSpec, MAX_SPATIAL, MAX_TEMPORAL, Time};

/// A value for each layer, in the order of [`LayerId::all`].
pub type PerLayer<T> = [T; MAX_SPATIAL * MAX_TEMPORAL];

/// The best viewer gives up this much of its budget at most, so that others can share its layer.
pub const SHARED_BUDGET: f64 = 0.8;

/// A sender that stays this far over its budget for this long is serving someone else, or nobody.
/// Its layers are taken as they are for a while.
const OVERSHOOT: f64 = 1.3;
const OVERSHOOT_SPAN: Duration = Duration::from_millis(2500);
const RIGID_SPAN: Duration = Duration::from_secs(30);

/// The wire rates of one layer of a declared ladder.
#[derive(Clone, Copy, Debug)]
pub struct DeclaredRates {
    /// The least at which it looks better than the layer below.
    pub floor: Bitrate,
    /// As its sender declared it.
    pub usual: Bitrate,
    /// The most that it can put to use as the sender's top layer.
    pub ceiling: Bitrate,
}

/// On a video stream: what its layers cost.
#[derive(Component, Clone, Debug)]
pub struct LayerCosts {
    specs: SmallVec<[LayerSpec; MAX_SPATIAL]>,
    declared: PerLayer<DeclaredRates>,
    /// The sizes that a fitted layer may have, at the most wire rate that each is given.
    sizes: Box<[LayerSpec]>,
    fitted: FittedLayers,
    /// Each decode target's wire rate, where all of it has been coded for long enough to tell.
    pub measured: PerLayer<Option<Bitrate>>,
    /// The highest spatial layer that is being coded.
    pub top_coded: u8,
    overshooting_since: Option<Time>,
    /// Since when a fitted layer has been far over what its sender says.
    understated_since: Option<Time>,
    /// Until when, and at what rate, the top layer is not elastic.
    rigid: Option<(Time, u8, Bitrate)>,
}

impl LayerCosts {
    /// `sizes` are those of fitted layers, smallest first and at least one, with their most wire rates.
    pub fn new(specs: &[LayerSpec], declared: PerLayer<DeclaredRates>, sizes: Box<[LayerSpec]>) -> Self {
        Self {
            specs: specs.into(),
            declared,
            sizes,
            fitted: FittedLayers::default(),
            measured: Default::default(),
            top_coded: 0,
            overshooting_since: None,
            understated_since: None,
            rigid: None,
        }
    }

    /// The highest layer that the stream has.
    pub fn top(&self) -> LayerId {
        LayerId::new(self.specs.len().saturating_sub(1) as u8, LayerId::TOP.temporal)
    }

    /// The smallest layer of the ladder that fills a tile `height` pixels high.
    pub fn layer_for(&self, height: u32) -> LayerId {
        LayerId::new(filling(&self.specs, height) as u8, LayerId::TOP.temporal)
    }

    /// The height of the smallest fitted layer that fills a tile `height` pixels high.
    pub fn height_for(&self, height: u32) -> u32 {
        self.sizes[filling(&self.sizes, height)].height
    }

    /// The height of `layer` on the ladder.
    pub fn height_of(&self, layer: LayerId) -> u32 {
        self.specs.get(usize::from(layer.within(self.top()).spatial)).map_or(0, |spec| spec.height)
    }

    /// The most wire rate that a fitted layer `height` high can use, where `most` may be forwarded.
    pub fn usable(&self, height: u32, most: LayerId) -> Bitrate {
        let full = self.sizes[filling(&self.sizes, height)].rate;
        if most < self.top() { full.min(self.usual(most)) } else { full }
    }

    /// The sender's fitted layers, or none if it follows its ladder.
    pub fn fitted(&self) -> &[FittedLayer] {
        &self.fitted.0
    }

    /// The wire rate of `layer` as its sender declared it.
    pub fn usual(&self, layer: LayerId) -> Bitrate {
        self.declared[layer.index()].usual
    }

    /// The wire rate of `layer` on the ladder: as measured while the sender does not adapt it, or else as declared.
    pub fn expected(&self, layer: LayerId) -> Bitrate {
        let is_rigid = self.fitted().is_empty() && layer.spatial < self.top_coded;
        self.measured[layer.index()].filter(|_| is_rigid).unwrap_or(self.usual(layer))
    }

    /// The most that `layer` can put to use as the sender's top layer.
    pub fn ceiling(&self, layer: LayerId) -> Bitrate {
        self.declared[layer.index()].ceiling
    }

    /// What a viewer must have room for to get `layer`, given the best other viewer's budget.
    pub fn cost(&self, layer: LayerId, rival: Option<Bitrate>) -> Bitrate {
        let floor = self.declared[layer.index()].floor;
        let measured = self.measured[layer.index()];
        let cost = match (rival, self.rigid) {
            (_, Some((_, spatial, rate))) if layer.spatial >= spatial => measured.unwrap_or(rate),
            _ if layer.spatial < self.top_coded => measured.unwrap_or_else(|| self.usual(layer)),
            (None, _) => floor,
            // Before anything is measured, the rival's budget may be for a larger layer than this.
            (Some(rival), _) if layer.temporal == 0 => {
                measured.unwrap_or((rival * SHARED_BUDGET).min(self.usual(layer)))
            }
            (Some(rival), _) => measured.unwrap_or(self.usual(layer)).min(rival * SHARED_BUDGET),
        };
        cost.max(floor)
    }

    /// Takes the sender's word on its fitted layers, unless they are measured at far more.
    pub fn price_fitted(&mut self, announced: &FittedLayers, now: Time) {
        self.fitted.clone_from(announced);
        // Whoever has the last layer that was announced gets all that are sent.
        let measured = |spatial: usize, temporal: u8| {
            let last = if spatial + 1 == announced.0.len() { LayerId::TOP.spatial } else { spatial as u8 };
            let rates = (spatial as u8..=last).map(|it| self.measured[LayerId::new(it, temporal).index()]);
            rates.flatten().max().unwrap_or_default()
        };
        let mut layers = announced.0.iter().enumerate();
        if !layers.any(|(spatial, layer)| measured(spatial, 1) > layer.rate * OVERSHOOT) {
            self.understated_since = None;
        } else if now - *self.understated_since.get_or_insert(now) >= OVERSHOOT_SPAN {
            for (spatial, layer) in self.fitted.0.iter_mut().enumerate() {
                layer.rate = layer.rate.max(measured(spatial, 1));
                layer.t0_rate = layer.t0_rate.max(measured(spatial, 0));
            }
        }
    }

    /// Notices a sender that does not keep to `budget`.
    pub fn watch_overshoot(&mut self, budget: Option<Bitrate>, now: Time) {
        let rate = self.measured.iter().flatten().max().copied().unwrap_or_default();
        if budget.is_none_or(|budget| rate <= budget * OVERSHOOT) {
            self.overshooting_since = None;
        } else if now - *self.overshooting_since.get_or_insert(now) >= OVERSHOOT_SPAN {
            self.rigid = Some((now + RIGID_SPAN, self.top_coded, rate));
        }
        self.rigid = self.rigid.filter(|(until, ..)| now < *until);
    }
}

/// The place of the smallest of `sizes` that fills a tile `height` pixels high, give or take a fifth.
fn filling(sizes: &[LayerSpec], height: u32) -> usize {
    let fills = sizes.iter().position(|size| u64::from(size.height) * 6 >= u64::from(height) * 5);
    fills.unwrap_or(sizes.len().saturating_sub(1))
}
