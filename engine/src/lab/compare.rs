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
use super::spread::{Column, Spread};
use super::table::{Cell, Table};
use crate::{Choice, Job};

/// A job's variants on some scenarios. It displays as a table for each scenario.
#[derive(Clone, Debug)]
pub struct Comparison {
    pub(super) job: Job,
    pub(super) first_seed: u64,
    pub(super) seeds: usize,
    pub(super) scenarios: Vec<(Scenario, Vec<Column>)>,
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
        let mut variants: Vec<&str> = self.variants(job)?;
        for choice in self.choices.iter().filter(|choice| choice.job == job) {
            if !variants.iter().any(|it| it.eq_ignore_ascii_case(&choice.variant)) {
                variants.push(&choice.variant);
            }
        }
        self.compare_variants(scenarios, job, &variants, seeds, progress)
    }

    /// As [`Self::compare`], with only these variants. Each may have parameters, as in `gcc:backoff=0.9`.
    pub fn compare_variants(
        &self,
        scenarios: &[Scenario],
        job: Job,
        variants: &[&str],
        seeds: usize,
        progress: impl Fn(usize, usize) + Sync,
    ) -> Result<Comparison, LabError> {
        scenarios.iter().try_for_each(|scenario| self.check(scenario))?;
        self.check_variants(job, variants)?;
        let (rows, seeds): (Vec<_>, _) = (scenarios.iter().map(rows).collect(), seeds.max(1));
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
        let columns =
            scenarios.iter().zip(&rows).zip(runs.chunks(each.max(1))).map(|((scenario, rows), runs)| {
                let columns = variants
                    .iter()
                    .zip(runs.chunks(seeds))
                    .map(|(it, runs)| column(scenario, rows, it, runs));
                (scenario.clone(), columns.collect())
            });
        let corrections = runs.iter().flat_map(|run| run.corrections.clone()).collect();
        Ok(Comparison { job, first_seed: self.seed, seeds, scenarios: columns.collect(), corrections })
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

pub(super) fn mean(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (count, sum) = values.fold((0.0, 0.0), |(count, sum), value| (count + 1.0, sum + value));
    (count > 0.0).then(|| sum / count)
}

fn column(scenario: &Scenario, rows: &[Row], variant: &str, runs: &[Run]) -> Column {
    let figure = |(index, row): (usize, &Row)| Spread {
        labels: [
            scenario.describe(&row.question),
            scenario.whom(&row.question),
            row.expectation.map(bounds).unwrap_or_default(),
        ],
        values: runs.iter().map(|run| run.rows[index].0).collect(),
        passed: row.expectation.map(|_| runs.iter().all(|run| run.rows[index].1)),
    };
    let passed = runs.iter().filter(|run| run.passed).count();
    Column { variant: variant.to_owned(), passed, figures: rows.iter().enumerate().map(figure).collect() }
}

impl Comparison {
    pub(super) fn table(&self, columns: &[Column]) -> Table {
        let line = |(index, first): (usize, &Spread)| {
            let spreads = || columns.iter().map(|column| &column.figures[index]);
            let scale =
                spreads().flat_map(|it| it.values.iter().flatten()).fold(0.0, |most, it| it.abs().max(most));
            first.labels.iter().map(Cell::from).chain(spreads().map(|it| it.cell(scale))).collect()
        };
        let verdicts = columns.iter().map(|it| Cell {
            passed: Some(it.passed == self.seeds),
            ..format!("{} of {}", it.passed, self.seeds).into()
        });
        let last = ["runs that passed", "", ""].map(Cell::from).into_iter().chain(verdicts).collect();
        let variants = columns.iter().map(|it| it.variant.as_str());
        Table {
            headings: ["figure", "of", "wanted"].into_iter().chain(variants).map(str::to_owned).collect(),
            rows: columns
                .iter()
                .take(1)
                .flat_map(|it| &it.figures)
                .enumerate()
                .map(line)
                .chain([last])
                .collect(),
            labels: 3,
        }
    }

    pub(super) fn legend(&self) -> String {
        let seeds = if self.seeds == 1 { "1 seed".into() } else { format!("{} seeds", self.seeds) };
        let corrections: String = self.corrections.iter().map(|it| format!("\n{it}.")).collect();
        format!(
            "The mean over {seeds} with its 95% confidence interval, and in brackets the least and the most.{corrections}"
        )
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (scenario, columns) in &self.scenarios {
            writeln!(f, "{}: variants of {}\n\n{}", scenario.name(), self.job, self.table(columns))?;
        }
        writeln!(f, "{}", self.legend())
    }
}
