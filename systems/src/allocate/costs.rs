//! Works out what each layer of a stream takes of a link, from what is declared and what is measured.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Allocated, Audience, Bitrate, Clock, DeclaredRates, FittedLayers, Inbound, Layer, LayerCosts, LayerId,
    LayerSpec, Layers, MAX_TEMPORAL, MediaKind, Over, PerLayer, Subscribers, Time, wire_rate,
};

use crate::encode::{ceiling, floor, sizes};

const PERIOD: Duration = Duration::from_millis(100);

/// A meter reads low until it has run for this long.
const METER_SPAN: Duration = Duration::from_secs(1);

/// T0's share of a declared rate.
const T0_SHARE: f64 = 0.65;

/// The costs of a stream that declares these layers, before any is measured.
pub fn layer_costs(kind: MediaKind, specs: &[LayerSpec], max_rate: Bitrate) -> LayerCosts {
    let declared = std::array::from_fn(|index| {
        let layer = LayerId::new((index / MAX_TEMPORAL) as u8, (index % MAX_TEMPORAL) as u8);
        let rate = specs.get(usize::from(layer.spatial)).map_or(Bitrate::ZERO, |spec| spec.rate);
        DeclaredRates {
            floor: wire_rate(floor(specs, kind, layer), kind, layer),
            usual: wire_rate(if layer.temporal == 0 { rate * T0_SHARE } else { rate }, kind, layer),
            ceiling: wire_rate(ceiling(specs, kind, layer.spatial), kind, layer),
        }
    });
    let on_wire = |size: LayerSpec| size.at(wire_rate(size.rate.min(max_rate), kind, LayerId::new(0, 1)));
    let sizes = sizes(kind, specs.last().copied().unwrap_or_default());
    LayerCosts::new(specs, declared, sizes.into_iter().map(on_wire).collect())
}

/// Works out what each layer of a stream takes of a link.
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
        let (mut own_rates, mut bypassed_by): (PerLayer<Option<Bitrate>>, PerLayer<u8>) = Default::default();
        let newest = layers
            .iter_many(of_stream.iter())
            .flatten()
            .filter_map(|layer| layer.coded)
            .map(|(_, last)| last)
            .max();
        costs.top_coded = 0;
        for layer in layers.iter_many(of_stream.iter()).flatten() {
            // Judged against the other layers, a layer that was switched off is missed sooner.
            let is_current = |last: Time| {
                now - last < Layer::SILENCE && newest.is_some_and(|newest| newest - last < Layer::SILENCE / 4)
            };
            let Some((since, _)) = layer.coded.filter(|(_, last)| is_current(*last)) else { continue };
            costs.top_coded = costs.top_coded.max(layer.id.spatial);
            own_rates[layer.id.index()] = (now - since >= METER_SPAN).then(|| layer.meter.rate(now));
            bypassed_by[layer.id.index()] = layer.bypassed_by;
        }
        for target in LayerId::all() {
            let parts = LayerId::all().filter(|layer| {
                target.includes(*layer) && bypassed_by[layer.index()] >> target.spatial & 1 == 0
            });
            // A stream with no T1 costs the same at either frame rate.
            let rates =
                parts.map(|layer| own_rates[layer.index()].or((layer.temporal > 0).then_some(Bitrate::ZERO)));
            costs.measured[target.index()] = rates.sum();
        }
        costs.watch_overshoot(audience.demand.budget, now);
        costs.price_fitted(&announced, now);
    }
}
