//! What several seeds gave for one figure, and a comparison's forms as JSON and CSV.

use std::fmt::Write;

use serde_json::{Value, json};

use super::compare::{Comparison, mean};
use super::table::{Cell, field, number};

/// Student's t for 95%, by degrees of freedom from 1.
const STUDENT: [f64; 9] = [12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262];

/// One figure of one variant.
#[derive(Clone, Debug)]
pub(super) struct Spread {
    /// The figure, its subjects and its bounds, in words.
    pub labels: [String; 3],
    /// One for each seed.
    pub values: Vec<Option<f64>>,
    /// Whether every run met its expectation, if it has one.
    pub passed: Option<bool>,
}

impl Spread {
    fn known(&self) -> impl Iterator<Item = f64> {
        self.values.iter().flatten().copied()
    }

    /// The least, the mean and the most.
    fn range(&self) -> Option<[f64; 3]> {
        Some([self.known().reduce(f64::min)?, mean(self.known())?, self.known().reduce(f64::max)?])
    }

    /// Half the width of the mean's 95% confidence interval. One run gives none.
    fn margin(&self) -> Option<f64> {
        let (count, mean) = (self.known().count(), mean(self.known())?);
        let freedom = count as f64 - 1.0;
        // Beyond the table, the first terms of the expansion are within 0.002.
        let t = STUDENT
            .get(count.checked_sub(2)?)
            .copied()
            .unwrap_or(1.96 + 2.372 / freedom + 3.0 / freedom.powi(2));
        let variance = self.known().map(|it| (it - mean).powi(2)).sum::<f64>() / freedom;
        Some(t * (variance / count as f64).sqrt())
    }

    /// `scale` is the largest value of its row.
    pub fn cell(&self, scale: f64) -> Cell {
        let Some(range) = self.range() else { return Cell { passed: self.passed, .."-".into() } };
        let [low, mut text, high] = range.map(|value| number(Some(value)));
        if low != high {
            text += &format!(" ±{} ({low} to {high})", number(self.margin()));
        }
        if self.known().count() < self.values.len() {
            text += &format!(", none in {}", self.values.len() - self.known().count());
        }
        let spread = (scale > 0.0 && range[0] >= 0.0).then(|| range.map(|value| value / scale));
        Cell { text, passed: self.passed, spread }
    }

    /// The mean, its interval's ends, the least and the most.
    fn numbers(&self) -> [Option<f64>; 5] {
        let [least, mean, most] = [0, 1, 2].map(|place| self.range().map(|range| range[place]));
        let [low, high] = [-1.0, 1.0].map(|side| Some(mean? + side * self.margin()?));
        [mean, low, high, least, most]
    }
}

/// One variant on one scenario.
#[derive(Clone, Debug)]
pub(super) struct Column {
    pub variant: String,
    pub passed: usize,
    pub figures: Vec<Spread>,
}

impl Comparison {
    /// A line for each scenario, with every seed's value of every figure.
    pub fn to_json(&self) -> String {
        let figure = |it: &Spread| {
            let ([figure, of, wanted], [mean, low, high, min, max]) = (&it.labels, it.numbers());
            json!({
                "figure": figure, "of": of, "wanted": wanted, "passed": it.passed, "values": it.values,
                "mean": mean, "ci95": low.zip(high), "min": min, "max": max,
            })
        };
        let variant = |it: &Column| {
            let figures: Vec<Value> = it.figures.iter().map(figure).collect();
            json!({ "variant": it.variant, "runs_passed": it.passed, "figures": figures })
        };
        self.scenarios.iter().fold(String::new(), |text, (scenario, columns)| {
            let line = json!({
                "version": 1, "scenario": scenario.name(), "job": self.job.name(),
                "first_seed": self.first_seed, "seeds": self.seeds, "corrections": self.corrections,
                "variants": columns.iter().map(variant).collect::<Vec<Value>>(),
            });
            format!("{text}{line}\n")
        })
    }

    /// A row for each figure of each variant on each scenario, under a row of headings.
    pub fn to_csv(&self) -> String {
        let mut text =
            "scenario,variant,figure,of,wanted,passed,runs,mean,ci95_low,ci95_high,min,max\n".to_owned();
        for (scenario, columns) in &self.scenarios {
            for (column, it) in
                columns.iter().flat_map(|column| column.figures.iter().map(move |it| (column, it)))
            {
                let [figure, of, wanted] = &it.labels;
                let words = [&scenario.name(), &column.variant, figure, of, wanted].map(|it| field(it));
                let numbers = it.numbers().map(|it| it.map(|it| it.to_string()).unwrap_or_default());
                let passed = it.passed.map(|it| it.to_string()).unwrap_or_default();
                _ = writeln!(
                    text,
                    "{},{passed},{},{}",
                    words.join(","),
                    it.known().count(),
                    numbers.join(",")
                );
            }
        }
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn margin(values: impl IntoIterator<Item = u8>) -> Option<f64> {
        let values = values.into_iter().map(|it| Some(it.into())).chain([None]).collect();
        Spread { labels: Default::default(), values, passed: None }
            .margin()
            .map(|it| (it * 100.0).round() / 100.0)
    }

    #[test]
    fn the_interval_is_students() {
        assert_eq!([margin([7]), margin(1..=2), margin(1..=5)], [None, Some(6.35), Some(1.96)]);
        assert_eq!([margin(1..=11), margin(1..=31)], [Some(2.23), Some(3.34)]);
    }
}
