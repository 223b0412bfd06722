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

/// Text as a field of CSV, which a spreadsheet does not take for a formula.
pub(super) fn field(text: &str) -> String {
    let text = if text.starts_with(['=', '+', '-', '@']) { format!("'{text}") } else { text.to_owned() };
    if text.contains([',', '"', '\n', '\r']) { format!("\"{}\"", text.replace('"', "\"\"")) } else { text }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut table = comfy_table::Table::new();
        table.load_style(comfy_table::presets::NOTHING).set_header(&self.headings);
        table.add_rows(self.rows.iter().map(|row| row.iter().map(|cell| &cell.text)));
        for (index, column) in table.column_iter_mut().enumerate() {
            column.set_padding((if index == 0 { 0 } else { 2 }, 0));
            if index >= self.labels {
                column.set_cell_alignment(comfy_table::CellAlignment::Right);
            }
        }
        writeln!(f, "{}", table.trim_fmt())
    }
}
