//! What came of one run, and its forms as text and JSON.

use std::fmt::{self, Write};
use std::time::Duration;

use serde_json::{Map, Value, json};
use tactus_components::Time;

use super::figures::{FIGURES, Figure, Prominence, Question, Scope};
use super::scenario::Expectation;
use super::scenario::Scenario;
use super::table::{Cell, Table, number};
use super::trace::{Signal, Subject, Trace};
use crate::{Choice, Correction};

/// The summary's tables, with the scopes whose figures each one holds.
const SUMMARY: &[(&str, &[Scope])] = &[
    ("video", &[Scope::Video]),
    ("audio", &[Scope::Audio]),
    ("link", &[Scope::Link, Scope::OwnLink, Scope::Bottleneck]),
    ("participant", &[Scope::Participant]),
];

/// One run of a scenario. It displays as tables of figures and a verdict.
#[derive(Clone, Debug)]
pub struct Outcome {
    pub(super) scenario: Scenario,
    pub(super) seed: u64,
    /// What was chosen for every node at the start.
    pub(super) choices: Vec<Choice>,
    pub(super) trace: Trace,
    /// What went wrong that no scenario may allow.
    pub(super) faults: Vec<String>,
    pub(super) corrections: Vec<Correction>,
}

impl Outcome {
    /// Whether every expectation held and no decoder failed.
    pub fn passed(&self) -> bool {
        self.failures().is_empty()
    }

    /// One line for each thing that failed.
    pub fn failures(&self) -> Vec<String> {
        let missed = self.scenario.expectations.iter().flat_map(|expectation| {
            let missed = self.answers(&expectation.question).filter(|(_, value)| !expectation.admits(*value));
            missed.map(move |(subject, value)| {
                let (what, wanted) = (self.scenario.describe(&expectation.question), bounds(expectation));
                let value = value.map_or("has no value".into(), |value| format!("is {value}"));
                format!("{}: {what} {value}, wanted {wanted}", self.scenario.label(subject))
            })
        });
        self.faults.iter().cloned().chain(missed).collect()
    }

    /// The nonsense that variants wrote. It was clamped, and fails no run. A count is that of the
    /// node with the most.
    pub fn corrections(&self) -> &[Correction] {
        &self.corrections
    }

    /// A figure over the whole call, for a subject as the tables name it: `"bob sees ann"`,
    /// `"bob hears ann"`, `"ann.up"`, `"ann"` or `"call"`. Figures that take a key have none.
    pub fn figure(&self, name: &str, subject: &str) -> Option<f64> {
        let question = self.scenario.overall(FIGURES.iter().find(|it| it.name == name && it.stands_alone())?);
        let subject = question.subjects.iter().find(|it| self.scenario.label(**it) == subject)?;
        question.answer(&self.trace, *subject)
    }

    /// Every figure and expectation, on one line. The same scenario and seed give the same bytes.
    pub fn to_json(&self) -> String {
        let mut figures = Map::new();
        for figure in FIGURES.iter().filter(|figure| figure.stands_alone()) {
            for (subject, value) in self.answers(&self.scenario.overall(figure)) {
                let group = figures.entry(figure.scope.group()).or_insert(json!({}));
                group[self.scenario.label(subject)][figure.name] = json!(value);
            }
        }
        let checks = self.scenario.expectations.iter().flat_map(|expectation| {
            let Expectation { question, min, max } = expectation;
            self.answers(question).map(move |(subject, value)| {
                json!({
                    "figure": question.figure.name, "given": self.scenario.argument(question),
                    "of": self.scenario.label(subject),
                    "from": question.from.as_secs_f64(), "until": question.until.as_secs_f64(),
                    "min": min, "max": max, "value": value, "passed": expectation.admits(value),
                })
            })
        });
        json!({
            "version": 1, "scenario": self.scenario.name(), "seed": self.seed,
            "seconds": self.scenario.end.as_secs_f64(),
            "use": self.choices.iter().map(Choice::to_string).collect::<Vec<_>>(),
            "passed": self.passed(), "faults": self.faults,
            "corrections": self.corrections.iter().map(Correction::to_string).collect::<Vec<_>>(),
            "expectations": checks.collect::<Vec<Value>>(), "figures": figures,
        })
        .to_string()
    }

    /// Everything that was sampled, as text: a table for each subject, with a row for each `step`.
    /// Levels are means over the step, and counts are rates per second.
    pub fn series(&self, step: Duration) -> String {
        let step = step.max(Duration::from_millis(100));
        let signals: Vec<_> = self
            .trace
            .signals()
            .filter(|(_, signal)| ![Signal::Present, Signal::Redraws].contains(signal))
            .collect();
        let mut text = String::new();
        for signals in signals.chunk_by(|one, next| one.0 == next.0) {
            let slices = signals
                .iter()
                .map(|(of, signal)| self.trace.slice(*of, *signal, Time::ZERO, self.scenario.end));
            let heading = |(_, signal): &(_, Signal)| {
                format!("{signal:?}{}", if signal.is_count() { "/s" } else { "" })
            };
            let headings = ["t".into()].into_iter().chain(signals.iter().map(heading)).collect();
            let mut table = Table { headings, ..Table::default() };
            for (slice, (_, signal)) in slices.zip(signals) {
                for (row, part) in slice.parts(step).enumerate() {
                    if row == table.rows.len() {
                        table.rows.push(vec![part.from.as_secs_f64().to_string().into()]);
                    }
                    table.rows[row]
                        .push(number(if signal.is_count() { part.rate() } else { part.mean() }).into());
                }
            }
            let _ = writeln!(text, "# {}\n{table}", self.scenario.label(signals[0].0));
        }
        text
    }

    pub(super) fn answers(
        &self,
        question: &Question,
    ) -> impl Iterator<Item = (Subject, Option<f64>)> + use<> {
        let answer = |subject: &Subject| (*subject, question.answer(&self.trace, *subject));
        question.subjects.iter().map(answer).collect::<Vec<_>>().into_iter()
    }

    /// The run's length, seed and variants.
    pub(super) fn settings(&self) -> String {
        let choices = self.choices.iter().map(|choice| format!(", {choice}")).collect::<String>();
        format!("{} s, seed {}{choices}", self.scenario.end.as_secs_f64(), self.seed)
    }

    pub(super) fn summary(&self) -> Vec<Table> {
        let table = |(title, scopes): &(&str, &[Scope])| {
            let is_shown = |it: &&Figure| it.prominence > Prominence::OnRequest && scopes.contains(&it.scope);
            let questions = FIGURES.iter().filter(is_shown).map(|figure| self.scenario.overall(figure));
            let questions: Vec<_> = questions.filter(|question| !question.subjects.is_empty()).collect();
            let row = |subject| {
                let values = questions.iter().map(|question| number(question.answer(&self.trace, subject)));
                [self.scenario.label(subject)].into_iter().chain(values).map(Cell::from).collect()
            };
            let names = questions.iter().map(|question| question.figure.name);
            Table {
                headings: [*title].into_iter().chain(names).map(str::to_owned).collect(),
                rows: self.scenario.subjects(scopes[0]).into_iter().map(row).collect(),
                labels: 1,
            }
        };
        SUMMARY.iter().map(table).filter(|table| !table.rows.is_empty()).collect()
    }

    /// A row for each expectation, with the range of its subjects' values.
    pub(super) fn checks(&self) -> Table {
        let row = |expectation: &Expectation| {
            let values: Vec<_> = self.answers(&expectation.question).map(|(_, value)| value).collect();
            let passed = values.iter().all(|value| expectation.admits(*value));
            let known = || values.iter().flatten().copied();
            let [least, most] = [f64::min, f64::max].map(|pick| number(known().reduce(pick)));
            let range = if least == most { least } else { format!("{least} to {most}") };
            let measured = match values.len() - known().count() {
                0 => range,
                missing if missing == values.len() => "no value".into(),
                missing => format!("{range}, none for {missing}"),
            };
            vec![
                Cell { passed: Some(passed), ..if passed { "ok" } else { "FAILED" }.into() },
                self.scenario.describe(&expectation.question).into(),
                self.scenario.whom(&expectation.question).into(),
                bounds(expectation).into(),
                measured.into(),
            ]
        };
        Table {
            headings: ["", "expectation", "of", "wanted", "measured"].map(str::to_owned).into(),
            rows: self.scenario.expectations.iter().map(row).collect(),
            labels: 3,
        }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}: {}\n", self.scenario.name(), self.settings())?;
        let tables = self.summary().into_iter().chain([self.checks()]);
        tables.filter(|table| !table.rows.is_empty()).try_for_each(|table| writeln!(f, "{table}"))?;
        self.corrections.iter().try_for_each(|it| writeln!(f, "{it} {} times", it.count))?;
        let failures = self.failures();
        writeln!(f, "{} {}", self.scenario.name(), if failures.is_empty() { "passed" } else { "FAILED" })?;
        failures.iter().try_for_each(|failure| writeln!(f, "  {failure}"))
    }
}

pub(super) fn bounds(expectation: &Expectation) -> String {
    match (expectation.min, expectation.max) {
        (Some(min), Some(max)) if min == max => min.to_string(),
        (Some(min), Some(max)) => format!("{min} to {max}"),
        (Some(min), None) => format!("at least {min}"),
        (None, Some(max)) => format!("at most {max}"),
        (None, None) => String::new(),
    }
}
