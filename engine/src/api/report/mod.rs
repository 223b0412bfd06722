//! What a relay holds and has done, for monitoring.

mod links;
mod metrics;

use bevy_ecs::prelude::*;
use tactus_components::{
    Bitrate, Class, Clock, Correction, Corrections, Counters, Deliveries, Estimate, Link, MAX_SPATIAL,
    MAX_TEMPORAL, MediaKind, Participant, Path, Peer, Profile, Rating, Room, Stream, Target, Traffic,
    Variants, Verdict, Window,
};

use self::links::LinkRates;
use crate::api::relay::Relay;
use crate::core::runner::TickTimes;

const KINDS: [(MediaKind, &str); 3] =
    [(MediaKind::Audio, "audio"), (MediaKind::Camera, "camera"), (MediaKind::Screen, "screen")];

/// A relay at one moment. It names no room, person or address, and its size is bounded.
#[derive(Clone, Debug, Default)]
pub struct Report {
    /// Ticks since the relay started. A healthy one adds 50 a second.
    pub ticks: u64,
    /// Connections, including those that are joining or closing.
    pub links: usize,
    /// Rooms that someone is in.
    pub rooms: usize,
    /// People who may publish. Those who only watch count as links.
    pub participants: usize,
    entities: usize,
    streams: [usize; KINDS.len()],
    sent: Bitrate,
    received: Bitrate,
    estimate: Spread,
    remb: Spread,
    window: Spread,
    layers: [usize; MAX_SPATIAL * MAX_TEMPORAL],
    without_layer: usize,
    classes: [usize; Profile::ALL.len()],
    verdicts: [usize; Rating::ALL.len()],
    counters: Counters,
    tick_times: TickTimes,
    variants: Variants,
    corrections: Vec<Correction>,
    link_rates: Vec<LinkRates>,
}

/// The least, the median and the greatest of a rate over the links that have joined.
#[derive(Clone, Copy, Debug, Default)]
struct Spread([Bitrate; 3]);

impl Spread {
    fn of(mut rates: Vec<Bitrate>) -> Self {
        rates.sort_unstable();
        Self(
            [rates.first(), rates.get(rates.len() / 2), rates.last()]
                .map(|it| it.copied().unwrap_or_default()),
        )
    }
}

impl Relay {
    /// Takes a report between two ticks. `None` means that the relay's thread has died.
    pub fn report(&self) -> Option<Report> {
        self.with_world(Report::of)
    }

    /// As [`Self::report`], with the estimate, REMB and window of up to `at_most` links.
    pub fn report_with_links(&self, at_most: usize) -> Option<Report> {
        self.with_world(move |world| Report {
            link_rates: LinkRates::of(world, at_most),
            ..Report::of(world)
        })
    }
}

impl Report {
    pub(crate) fn of(world: &mut World) -> Self {
        let clock = *world.resource::<Clock>();
        let mut report = Self {
            ticks: clock.ticks(),
            links: world.query::<&Link>().iter(world).len(),
            rooms: world.query::<&Room>().iter(world).len(),
            participants: world.query::<&Participant>().iter(world).len(),
            entities: world.archetypes().iter().map(|archetype| archetype.len() as usize).sum(),
            streams: KINDS.map(|(kind, _)| count::<Stream>(world, |stream| stream.kind == kind)),
            classes: Profile::ALL.map(|profile| count::<Class>(world, |class| class.profile() == profile)),
            verdicts: Rating::ALL.map(|rating| count::<Verdict>(world, |verdict| verdict.rating() == rating)),
            counters: world.resource::<Counters>().clone(),
            tick_times: world.get_resource::<TickTimes>().cloned().unwrap_or_default(),
            variants: world.resource::<Variants>().clone(),
            corrections: world.resource::<Corrections>().0.clone(),
            ..Self::default()
        };
        for target in world.query::<&Target>().iter(world) {
            let layer = target.layer.and_then(|layer| report.layers.get_mut(layer.index()));
            *layer.unwrap_or(&mut report.without_layer) += 1;
        }
        let mut rates: (Vec<_>, Vec<_>, Vec<_>) = Default::default();
        let mut joined =
            world.query_filtered::<(&Estimate, &Deliveries, &Window, &Path, &Traffic), With<Peer>>();
        for (estimate, deliveries, window, path, traffic) in joined.iter(world) {
            rates.extend([(estimate.rate, deliveries.limit, Bitrate::of(window.0 as usize, path.rtt))]);
            report.sent += traffic.sent.meter.rate(clock.now());
            report.received += traffic.received.meter.rate(clock.now());
        }
        [report.estimate, report.remb, report.window] = [rates.0, rates.1, rates.2].map(Spread::of);
        report
    }
}

fn count<C: Component>(world: &mut World, is_counted: impl Fn(&C) -> bool) -> usize {
    world.query::<&C>().iter(world).filter(|component| is_counted(component)).count()
}
