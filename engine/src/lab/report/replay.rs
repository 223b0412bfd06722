//! The page of a capture: what the link did, and what was decided in the call and in each replay.

use super::chart::{self, Line};
use super::escape::escape;
use super::plots::{MAX_POINTS, PALETTE};
use super::{list, page, table};
use crate::edges::capture::format::Tick;
use crate::lab::capture::{Capture, Decision, Replay, Track, kbps};
use crate::lab::compare::mean;

const INK: &str = "#1c2430";
const FAINT: &str = "#aab3bf";

impl Capture {
    /// A page with plots of the call, and of each of its replays beside it.
    pub fn report(&self, replays: &[Replay]) -> String {
        let mut html =
            format!(r#"<h1>{}</h1><p class="faint">{}</p>"#, escape(&self.name()), self.describe());
        html += &list(self.flaw().map(str::to_owned).into_iter(), "failed");
        html += &(table(&self.figures()) + &table(&self.decisions(replays)));
        let (from, until) = self.span();
        for (index, track) in self.tracks.iter().enumerate() {
            let plotter =
                Plotter { track, from: from.as_secs_f64(), seconds: (until - from).as_secs_f64().max(1.0) };
            let captured: Vec<_> = track.ticks().map(Decision::captured).collect();
            let replayed = (replays.iter().zip(PALETTE.iter().cycle()))
                .filter_map(|(it, colour)| Some((it.name(), *colour, &it.tracks.get(index)?[..])));
            let all: Vec<_> =
                [("captured".to_owned(), INK, &captured[..])].into_iter().chain(replayed).collect();
            html += &format!("<h2>{}</h2>{}{}", track.label(), plotter.decisions(&all), plotter.link());
        }
        page(&self.name(), &html)
    }
}

struct Plotter<'a> {
    track: &'a Track,
    from: f64,
    seconds: f64,
}

impl Plotter<'_> {
    /// `values` has one for each tick. A point is their mean over `least` seconds or more.
    fn line(
        &self,
        name: &str,
        colour: &'static str,
        least: f64,
        values: impl Iterator<Item = Option<f64>>,
    ) -> Line {
        let width = (self.seconds / f64::from(MAX_POINTS)).max(least);
        let mut parts = vec![Vec::new(); (self.seconds / width) as usize + 1];
        for (tick, value) in self.track.ticks().zip(values) {
            if let Some(part) = parts.get_mut(((tick.at.as_secs_f64() - self.from) / width) as usize) {
                part.extend(value);
            }
        }
        let middle = |index: usize| ((index as f64 + 0.5) * width).min(self.seconds);
        let points =
            parts.into_iter().enumerate().map(|(index, part)| (middle(index), mean(part.into_iter())));
        Line { name: name.into(), colour, points: points.collect(), is_limit: false }
    }

    fn of_ticks(
        &self,
        name: &str,
        colour: &'static str,
        least: f64,
        value: impl Fn(&Tick) -> Option<f64>,
    ) -> Line {
        self.line(name, colour, least, self.track.ticks().map(value))
    }

    fn chart(&self, title: &str, mut lines: Vec<Line>, unit: &str, height: f64) -> String {
        lines.retain(|line| line.points.iter().any(|(_, value)| value.is_some()));
        if lines.is_empty() {
            String::new()
        } else {
            format!("<h3>{title}</h3>{}", chart::lines(&lines, unit, self.seconds, height))
        }
    }

    fn decisions(&self, all: &[(String, &'static str, &[Decision])]) -> String {
        let lines = |value: fn(&Decision) -> Option<f64>| {
            all.iter().map(move |(name, colour, decisions)| {
                self.line(name, colour, 0.2, decisions.iter().map(value))
            })
        };
        let sent = self.of_ticks("sent", FAINT, 0.2, |it| Some(kbps(it.rate(it.traffic.sent.bytes))));
        let estimates = [sent].into_iter().chain(lines(|it| Some(kbps(it.estimate.rate)))).collect();
        self.chart("Estimate", estimates, "kbit/s", 180.0)
            + &self.chart("Shares of all video", lines(Decision::video_kbps).collect(), "kbit/s", 130.0)
    }

    fn link(&self) -> String {
        let received =
            self.of_ticks("received", PALETTE[2], 0.2, |it| Some(kbps(it.rate(it.traffic.received.bytes))));
        let delays = vec![
            self.of_ticks("round trip", "#7b4fa3", 0.2, |it| Some(it.path.rtt_ns as f64 / 1e6)),
            self.of_ticks("from camera to screen", PALETTE[5], 1.2, |tick| {
                mean(tick.cameras().filter_map(|it| it.latency_ms).map(f64::from))
            }),
        ];
        let losses = vec![
            self.of_ticks("sent", PALETTE[0], 0.2, |it| Some(100.0 * f64::from(it.traffic.sent.loss))),
            self.of_ticks("received", PALETTE[2], 0.2, |it| {
                Some(100.0 * f64::from(it.traffic.received.loss))
            }),
        ];
        let pictures =
            self.of_ticks("shown", PALETTE[0], 1.2, |tick| mean(tick.cameras().map(|it| it.pictures.into())));
        self.chart("The other way", vec![received], "kbit/s", 130.0)
            + &self.chart("Delay", delays, "ms", 130.0)
            + &self.chart("Loss", losses, "%", 90.0)
            + &self.chart("Pictures", vec![pictures], "fps", 90.0)
    }
}
