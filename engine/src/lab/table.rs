//! Tables of figures, for the terminal and for reports.

use std::fmt;

#[derive(Clone, Debug, Default)]
pub(super) struct Table {
    pub headings: Vec<String>,
    pub rows: Vec<Vec<Cell>>,
    /// How many columns at the left hold words. The rest hold numbers.
    pub labels: usize,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Cell {
    pub text: String,
    /// Whether it met an expectation, if it was held to one.
    pub passed: Option<bool>,
    /// The least, the mean and the most of several runs, from 0 to 1 on its row's scale.
    pub spread: Option<[f64; 3]>,
}

impl<T: Into<String>> From<T> for Cell {
    fn from(text: T) -> Self {
        Self { text: text.into(), ..Self::default() }
    }
}

/// About three significant digits.
pub(super) fn number(value: Option<f64>) -> String {
    let Some(value) = value else { return "-".into() };
    let decimals = [100.0, 10.0].iter().filter(|limit| value.abs() < **limit).count();
    let rounded: f64 = format!("{value:.decimals$}").parse().unwrap_or(value);
    (rounded + 0.0).to_string()
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = self.rows.iter().map(|row| row.iter().map(|cell| &cell.text).collect());
        let lines: Vec<Vec<&String>> = [self.headings.iter().collect()].into_iter().chain(rows).collect();
        let width = |column: usize| lines.iter().map(|line| line[column].chars().count()).max();
        let widths: Vec<_> = (0..self.headings.len()).filter_map(width).collect();
        for line in &lines {
            let pad = |(column, (text, width)): (usize, (&&String, &usize))| {
                if column < self.labels { format!("{text:<width$}") } else { format!("{text:>width$}") }
            };
            let cells: Vec<_> = line.iter().zip(&widths).enumerate().map(pad).collect();
            writeln!(f, "{}", cells.join("  ").trim_end())?;
        }
        Ok(())
    }
}
