//! What a relay holds and has done, for monitoring.

use std::fmt::{self, Display, Write};
use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Bitrate, Class, Clock, Counters, Deliveries, DropReason, Estimate, LayerId, Link, MAX_SPATIAL,
    MAX_TEMPORAL, MediaKind, Participant, Path, Peer, Profile, Rating, Room, Stream, Target, Traffic,
    Verdict, Window,
};

use crate::api::relay::Relay;
use crate::core::runner::TickTimes;
use tactus_components::Variants;

const KINDS: [(MediaKind, &str); 3] =
    [(MediaKind::Audio, "audio"), (MediaKind::Camera, "camera"), (MediaKind::Screen, "screen")];

/// A relay at one moment. It names no room, person or address, and its size is fixed.
#[derive(Clone, Debug, Default)]
pub struct Report {
    /// Ticks since the relay started. A healthy one adds 50 a second.
    pub ticks: u64,
    /// Connections, including those that are joining or closing.
    pub links: usize,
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

    fn samples(self) -> impl Iterator<Item = (&'static str, u64)> {
        ["slowest", "median", "fastest"].into_iter().zip(self.0.map(bytes_per_second))
    }
}

impl Relay {
    /// Takes a report between two ticks. `None` means that the relay's thread has died.
    pub fn report(&self) -> Option<Report> {
        self.with_world(Report::of)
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

    /// Every figure in Prometheus's text format, version 0.0.4.
    pub fn to_prometheus(&self) -> String {
        let mut page = Page::default();
        // Writing to a string cannot fail.
        let _ = self
            .write_gauges(&mut page)
            .and(self.write_counters(&mut page))
            .and(self.write_schedule(&mut page));
        page.0
    }

    fn write_gauges(&self, page: &mut Page) -> fmt::Result {
        for (name, help, value) in [
            ("rooms", "Rooms that someone is in", self.rooms),
            ("participants", "People who may publish", self.participants),
            ("links", "Connections, including those that are joining or closing", self.links),
            ("entities", "Entities in the relay's world", self.entities),
        ] {
            page.family(name, "gauge", help)?;
            writeln!(page.0, "tactus_{name} {value}")?;
        }
        page.labelled(
            "streams",
            "Published streams",
            "kind",
            KINDS.map(|it| it.1).into_iter().zip(self.streams),
        )?;
        let traffic = [("sent", bytes_per_second(self.sent)), ("received", bytes_per_second(self.received))];
        page.labelled("traffic_bytes_per_second", "Media over all links", "direction", traffic)?;
        for (name, help, spread) in [
            ("estimate_bytes_per_second", "What links are believed to carry", self.estimate),
            ("remb_bytes_per_second", "What their receivers say they can take", self.remb),
            ("window_bytes_per_second", "Their QUIC window over their round trip", self.window),
        ] {
            page.labelled(name, help, "link", spread.samples())?;
        }
        let layers = LayerId::all().map(|layer| format!("S{}T{}", layer.spatial, layer.temporal));
        let layers = layers.zip(self.layers).chain([("none".to_owned(), self.without_layer)]);
        page.labelled("layer_subscriptions", "Video subscriptions by the layer granted", "layer", layers)?;
        let classes = Profile::ALL.map(Profile::name).into_iter().zip(self.classes);
        page.labelled("audio_classes", "Clients by network class", "class", classes)?;
        let verdicts = Rating::ALL.map(Rating::name).into_iter().zip(self.verdicts);
        page.labelled("video_verdicts", "Video streams by policing verdict", "verdict", verdicts)
    }

    fn write_counters(&self, page: &mut Page) -> fmt::Result {
        let counters = &self.counters;
        let both = |received, sent| [("received", received), ("sent", sent)];
        let packets = both(counters.packets_received, counters.packets_sent);
        let packets = packets.into_iter().chain([("resent", counters.packets_resent)]);
        page.labelled("packets_total", "Media packets", "direction", packets)?;
        let parity = both(counters.parity_received, counters.parity_sent);
        let parity = parity.into_iter().chain([("recovered", counters.packets_recovered)]);
        page.labelled(
            "parity_total",
            "Parity packets, and packets recovered with them",
            "direction",
            parity,
        )?;
        let nacks = both(counters.nacks_received, counters.nacks_sent);
        page.labelled("nacks_total", "Packets asked for again", "direction", nacks)?;
        page.labelled(
            "plis_total",
            "Pictures asked for",
            "direction",
            both(counters.plis_received, counters.plis_sent),
        )?;
        let drops = DropReason::ALL.iter().map(|reason| (reason.name(), counters.dropped(*reason)));
        page.labelled("drops_total", "Packets and frames that went no further", "reason", drops)
    }

    fn write_schedule(&self, page: &mut Page) -> fmt::Result {
        // Prometheus keeps the label `job` for itself.
        page.family("variant_active", "gauge", "1 for the active variant of each job")?;
        for job in self.variants.jobs() {
            for variant in self.variants.of(job) {
                let is_active = u8::from(self.variants.active(job) == Some(variant));
                let variant = variant.replace('\\', r"\\").replace('"', r#"\""#).replace('\n', r"\n");
                writeln!(page.0, r#"tactus_variant_active{{task="{job}",variant="{variant}"}} {is_active}"#)?;
            }
        }
        page.family("tick_duration_seconds", "histogram", "The time that a tick takes")?;
        let bounds = TickTimes::BOUNDS.iter().map(Duration::as_secs_f64).map(|bound| bound.to_string());
        let mut ticks = 0;
        for (bound, count) in bounds.chain(["+Inf".to_owned()]).zip(self.tick_times.counts) {
            ticks += count;
            writeln!(page.0, r#"tactus_tick_duration_seconds_bucket{{le="{bound}"}} {ticks}"#)?;
        }
        writeln!(page.0, "tactus_tick_duration_seconds_sum {}", self.tick_times.total.as_secs_f64())?;
        writeln!(page.0, "tactus_tick_duration_seconds_count {ticks}")
    }
}

fn count<C: Component>(world: &mut World, is_counted: impl Fn(&C) -> bool) -> usize {
    world.query::<&C>().iter(world).filter(|component| is_counted(component)).count()
}

/// Prometheus counts in bytes, and its linter refuses bits.
fn bytes_per_second(rate: Bitrate) -> u64 {
    rate.as_bps() / 8
}

/// Prometheus's text format. The values are read from the world on each scrape, so there is no registry.
#[derive(Default)]
struct Page(String);

impl Page {
    fn family(&mut self, name: &str, kind: &str, help: &str) -> fmt::Result {
        writeln!(self.0, "# HELP tactus_{name} {help}.\n# TYPE tactus_{name} {kind}")
    }

    /// A family with one label: a counter if its name says so, else a gauge.
    fn labelled(
        &mut self,
        name: &str,
        help: &str,
        label: &str,
        samples: impl IntoIterator<Item = (impl Display, impl Display)>,
    ) -> fmt::Result {
        self.family(name, if name.ends_with("_total") { "counter" } else { "gauge" }, help)?;
        samples
            .into_iter()
            .try_for_each(|(key, value)| writeln!(self.0, r#"tactus_{name}{{{label}="{key}"}} {value}"#))
    }
}
