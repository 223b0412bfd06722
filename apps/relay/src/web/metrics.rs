//! What the web port tells Prometheus.

use prometheus::core::Collector;
use prometheus::{IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, TextEncoder};

/// Why the web port ended a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Refusal {
    /// It was the oldest stranger when a limit was reached.
    Crowded,
    /// Calls take every file that the process may open.
    Full,
    Slow,
    Tls,
    Malformed,
    TooLarge,
    NotFound,
}

impl Refusal {
    const ALL: [Self; 7] =
        [Self::Crowded, Self::Full, Self::Slow, Self::Tls, Self::Malformed, Self::TooLarge, Self::NotFound];

    const fn label(self) -> &'static str {
        match self {
            Self::Crowded => "crowded",
            Self::Full => "full",
            Self::Slow => "slow",
            Self::Tls => "tls",
            Self::Malformed => "malformed",
            Self::TooLarge => "too_large",
            Self::NotFound => "not_found",
        }
    }
}

pub struct Metrics {
    registry: Registry,
    refusals: IntCounterVec,
    pub(super) strangers: IntGauge,
    pub(super) tunnels: IntGauge,
    pub(super) admitted: IntCounter,
    pub(super) certificate_expiry: IntGauge,
    pub(super) certificate_failures: IntCounter,
}

impl Metrics {
    pub(super) fn new() -> prometheus::Result<Self> {
        let registry = Registry::new();
        let connections = Opts::new("tactus_web_connections", "Open connections to the web port");
        let connections = add(&registry, IntGaugeVec::new(connections, &["state"]))?;
        let refusals = Opts::new("tactus_web_refusals_total", "Connections that the web port ended");
        let refusals = add(&registry, IntCounterVec::new(refusals, &["reason"]))?;
        for refusal in Refusal::ALL {
            refusals.with_label_values(&[refusal.label()]).reset();
        }
        let admitted = IntCounter::new("tactus_web_tunnels_total", "Tunnels that carried an admitted link");
        let expiry = IntGauge::new(
            "tactus_web_certificate_expiry_timestamp_seconds",
            "When the web certificate expires, or 0 without one from files or ACME",
        );
        let failures = IntCounter::new(
            "tactus_web_certificate_failures_total",
            "ACME orders that failed, and certificate files that could not be used",
        );
        Ok(Self {
            refusals,
            strangers: connections.with_label_values(&["stranger"]),
            tunnels: connections.with_label_values(&["tunnel"]),
            admitted: add(&registry, admitted)?,
            certificate_expiry: add(&registry, expiry)?,
            certificate_failures: add(&registry, failures)?,
            registry,
        })
    }

    pub(super) fn count(&self, refusal: Refusal) {
        self.refusals.with_label_values(&[refusal.label()]).inc();
    }

    pub fn to_prometheus(&self) -> String {
        TextEncoder::new().encode_to_string(&self.registry.gather()).unwrap_or_default()
    }
}

fn add<T: Collector + Clone + 'static>(
    to: &Registry,
    metric: prometheus::Result<T>,
) -> prometheus::Result<T> {
    let metric = metric?;
    to.register(Box::new(metric.clone()))?;
    Ok(metric)
}
