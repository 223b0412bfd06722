//! What each layer of a stream takes of a link.
//!
//! A layer under the sender's top one costs what it is measured at. The top one is elastic, since
//! the sender fits it to its best viewers: they can have it for as little as its floor. Fitted
//! layers cost what their sender says, unless they are measured at far more.

use std::time::Duration;

use bevy_ecs::prelude::*;
use smallvec::SmallVec;
use tactus_components::{
    Audience, Bitrate, Clock, FittedLayer, FittedLayers, Inbound, Layer, LayerId, LayerSpec, Layers,
    MAX_SPATIAL, MAX_TEMPORAL, MediaKind, Over, Subscribers, Time,
};

use super::Allocated;
use crate::encode::{ceiling, floor, sizes, wire_rate};

const LAYERS: usize = MAX_SPATIAL * MAX_TEMPORAL;
const PERIOD: Duration = Duration::from_millis(100);

/// A layer with no packet for this long is not being coded. A still screen sends once a second.
const SILENCE: Duration = Duration::from_millis(1300);

/// A meter reads low until it has run for this long.
const METER_SPAN: Duration = Duration::from_secs(1);

/// The best viewer gives up this much of its budget at most, so that others can share its layer.
pub const SHARED_BUDGET: f64 = 0.8;

/// A sender that stays this far over its budget for this long is serving someone else, or nobody.
/// Its layers are taken as they are for a while.
const OVERSHOOT: f64 = 1.3;
const OVERSHOOT_SPAN: Duration = Duration::from_millis(2500);
const RIGID_SPAN: Duration = Duration::from_secs(30);

#[derive(Component, Clone, Debug)]
pub struct LayerCosts {
    kind: MediaKind,
    specs: SmallVec<[LayerSpec; MAX_SPATIAL]>,
    /// The sizes that a fitted layer may have, at the most payload rate that each is given.
    sizes: Box<[LayerSpec]>,
    fitted: FittedLayers,
    /// Each decode target's wire rate, where all of it has been coded for long enough to tell.
    measured: [Option<Bitrate>; LAYERS],
    /// The highest spatial layer that is being coded.
    top_coded: u8,
    overshooting_since: Option<Time>,
    /// Since when a fitted layer has been far over what its sender says.
    understated_since: Option<Time>,
    /// Until when, and at what rate, the top layer is not elastic.
    rigid: Option<(Time, u8, Bitrate)>,
}

impl LayerCosts {
    pub fn new(kind: MediaKind, specs: &[LayerSpec], max_rate: Bitrate) -> Self {
        let sizes = sizes(kind, specs.last().copied().unwrap_or_default()).into_iter();
        Self {
            sizes: sizes.map(|size| LayerSpec { rate: size.rate.min(max_rate), ..size }).collect(),
            fitted: FittedLayers::default(),
            kind,
            specs: specs.into(),
            measured: [None; LAYERS],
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
        let full = wire_rate(self.sizes[filling(&self.sizes, height)].rate, self.kind, LayerId::new(0, 1));
        if most < self.top() { full.min(self.usual(most)) } else { full }
    }

    /// The sender's fitted layers, or none if it follows its ladder.
    pub fn fitted(&self) -> &[FittedLayer] {
        &self.fitted.0
    }

    /// The wire rate of `layer` as its sender declared it.
    pub fn usual(&self, layer: LayerId) -> Bitrate {
        let rate = self.specs.get(usize::from(layer.spatial)).map_or(Bitrate::ZERO, |spec| spec.rate);
        wire_rate(if layer.temporal == 0 { rate * 0.65 } else { rate }, self.kind, layer)
    }

    /// The most that `layer` can put to use as the sender's top layer.
    pub fn ceiling(&self, layer: LayerId) -> Bitrate {
        wire_rate(ceiling(&self.specs, self.kind, layer.spatial), self.kind, layer)
    }

    /// What a viewer must have room for to get `layer`, given the best other viewer's budget.
    pub fn cost(&self, layer: LayerId, rival: Option<Bitrate>) -> Bitrate {
        let floor = wire_rate(floor(&self.specs, self.kind, layer), self.kind, layer);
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

    fn price_fitted(&mut self, announced: &FittedLayers, now: Time) {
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

    fn watch_overshoot(&mut self, budget: Option<Bitrate>, now: Time) {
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

pub fn note_coded(layer: &mut Layer, now: Time) {
    let since = layer.coded.filter(|(_, last)| now - *last < SILENCE).map_or(now, |(since, _)| since);
    layer.coded = Some((since, now));
}

pub fn price_layers(
    clock: Res<Clock>,
    mut streams: Query<(
        Entity,
        &mut LayerCosts,
        Ref<FittedLayers>,
        &Layers,
        &Audience,
        Option<&Subscribers>,
        Has<Inbound>,
    )>,
    layers: Query<&Layer>,
    subscriptions: Query<&Over>,
    mut links: Query<&mut Allocated>,
) {
    let now = clock.now();
    for (stream, mut costs, announced, of_stream, audience, subscribers, is_inbound) in &mut streams {
        if announced.is_changed() {
            // Another number of layers comes with the next picture, so viewers can't wait their turn.
            let is_restructured = announced.0.len() != costs.fitted().len();
            let subscribers = subscribers.filter(|_| is_restructured).into_iter().flat_map(Subscribers::iter);
            for link in subscriptions.iter_many(subscribers).flatten() {
                if let Ok(mut allocated) = links.get_mut(link.0) {
                    allocated.is_stale = true;
                }
            }
            costs.price_fitted(&announced, now);
        }
        // Every layer of a local stream is elastic: its encoder is right here.
        if !is_inbound || !clock.is_turn_of(stream, PERIOD) {
            continue;
        }
        let mut own_rates = [None; LAYERS];
        let newest = layers
            .iter_many(of_stream.iter())
            .flatten()
            .filter_map(|layer| layer.coded)
            .map(|(_, last)| last)
            .max();
        costs.top_coded = 0;
        for layer in layers.iter_many(of_stream.iter()).flatten() {
            // Judged against the other layers, a layer that was switched off is missed sooner.
            let is_current =
                |last: Time| now - last < SILENCE && newest.is_some_and(|newest| newest - last < SILENCE / 4);
            let Some((since, _)) = layer.coded.filter(|(_, last)| is_current(*last)) else { continue };
            costs.top_coded = costs.top_coded.max(layer.id.spatial);
            own_rates[layer.id.index()] = (now - since >= METER_SPAN).then(|| layer.meter.rate(now));
        }
        for target in LayerId::all() {
            let parts = LayerId::all().filter(|layer| target.includes(*layer));
            // A stream with no T1 costs the same at either frame rate.
            let rates =
                parts.map(|layer| own_rates[layer.index()].or((layer.temporal > 0).then_some(Bitrate::ZERO)));
            costs.measured[target.index()] = rates.sum();
        }
        costs.watch_overshoot(audience.demand.budget, now);
        costs.price_fitted(&announced, now);
    }
}
