//! Which plots a run gets.

use std::time::Duration;

use tactus_components::Time;

use super::chart::{self, Line, Strip};
use super::escape::escape;
use crate::edges::emulator::wire::Conditions;
use crate::lab::figures::Scope;
use crate::lab::outcome::Outcome;
use crate::lab::trace::{Signal, Slice, Subject};

const CAPACITY: &str = "#e9edf2";
const FROZEN: &str = "#d62828";
const NOTHING: &str = "#dde2e8";
/// Told apart with any common colour blindness.
pub(super) const PALETTE: [&str; 6] = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"];
/// Each colour is for values from its own up to the next.
const HEIGHTS: &[(f64, &str)] = &[
    (0.0, NOTHING),
    (1.0, "#f2d06b"),
    (360.0, "#8cc0e8"),
    (540.0, "#4d94cf"),
    (720.0, "#1c5f9e"),
    (1080.0, "#0b3561"),
];
const PROFILES: &[(f64, &str)] =
    &[(0.0, "#e08a3c"), (16.0, "#f2d06b"), (24.0, "#b5dcb0"), (48.0, "#5fb077"), (64.0, "#1d6f47")];
/// More points than this to a line only make the file larger.
pub(super) const MAX_POINTS: u32 = 400;
/// Links past this many are folded away.
const OPEN_LINKS: usize = 4;

pub(super) fn plots(outcome: &Outcome) -> String {
    let plotter = Plotter(outcome);
    let (mut open, mut folded): (Vec<_>, Vec<_>) =
        (0..outcome.scenario.links.len()).partition(|link| plotter.is_tested(*link));
    if open.is_empty() {
        open = std::mem::take(&mut folded);
    }
    folded.extend(open.drain(OPEN_LINKS.min(open.len())..));
    let links = |links: &[usize]| links.iter().map(|link| plotter.link(*link)).collect::<String>();
    let mut html = plotter.pictures() + &plotter.profiles() + "<h2>Links</h2>" + &links(&open);
    if !folded.is_empty() {
        html += &format!(
            "<details><summary>Other links ({})</summary>{}</details>",
            folded.len(),
            links(&folded)
        );
    }
    html
}

struct Plotter<'a>(&'a Outcome);

impl Plotter<'_> {
    fn seconds(&self) -> f64 {
        self.0.scenario.end.as_secs_f64()
    }

    fn slice(&self, subject: Subject, signal: Signal) -> Slice<'_> {
        self.0.trace.slice(subject, signal, Time::ZERO, self.0.scenario.end)
    }

    /// Whether a link holds the call back, or an expectation is about it.
    fn is_tested(&self, link: usize) -> bool {
        let subject = Subject::Link(link);
        let clean = Conditions::default().capacity.as_bps() as f64 / 1000.0;
        let is_busy = self.slice(subject, Signal::SentKbit).rate() > Some(100.0);
        let is_limited = self.slice(subject, Signal::CapacityKbps).min() < Some(clean)
            || self.slice(subject, Signal::Lost).rise() > 0.0;
        (is_busy && is_limited)
            || self.0.scenario.expectations.iter().any(|it| it.question.subjects == [subject])
    }

    fn line(&self, name: &str, colour: &'static str, subject: Subject, signal: Signal) -> Option<Line> {
        let slice = self.slice(subject, signal);
        slice.max()?;
        let is_limit = signal == Signal::CapacityKbps;
        let points = if is_limit {
            let corners = slice.stretches().flat_map(|(start, end, value)| [(start, value), (end, value)]);
            corners.map(|(at, value)| (at.as_secs_f64(), Some(value))).collect()
        } else {
            let halves = (2.0 * self.seconds() / f64::from(MAX_POINTS)).ceil() as u32;
            let point = |part: Slice| {
                let middle = part.from.as_secs_f64().midpoint(part.until.as_secs_f64());
                (middle, if signal.is_count() { part.rate() } else { part.mean() })
            };
            slice.parts(Duration::from_millis(500) * halves).map(point).collect()
        };
        Some(Line { name: name.into(), colour, points, is_limit })
    }

    fn link(&self, link: usize) -> String {
        let (subject, plan) = (Subject::Link(link), &self.0.scenario.links[link]);
        let mut rates = vec![
            self.line("capacity", CAPACITY, subject, Signal::CapacityKbps),
            self.line("estimate", PALETTE[1], subject, Signal::EstimateKbps),
            self.line("sent", if plan.is_shared { "#1c2430" } else { PALETTE[0] }, subject, Signal::SentKbit),
            self.line("TCP", "#8d6e63", subject, Signal::TcpKbit),
        ];
        rates.extend(plan.users.iter().zip(PALETTE.iter().cycle()).map(|(user, colour)| {
            self.line(
                &self.0.scenario.people[*user].name,
                colour,
                Subject::Flow(link, *user),
                Signal::DeliveredKbit,
            )
        }));
        let rates: Vec<_> = rates.into_iter().flatten().collect();
        let queue =
            self.line("queue delay, 95th percentile of each second", "#7b4fa3", subject, Signal::QueueP95Ms);
        format!(
            "<h3>{}</h3>{}{}",
            escape(&plan.name),
            chart::lines(&rates, "kbit/s", self.seconds(), 180.0),
            chart::lines(queue.as_slice(), "ms", self.seconds(), 80.0),
        )
    }

    fn pictures(&self) -> String {
        let strip = |subject| {
            let mut strip = self.strip(subject, Signal::Height, HEIGHTS);
            let freezes =
                self.slice(subject, Signal::Frozen).stretches().filter(|(.., frozen)| *frozen > 0.0);
            strip
                .stretches
                .extend(freezes.map(|(start, end, _)| (start.as_secs_f64(), end.as_secs_f64(), FROZEN)));
            strip
        };
        let subjects = self.0.scenario.subjects(Scope::Video);
        if subjects.is_empty() {
            return String::new();
        }
        let name = |height| if height == 0.0 { "no picture".into() } else { format!("{height}p") };
        let levels =
            self.levels(&subjects, Signal::Height).into_iter().map(|it| (name(it), colour(HEIGHTS, it)));
        let strips: Vec<_> = subjects.into_iter().map(strip).collect();
        let legend = chart::legend(levels.chain([("frozen".into(), FROZEN)]));
        format!("<h2>Layer shown, and freezes</h2>{legend}{}", chart::strips(&strips, self.seconds()))
    }

    fn profiles(&self) -> String {
        let subjects = self.0.scenario.subjects(Scope::Participant);
        let levels = self.levels(&subjects, Signal::ProfileKbps).into_iter();
        let legend = chart::legend(levels.map(|kbps| (format!("{kbps} kbit/s"), colour(PROFILES, kbps))));
        let strips: Vec<_> =
            subjects.iter().map(|it| self.strip(*it, Signal::ProfileKbps, PROFILES)).collect();
        format!("<h2>Audio profile</h2>{legend}{}", chart::strips(&strips, self.seconds()))
    }

    fn strip(&self, subject: Subject, signal: Signal, colours: &[(f64, &'static str)]) -> Strip {
        let paint = |(start, end, value): (Time, Time, f64)| {
            (start.as_secs_f64(), end.as_secs_f64(), colour(colours, value))
        };
        Strip {
            name: self.0.scenario.label(subject),
            stretches: self.slice(subject, signal).stretches().map(paint).collect(),
        }
    }

    /// The values that a signal took, in order.
    fn levels(&self, subjects: &[Subject], signal: Signal) -> Vec<f64> {
        let mut levels: Vec<_> = subjects.iter().flat_map(|it| self.slice(*it, signal).values()).collect();
        levels.sort_by(f64::total_cmp);
        levels.dedup();
        levels
    }
}

fn colour(colours: &[(f64, &'static str)], value: f64) -> &'static str {
    colours.iter().rfind(|(from, _)| value >= *from).map_or(NOTHING, |(_, colour)| colour)
}
