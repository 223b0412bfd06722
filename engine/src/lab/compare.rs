//! Every variant of a job, side by side over several seeds.

use std::collections::BTreeSet;
use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use super::error::LabError;
use super::figures::{FIGURES, Prominence, Question};
use super::outcome::Outcome;
use super::outcome::bounds;
use super::scenario::Expectation;
use super::scenario::Scenario;
use super::settings::Lab;
use super::table::{Cell, Table, number};
use crate::{Choice, Job};

/// A job's variants on some scenarios. It displays as a table for each scenario.
#[derive(Clone, Debug)]
pub struct Comparison {
    pub(super) job: Job,
    pub(super) seeds: usize,
    pub(super) scenarios: Vec<(Scenario, Table)>,
    /// Each kind of nonsense that a variant wrote in any run.
    pub(super) corrections: BTreeSet<String>,
}

/// One line of a comparison: an expectation of the scenario, or a figure that is always shown.
struct Row<'a> {
    question: Question,
    expectation: Option<&'a Expectation>,
}

/// All that is kept of a run: for each row, the mean over its subjects and whether it held.
struct Run {
    rows: Vec<(Option<f64>, bool)>,
    passed: bool,
    corrections: Vec<String>,
}

impl Lab {
    /// Runs each scenario with each variant of `job` and with `seeds` seeds, counting up from this
    /// lab's, on all cores. A variant that this lab has chosen with parameters runs with its defaults
    /// and with those. `progress` is told how many runs of how many are done.
    pub fn compare(
        &self,
        scenarios: &[Scenario],
        job: Job,
        seeds: usize,
        progress: impl Fn(usize, usize) + Sync,
    ) -> Result<Comparison, LabError> {
        let (mut variants, seeds): (Vec<&str>, _) = (self.variants(job)?, seeds.max(1));
        for choice in self.choices.iter().filter(|choice| choice.job == job) {
            if !variants.contains(&choice.variant.as_str()) {
                variants.push(&choice.variant);
            }
        }
        scenarios.iter().try_for_each(|scenario| self.check(scenario))?;
        let rows: Vec<_> = scenarios.iter().map(rows).collect();
        let (each, done) = (variants.len() * seeds, AtomicUsize::new(0));
        let total = scenarios.len() * each;
        progress(0, total);
        let runs = in_parallel(total, |index| {
            let choice = Choice::new(job, variants[index % each / seeds]);
            let lab = self.clone().choose(choice).seed(self.seed.wrapping_add((index % seeds) as u64));
            let run = lab.run(&scenarios[index / each]).map(|outcome| Run::of(&outcome, &rows[index / each]));
            progress(done.fetch_add(1, Ordering::Relaxed) + 1, total);
            run
        });
        let runs = runs.into_iter().collect::<Result<Vec<_>, _>>()?;
        let tables = (scenarios.iter().zip(&rows).zip(runs.chunks(each.max(1))))
            .map(|((scenario, rows), runs)| (scenario.clone(), table(scenario, rows, &variants, runs)));
        let corrections = runs.iter().flat_map(|run| run.corrections.clone()).collect();
        Ok(Comparison { job, seeds, scenarios: tables.collect(), corrections })
    }
}

/// `work(0)` to `work(count - 1)`, in that order, computed on all cores.
pub(super) fn in_parallel<T: Send>(count: usize, work: impl Fn(usize) -> T + Sync) -> Vec<T> {
    let next = AtomicUsize::new(0);
    let take_turns = || -> Vec<(usize, T)> {
        let turns = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        turns.take_while(|index| *index < count).map(|index| (index, work(index))).collect()
    };
    let mut results: Vec<_> = thread::scope(|scope| {
        let cores = thread::available_parallelism().map_or(1, usize::from);
        let workers: Vec<_> = (0..cores.min(count)).map(|_| scope.spawn(take_turns)).collect();
        let finished = workers.into_iter().map(|worker| worker.join());
        finished
            .flat_map(|results| results.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    });
    results.sort_by_key(|(index, _)| *index);
    results.into_iter().map(|(_, result)| result).collect()
}

fn rows(scenario: &Scenario) -> Vec<Row<'_>> {
    let expected =
        scenario.expectations.iter().map(|it| Row { question: it.question.clone(), expectation: Some(it) });
    let mut rows: Vec<_> = expected.collect();
    for figure in FIGURES.iter().filter(|figure| figure.prominence == Prominence::Headline) {
        let question = scenario.overall(figure);
        if !question.subjects.is_empty() && rows.iter().all(|row| row.question.figure.name != figure.name) {
            rows.push(Row { question, expectation: None });
        }
    }
    rows
}

impl Run {
    fn of(outcome: &Outcome, rows: &[Row]) -> Self {
        let measure = |row: &Row| {
            let values: Vec<_> = outcome.answers(&row.question).map(|(_, value)| value).collect();
            let held = row.expectation.is_none_or(|it| values.iter().all(|value| it.admits(*value)));
            (mean(values.into_iter().flatten()), held)
        };
        let corrections = outcome.corrections().iter().map(ToString::to_string).collect();
        Self { rows: rows.iter().map(measure).collect(), passed: outcome.passed(), corrections }
    }
}

fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (count, sum) = values.fold((0.0, 0.0), |(count, sum), value| (count + 1.0, sum + value));
    (count > 0.0).then(|| sum / count)
}

fn table(scenario: &Scenario, rows: &[Row], variants: &[&str], runs: &[Run]) -> Table {
    let by_variant = || runs.chunks(runs.len() / variants.len());
    let line = |(index, row): (usize, &Row)| {
        let scale = runs.iter().filter_map(|run| run.rows[index].0).fold(0.0, |most, it| it.abs().max(most));
        let cells = by_variant().map(|runs| {
            let passed = row.expectation.map(|_| runs.iter().all(|run| run.rows[index].1));
            Cell { passed, ..spread(runs.iter().map(|run| run.rows[index].0).collect(), scale) }
        });
        let wanted = row.expectation.map(bounds).unwrap_or_default();
        let labels = [scenario.describe(&row.question), scenario.whom(&row.question), wanted];
        labels.map(Cell::from).into_iter().chain(cells).collect()
    };
    let verdicts = by_variant().map(|runs| {
        let passed = runs.iter().filter(|run| run.passed).count();
        Cell { passed: Some(passed == runs.len()), ..format!("{passed} of {}", runs.len()).into() }
    });
    let last = ["runs that passed", "", ""].map(Cell::from).into_iter().chain(verdicts).collect();
    Table {
        headings: ["figure", "of", "wanted"].iter().chain(variants).map(|it| (*it).to_owned()).collect(),
        rows: rows.iter().enumerate().map(line).chain([last]).collect(),
        labels: 3,
    }
}

/// The mean of some runs' values, with their range if they differ.
fn spread(values: Vec<Option<f64>>, scale: f64) -> Cell {
    let known = || values.iter().flatten().copied();
    let (Some(least), Some(mean), Some(most)) =
        (known().reduce(f64::min), mean(known()), known().reduce(f64::max))
    else {
        return "-".into();
    };
    let [low, mut text, high] = [least, mean, most].map(|value| number(Some(value)));
    if low != high {
        text += &format!(" ({low} to {high})");
    }
    if known().count() < values.len() {
        text += &format!(", none in {}", values.len() - known().count());
    }
    let spread = (scale > 0.0 && least >= 0.0).then(|| [least, mean, most].map(|value| value / scale));
    Cell { text, passed: None, spread }
}

impl Comparison {
    pub(super) fn legend(&self) -> String {
        let seeds = if self.seeds == 1 { "1 seed".into() } else { format!("{} seeds", self.seeds) };
        let corrections: String = self.corrections.iter().map(|it| format!("\n{it}.")).collect();
        format!("The mean over {seeds}, and in brackets the least and the most.{corrections}")
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (scenario, table) in &self.scenarios {
            writeln!(f, "{}: variants of {}\n\n{table}", scenario.name(), self.job)?;
        }
        writeln!(f, "{}", self.legend())
    }
}
