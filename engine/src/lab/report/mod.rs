//! Reports as one HTML file, with no scripts and nothing to fetch.

mod chart;
mod escape;
mod plots;
mod replay;

use self::escape::escape;
use super::compare::Comparison;
use super::outcome::Outcome;
use super::table::{Cell, Table};

/// A page with each run's expectations, plots and figures.
pub fn report(outcomes: &[Outcome]) -> String {
    let entry = |(index, outcome): (usize, &Outcome)| {
        format!(
            r##"<p><a href="#run{index}">{}</a> {}</p>"##,
            escape(&outcome.scenario.name()),
            verdict(outcome)
        )
    };
    let sections: String = outcomes.iter().enumerate().map(section).collect();
    match outcomes {
        [only] => page(&only.scenario.name(), &sections),
        _ => {
            let contents: String = outcomes.iter().enumerate().map(entry).collect();
            page("Scenarios", &format!("<nav><h1>Scenarios</h1>{contents}</nav>{sections}"))
        }
    }
}

impl Comparison {
    /// A page with a table for each scenario.
    pub fn report(&self) -> String {
        let title = format!("Variants of {}", self.job);
        let legend = self.legend() + " Green met its expectation in every run, and red did not.";
        let scenarios = self.scenarios.iter().map(|(scenario, columns)| {
            format!(
                "<h2>{}</h2><p>{}</p>{}",
                escape(&scenario.name()),
                escape(&scenario.about),
                table(&self.table(columns))
            )
        });
        page(
            &title,
            &format!(r#"<h1>{title}</h1><p class="faint">{legend}</p>{}"#, scenarios.collect::<String>()),
        )
    }
}

fn page(title: &str, body: &str) -> String {
    format!(
        r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<title>{} - Tactus lab</title>
<style>{}</style>
{body}
</html>
"#,
        escape(title),
        include_str!("style.css"),
    )
}

fn section((index, outcome): (usize, &Outcome)) -> String {
    let Outcome { scenario, trace, .. } = outcome;
    let mut html = format!(
        r#"<section id="run{index}"><h1>{} {}</h1><p class="faint">{}</p><p>{}</p>"#,
        escape(&scenario.name()),
        verdict(outcome),
        escape(&outcome.settings()),
        escape(&scenario.about),
    );
    html += &list(outcome.faults.iter().cloned(), "failed");
    if !scenario.expectations.is_empty() {
        html += &format!("<h2>Expectations</h2>{}", table(&outcome.checks()));
    }
    html += &plots::plots(outcome);
    html += "<h2>Figures over the whole call</h2>";
    html.extend(outcome.summary().iter().map(table));
    if !trace.notices.is_empty() {
        let notices = trace.notices.iter();
        let told = notices.map(|(at, to, text)| {
            format!("{:.1} s, {}: {text}", at.as_secs_f64(), scenario.people[*to].name)
        });
        html += &format!("<h2>What participants were told</h2>{}", list(told, ""));
    }
    html + "</section>\n"
}

fn verdict(outcome: &Outcome) -> String {
    let word = if outcome.passed() { "passed" } else { "failed" };
    format!(r#"<span class="verdict {word}">{word}</span>"#)
}

fn list(items: impl Iterator<Item = String>, class: &str) -> String {
    let items: String = items.map(|item| format!(r#"<li class="{class}">{}</li>"#, escape(&item))).collect();
    if items.is_empty() { items } else { format!("<ul>{items}</ul>") }
}

fn table(table: &Table) -> String {
    let align = |column| if column < table.labels { "words" } else { "" };
    let heading =
        |(column, text): (usize, &String)| format!(r#"<th class="{}">{}</th>"#, align(column), escape(text));
    let cell = |(column, cell): (usize, &Cell)| {
        let verdict = cell.passed.map_or("", |passed| if passed { " passed" } else { " failed" });
        let whisker = cell.spread.map(chart::whisker).unwrap_or_default();
        format!(r#"<td class="{}{verdict}">{}{whisker}</td>"#, align(column), escape(&cell.text))
    };
    let row =
        |cells: &Vec<Cell>| format!("<tr>{}</tr>\n", cells.iter().enumerate().map(cell).collect::<String>());
    format!(
        r#"<div class="scroll"><table><tr>{}</tr>{}</table></div>"#,
        table.headings.iter().enumerate().map(heading).collect::<String>(),
        table.rows.iter().map(row).collect::<String>(),
    )
}
