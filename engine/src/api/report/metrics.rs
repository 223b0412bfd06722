//! A report as Prometheus's metrics. Values are read from the world, so there is no registry.

use prometheus::TextEncoder;
use prometheus::proto::{Bucket, Counter, Gauge, Histogram, LabelPair, Metric, MetricFamily, MetricType};
use tactus_components::{Bitrate, DropReason, Job, LayerId, Profile, Rating};

use super::links::LinkRates;
use super::{KINDS, Report, Spread, ThreadReport};
use crate::core::runner::TickTimes;

impl Report {
    /// Every figure in Prometheus's text format, version 0.0.4.
    pub fn to_prometheus(&self) -> String {
        let mut families =
            [self.gauges(), self.counters(), self.schedule(), self.threads(), self.single_links()].concat();
        // A family without samples is all that the encoder refuses.
        families.retain(|family| !family.get_metric().is_empty());
        TextEncoder::new().encode_to_string(&families).unwrap_or_default()
    }

    fn gauges(&self) -> Vec<MetricFamily> {
        let count = |name, help, value: usize| family(name, help, [(Vec::new(), value as u64)]);
        let spread = |name, help, Spread(rates)| {
            labelled(
                name,
                help,
                "link",
                ["slowest", "median", "fastest"].into_iter().zip(rates.map(bytes_per_second)),
            )
        };
        let traffic = [("sent", bytes_per_second(self.sent)), ("received", bytes_per_second(self.received))];
        let layers = LayerId::all().map(|layer| format!("S{}T{}", layer.spatial, layer.temporal));
        let layers = counts(layers, self.layers).chain([("none".to_owned(), self.without_layer as u64)]);
        let classes = counts(Profile::ALL.map(Profile::name), self.classes);
        let verdicts = counts(Rating::ALL.map(Rating::name), self.verdicts);
        vec![
            count("rooms", "Rooms that someone is in", self.rooms),
            count("participants", "People who may publish", self.participants),
            count("links", "Connections, including those that are joining or closing", self.links),
            count("entities", "Entities in the relay's world", self.entities),
            labelled(
                "trunks",
                "Trunks to other relays and threads",
                "state",
                counts(["up", "missing"], self.trunks),
            ),
            labelled("streams", "Published streams", "kind", counts(KINDS.map(|it| it.1), self.streams)),
            labelled("traffic_bytes_per_second", "Media over all links", "direction", traffic),
            spread("estimate_bytes_per_second", "What links are believed to carry", self.estimate),
            spread("remb_bytes_per_second", "What their receivers say they can take", self.remb),
            spread("window_bytes_per_second", "Their QUIC window over their round trip", self.window),
            labelled("layer_subscriptions", "Video subscriptions by the layer granted", "layer", layers),
            labelled("audio_classes", "Clients by network class", "class", classes),
            labelled("video_verdicts", "Video streams by policing verdict", "verdict", verdicts),
        ]
    }

    fn counters(&self) -> Vec<MetricFamily> {
        let counters = &self.counters;
        let both = |received, sent| [("received", received), ("sent", sent)].into_iter();
        let packets = both(counters.packets_received, counters.packets_sent)
            .chain([("resent", counters.packets_resent)]);
        let parity = both(counters.parity_received, counters.parity_sent)
            .chain([("recovered", counters.packets_recovered)]);
        let nacks = both(counters.nacks_received, counters.nacks_sent);
        let plis = both(counters.plis_received, counters.plis_sent);
        let drops = DropReason::ALL.iter().map(|reason| (reason.name(), counters.dropped(*reason)));
        vec![
            labelled("packets_total", "Media packets", "direction", packets),
            labelled("parity_total", "Parity packets, and packets recovered with them", "direction", parity),
            labelled("nacks_total", "Packets asked for again", "direction", nacks),
            labelled("plis_total", "Pictures asked for", "direction", plis),
            labelled("drops_total", "Packets and frames that went no further", "reason", drops),
        ]
    }

    fn schedule(&self) -> Vec<MetricFamily> {
        let by_variant = |name, help, value: &dyn Fn(Job, &str) -> u64| {
            let all =
                self.variants.jobs().flat_map(|job| self.variants.of(job).iter().map(move |it| (job, *it)));
            // Prometheus keeps the label `job` for itself.
            let sample = |(job, variant): (Job, &str)| {
                (vec![label("task", job), label("variant", variant)], value(job, variant))
            };
            family(name, help, all.map(sample))
        };
        let is_active = |job, variant: &str| u64::from(self.variants.active(job) == Some(variant));
        let corrected = |job, variant: &str| {
            self.corrections
                .iter()
                .filter(|it| it.job == job && it.variant == variant)
                .map(|it| it.count)
                .sum()
        };
        vec![
            by_variant("variant_active", "1 for the active variant of each job", &is_active),
            by_variant(
                "variant_corrections_total",
                "Nonsense that a variant wrote, and that was clamped",
                &corrected,
            ),
            self.tick_durations(),
            family(
                "panics_total",
                "Panics in systems, which the relay outlived",
                [(Vec::new(), self.panics.count)],
            ),
            family(
                "panic_rooms_closed_total",
                "Rooms that were closed for panicking",
                [(Vec::new(), self.panics.rooms_closed)],
            ),
        ]
    }

    fn threads(&self) -> Vec<MetricFamily> {
        let by_thread = |name, help, value: fn(&ThreadReport) -> u64| {
            labelled(name, help, "thread", self.threads.iter().map(value).enumerate())
        };
        let load = |(index, thread): (usize, &ThreadReport)| {
            let (mut gauge, mut metric) =
                (Gauge::default(), Metric::from_label(vec![label("thread", index)]));
            gauge.set_value((f64::from(thread.workload) * 1000.0).round() / 1000.0);
            metric.set_gauge(gauge);
            metric
        };
        let loads = self.threads.iter().enumerate().map(load).collect();
        vec![
            typed_family(
                "thread_load_ratio",
                "The share of the time that a thread works",
                MetricType::GAUGE,
                loads,
            ),
            by_thread("thread_rooms", "Rooms that a thread has someone in", |it| it.rooms as u64),
            by_thread("thread_links", "Connections that a thread holds", |it| it.links as u64),
            by_thread("thread_handovers_total", "Packets that a thread read for another", |it| it.handovers),
        ]
    }

    fn tick_durations(&self) -> MetricFamily {
        let (TickTimes { counts, total }, mut ticks) = (&self.tick_times, 0);
        let buckets = TickTimes::BOUNDS.iter().zip(counts).map(|(bound, count)| {
            let mut bucket = Bucket::default();
            ticks += count;
            bucket.set_upper_bound(bound.as_secs_f64());
            bucket.set_cumulative_count(ticks);
            bucket
        });
        let (mut histogram, mut metric) = (Histogram::default(), Metric::default());
        histogram.set_bucket(buckets.collect());
        histogram.set_sample_count(counts.iter().sum());
        histogram.set_sample_sum(total.as_secs_f64());
        metric.set_histogram(histogram);
        typed_family(
            "tick_duration_seconds",
            "The time that a tick takes",
            MetricType::HISTOGRAM,
            vec![metric],
        )
    }

    fn single_links(&self) -> Vec<MetricFamily> {
        let by_slot = |name, help, value: fn(&LinkRates) -> u64| {
            labelled(name, help, "slot", self.link_rates.iter().map(|(slot, link)| (slot, value(link))))
        };
        vec![
            by_slot("link_participant", "The id of a link's participant, or 0", |it| {
                it.participant.map_or(0, |id| id.0)
            }),
            by_slot("link_estimate_bytes_per_second", "What a link is believed to carry", |it| {
                bytes_per_second(it.estimate)
            }),
            by_slot("link_remb_bytes_per_second", "What its receiver says it can take", |it| {
                bytes_per_second(it.remb)
            }),
            by_slot("link_window_bytes", "What QUIC may have in flight on it", |it| it.window),
        ]
    }
}

/// Prometheus counts in bytes, and its linter refuses bits.
fn bytes_per_second(rate: Bitrate) -> u64 {
    rate.as_bps() / 8
}

fn counts<K>(
    keys: impl IntoIterator<Item = K>,
    counts: impl IntoIterator<Item = usize>,
) -> impl Iterator<Item = (K, u64)> {
    keys.into_iter().zip(counts.into_iter().map(|count| count as u64))
}

fn label(name: &str, value: impl ToString) -> LabelPair {
    let mut label = LabelPair::default();
    label.set_name(name.to_owned());
    label.set_value(value.to_string());
    label
}

/// A family with one label.
fn labelled(
    name: &str,
    help: &str,
    by: &str,
    samples: impl IntoIterator<Item = (impl ToString, u64)>,
) -> MetricFamily {
    family(name, help, samples.into_iter().map(|(key, value)| (vec![label(by, key)], value)))
}

/// A counter if its name says so, and otherwise a gauge.
fn family(name: &str, help: &str, samples: impl IntoIterator<Item = (Vec<LabelPair>, u64)>) -> MetricFamily {
    let kind = if name.ends_with("_total") { MetricType::COUNTER } else { MetricType::GAUGE };
    let metric = |(labels, value): (_, u64)| {
        let mut metric = Metric::from_label(labels);
        if kind == MetricType::COUNTER {
            let mut counter = Counter::default();
            counter.set_value(value as f64);
            metric.set_counter(counter);
        } else {
            let mut gauge = Gauge::default();
            gauge.set_value(value as f64);
            metric.set_gauge(gauge);
        }
        metric
    };
    typed_family(name, help, kind, samples.into_iter().map(metric).collect())
}

fn typed_family(name: &str, help: &str, kind: MetricType, metrics: Vec<Metric>) -> MetricFamily {
    let mut family = MetricFamily::default();
    family.set_name(format!("tactus_{name}"));
    family.set_help(format!("{help}."));
    family.set_field_type(kind);
    family.set_metric(metrics);
    family
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn lines_have_the_released_form_and_a_name_stays_text() {
        let mut report = Report { rooms: 2, sent: Bitrate::kbps(8_000_000), ..Report::default() };
        report.variants.add(Job::Probe, "a\"b\n");
        (report.tick_times.counts[0], report.tick_times.counts[14]) = (3, 1);
        report.tick_times.total = Duration::from_millis(30);
        let page = report.to_prometheus();
        for line in [
            "# HELP tactus_rooms Rooms that someone is in.",
            "# TYPE tactus_drops_total counter",
            "tactus_rooms 2",
            r#"tactus_traffic_bytes_per_second{direction="sent"} 1000000000"#,
            r#"tactus_variant_active{task="probe",variant="a\"b\n"} 1"#,
            r#"tactus_tick_duration_seconds_bucket{le="0.00005"} 3"#,
            r#"tactus_tick_duration_seconds_bucket{le="0.02"} 3"#,
            r#"tactus_tick_duration_seconds_bucket{le="+Inf"} 4"#,
            "tactus_tick_duration_seconds_sum 0.03",
            "tactus_tick_duration_seconds_count 4",
        ] {
            assert!(page.lines().any(|it| it == line), "{line} is not in\n{page}");
        }
        assert!(!page.contains("tactus_link_"));
    }
}
