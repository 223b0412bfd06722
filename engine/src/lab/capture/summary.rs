//! The figures of a captured call, and of its replays.

use std::collections::BTreeMap;
use std::fmt;

use tactus_components::MediaKind;

use super::replay::Decision;
use super::{Capture, Replay, Track, kbps};
use crate::edges::capture::format::{FlowState, Tick, Watched};
use crate::lab::compare::mean;
use crate::lab::table::{Cell, Table, number};

/// Those that a run has too are named as there. The last three are of the cameras that a client showed.
pub(super) const FIGURES: &[(&str, fn(&Track) -> Option<f64>)] = &[
    ("sent_kbps", |track| mean(track.ticks().map(|it| kbps(it.rate(it.traffic.sent.bytes))))),
    ("received_kbps", |track| mean(track.ticks().map(|it| kbps(it.rate(it.traffic.received.bytes))))),
    ("loss_out_pct", |track| loss_pct(track, |tick| tick.traffic.sent)),
    ("loss_in_pct", |track| loss_pct(track, |tick| tick.traffic.received)),
    ("rtt_ms", |track| mean(track.ticks().map(|it| it.path.rtt_ns as f64 / 1e6))),
    ("height", |track| mean(track.ticks().flat_map(Tick::cameras).map(|it| it.height.into()))),
    ("latency_ms", |track| {
        mean(track.ticks().flat_map(Tick::cameras).filter_map(|it| it.latency_ms).map(f64::from))
    }),
    ("frozen_s", frozen_seconds),
];

impl Tick {
    /// Those that a client has on show.
    pub fn cameras(&self) -> impl Iterator<Item = Watched> {
        let cameras = self.videos.iter().filter(|it| it.kind == MediaKind::Camera);
        cameras.filter_map(|it| it.shown).filter(|it| it.tile > 0)
    }
}

fn loss_pct(track: &Track, flow: fn(&Tick) -> FlowState) -> Option<f64> {
    let ends =
        track.stretches.iter().filter_map(|it| Some((flow(it.ticks.first()?), flow(it.ticks.last()?))));
    let rise = |count: fn(FlowState) -> u64| -> f64 {
        ends.clone().map(|(first, last)| count(last).saturating_sub(count(first)) as f64).sum()
    };
    Some(100.0 * rise(|it| it.lost) / rise(|it| it.packets)).filter(|it| it.is_finite())
}

/// Summed over the cameras. After a reconnect a camera is another stream, whose count goes on from the old one's.
fn frozen_seconds(track: &Track) -> Option<f64> {
    let (mut counts, mut millis) = (BTreeMap::new(), 0.0);
    for tick in track.ticks() {
        for (stream, shown) in tick.videos.iter().filter_map(|it| Some(((tick.link, it.stream), it.shown?))) {
            let before = counts.remove(&stream).or_else(|| {
                let ended = counts.first_entry().filter(|it| *it.key() < (tick.link, Default::default()));
                ended.map(|it| it.remove())
            });
            millis += f64::from(shown.frozen_ms.saturating_sub(before.unwrap_or(shown.frozen_ms)));
            counts.insert(stream, shown.frozen_ms);
        }
    }
    (!counts.is_empty()).then_some(millis / 1000.0)
}

impl Decision {
    pub fn video_kbps(&self) -> Option<f64> {
        Some(kbps(self.answer.as_ref()?.shares.iter().map(|it| it.share).sum()))
    }
}

impl Capture {
    pub(in crate::lab) fn figures(&self) -> Table {
        let row = |track: &Track| {
            let values = FIGURES.iter().map(|(_, figure)| number(figure(track)));
            [track.name()].into_iter().chain(values).map(Cell::from).collect()
        };
        let headings = ["link of"].into_iter().chain(FIGURES.iter().map(|(name, _)| *name));
        Table {
            headings: headings.map(str::to_owned).collect(),
            rows: self.tracks.iter().map(row).collect(),
            labels: 1,
        }
    }

    /// A table of what was decided in the call and in each of its replays.
    pub fn compare(&self, replays: &[Replay]) -> impl fmt::Display + use<> {
        self.decisions(replays)
    }

    pub(in crate::lab) fn decisions(&self, replays: &[Replay]) -> Table {
        let headings =
            ["link", "decisions", "estimate_kbps", "congested_pct", "shares_kbps", "same_ticks_pct"];
        let mut table = Table { headings: headings.map(str::to_owned).into(), rows: Vec::new(), labels: 2 };
        for (index, track) in self.tracks.iter().enumerate() {
            let captured: Vec<_> = track.ticks().map(Decision::captured).collect();
            let replayed = replays.iter().filter_map(|it| Some((it.name(), it.tracks.get(index)?)));
            for (name, decisions) in [("captured".to_owned(), &captured)].into_iter().chain(replayed) {
                let percent = |is_so: bool| if is_so { 100.0 } else { 0.0 };
                let values = [
                    mean(decisions.iter().map(|it| kbps(it.estimate.rate))),
                    mean(decisions.iter().map(|it| percent(it.estimate.congested))),
                    mean(decisions.iter().filter_map(Decision::video_kbps)),
                    // Rounded down, so that 100 means all.
                    mean(decisions.iter().zip(&captured).map(|(is, was)| percent(is == was))).map(f64::floor),
                ];
                table.rows.push(
                    [track.label(), name].into_iter().chain(values.map(number)).map(Cell::from).collect(),
                );
            }
        }
        table
    }

    pub(in crate::lab) fn describe(&self) -> String {
        let ((from, until), track) = (self.span(), &self.tracks[0]);
        let by = if track.side == super::Side::Relay { "a relay" } else { "a client" };
        let age = (from - track.stretches[0].start.opened).as_secs_f64();
        let links = self.tracks.iter().map(|it| it.stretches.len() - 1).sum::<usize>();
        let breaks = if links > 0 {
            format!(" (breaks for reconnects or missing ticks: {links})")
        } else {
            String::new()
        };
        format!(
            "{:.1} s captured by {by}, from {age:.1} s after its link opened{breaks}",
            (until - from).as_secs_f64()
        )
    }
}

impl fmt::Display for Capture {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}: {}\n\n{}", self.name(), self.describe(), self.figures())
    }
}
