//! What each layer of a stream takes of a link.
//!
//! A layer under the sender's top one costs what it is measured at. The top one is elastic, since
//! the sender fits it to its best viewers: they can have it for as little as its floor.

use std::time::Duration;

use bevy_ecs::prelude::*;
use smallvec::SmallVec;
use tactus_components::{
    Audience, Bitrate, Clock, Inbound, Layer, LayerId, LayerSpec, Layers, MAX_SPATIAL, MAX_TEMPORAL,
    MediaKind, Time,
};

use crate::encode::{ceiling, floor, wire_rate};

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
    /// Each decode target's wire rate, where all of it has been coded for long enough to tell.
    measured: [Option<Bitrate>; LAYERS],
    /// The highest spatial layer that is being coded.
    top_coded: u8,
    overshooting_since: Option<Time>,
    /// Until when, and at what rate, the top layer is not elastic.
    rigid: Option<(Time, u8, Bitrate)>,
}

impl LayerCosts {
    pub fn new(kind: MediaKind, specs: &[LayerSpec]) -> Self {
        Self {
            kind,
            specs: specs.into(),
            measured: [None; LAYERS],
            top_coded: 0,
            overshooting_since: None,
            rigid: None,
        }
    }

    /// The highest layer that the stream has.
    pub fn top(&self) -> LayerId {
        LayerId::new(self.specs.len().saturating_sub(1) as u8, LayerId::TOP.temporal)
    }

    /// The smallest layer that fills a tile `height` pixels high, give or take a fifth.
    pub fn layer_for(&self, height: u32) -> LayerId {
        let fills = self.specs.iter().position(|spec| u64::from(spec.height) * 6 >= u64::from(height) * 5);
        fills.map_or(self.top(), |spatial| LayerId::new(spatial as u8, LayerId::TOP.temporal))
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

pub fn note_coded(layer: &mut Layer, now: Time) {
    let since = layer.coded.filter(|(_, last)| now - *last < SILENCE).map_or(now, |(since, _)| since);
    layer.coded = Some((since, now));
}

pub fn price_layers(
    clock: Res<Clock>,
    mut streams: Query<(Entity, &mut LayerCosts, &Layers, &Audience, Has<Inbound>)>,
    layers: Query<&Layer>,
) {
    let now = clock.now();
    for (stream, mut costs, of_stream, audience, is_inbound) in &mut streams {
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
    }
}
