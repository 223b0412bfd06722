//! What a relay holds and has done, for monitoring.

mod links;
mod metrics;
mod sample;

use tactus_components::{
    Bitrate, Correction, Counters, MAX_SPATIAL, MAX_TEMPORAL, MediaKind, Profile, Rating, Variants,
};

use self::links::LinkRates;
pub(super) use self::links::Slots;
use self::sample::Sample;
use crate::api::relay::Relay;
use crate::core::panics::Panics;
use crate::core::runner::TickTimes;
use crate::edges::threads::lock;

const KINDS: [(MediaKind, &str); 3] =
    [(MediaKind::Audio, "audio"), (MediaKind::Camera, "camera"), (MediaKind::Screen, "screen")];

/// A relay at one moment. It names no room, person or address, and its size is bounded.
#[derive(Clone, Debug, Default)]
pub struct Report {
    /// Ticks since the relay started, on its slowest thread. A healthy one adds 50 a second.
    pub ticks: u64,
    /// Connections, including those that are joining or closing.
    pub links: usize,
    /// Rooms that someone is in.
    pub rooms: usize,
    /// People who may publish. Those who only watch count as links.
    pub participants: usize,
    /// It is shutting down, and admits nobody.
    pub draining: bool,
    /// Those that are up, and those that are missing.
    trunks: [usize; 2],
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
    /// Each with its slot.
    link_rates: Vec<(usize, LinkRates)>,
    panics: Panics,
    threads: Vec<ThreadReport>,
}

#[derive(Clone, Copy, Debug)]
struct ThreadReport {
    workload: f32,
    rooms: usize,
    links: usize,
    handovers: u64,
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
    /// Takes a report between two ticks. `None` means that one of the relay's threads has died.
    pub fn report(&self) -> Option<Report> {
        self.with_worlds(Sample::of).map(Report::of)
    }

    /// As [`Self::report`], with the estimate, REMB and window of up to `at_most` links.
    pub fn report_with_links(&self, at_most: usize) -> Option<Report> {
        let samples = self.with_worlds(Sample::of)?;
        let link_rates = lock(&self.slots).fill(samples.iter().map(|sample| &sample.links[..]), at_most);
        Some(Report { link_rates, ..Report::of(samples) })
    }
}
