//! Plots over time, as inline SVG. All share one time axis, so they line up down the page.

use std::fmt::Write;

use super::escape::escape;
use crate::lab::table::number;

const WIDTH: f64 = 1000.0;
const LEFT: f64 = 150.0;
const RIGHT: f64 = 985.0;
const TOP: f64 = 8.0;
const AXIS: f64 = 22.0;
const STRIP: f64 = 22.0;
/// As many characters as fit left of a plot.
const LABEL_CHARS: usize = 22;

pub(super) struct Line {
    pub name: String,
    pub colour: &'static str,
    /// Seconds, and the value there if there is one.
    pub points: Vec<(f64, Option<f64>)>,
    /// It is a limit that the other lines live under, drawn as the ground behind them.
    pub is_limit: bool,
}

/// One row of coloured stretches, each from one second to another.
pub(super) struct Strip {
    pub name: String,
    pub stretches: Vec<(f64, f64, &'static str)>,
}

pub(super) fn lines(lines: &[Line], unit: &str, seconds: f64, height: f64) -> String {
    let peak = |is_limit| {
        let lines = lines.iter().filter(move |line| line.is_limit == is_limit);
        lines.flat_map(|line| &line.points).filter_map(|(_, value)| *value).fold(1.0, f64::max)
    };
    // A limit far above everything else would flatten the lines that matter.
    let highest = peak(false).max(peak(true).min(3.0 * peak(false)));
    let step = round_step(highest / (height / 45.0));
    let top = (highest / step).ceil() * step;
    let y = |value: f64| TOP + height * (1.0 - (value / top).clamp(0.0, 1.0));

    let mut svg = String::new();
    for line in lines.iter().filter(|line| line.is_limit) {
        let (path, ground) = (path(line, seconds, y), TOP + height);
        let _ = write!(svg, r#"<path d="{path}V{ground}H{LEFT}Z" style="fill:{}"/>"#, line.colour);
    }
    for value in (0..=(top / step).round() as u32).map(|index| f64::from(index) * step) {
        let (y, x, label) = (y(value), LEFT - 8.0, number(Some(value)));
        let unit = if value > top - step / 2.0 { format!(" {unit}") } else { String::new() };
        let _ = write!(svg, r#"<line x1="{LEFT}" x2="{RIGHT}" y1="{y:.1}" y2="{y:.1}"/>"#);
        let _ = write!(svg, r#"<text x="{x}" y="{y:.1}" dy="4" text-anchor="end">{label}{unit}</text>"#);
    }
    svg += &time_axis(seconds, TOP + height);
    for line in lines.iter().filter(|line| !line.is_limit) {
        let _ = write!(svg, r#"<path d="{}" stroke="{}"/>"#, path(line, seconds, y), line.colour);
    }
    legend(lines.iter().map(|line| (line.name.clone(), line.colour))) + &frame(&svg, TOP + height)
}

pub(super) fn strips(strips: &[Strip], seconds: f64) -> String {
    let bottom = TOP + STRIP * strips.len() as f64;
    let mut svg = time_axis(seconds, bottom);
    for (row, strip) in strips.iter().enumerate() {
        let (y, left, full) = (TOP + STRIP * row as f64, LEFT - 8.0, escape(&strip.name));
        let mut label: String = strip.name.chars().take(LABEL_CHARS).collect();
        label += if label.len() < strip.name.len() { "…" } else { "" };
        let label = escape(&label);
        let _ = write!(
            svg,
            r#"<text x="{left}" y="{y}" dy="13" text-anchor="end">{label}<title>{full}</title></text>"#
        );
        for (start, end, colour) in &strip.stretches {
            let (x, width) = (x(*start, seconds), (x(*end, seconds) - x(*start, seconds)).max(1.0));
            let _ =
                write!(svg, r#"<rect x="{x:.1}" y="{y}" width="{width:.1}" height="18" fill="{colour}"/>"#);
        }
    }
    frame(&svg, bottom)
}

pub(super) fn legend(entries: impl Iterator<Item = (String, &'static str)>) -> String {
    let entry = |(name, colour): (String, _)| {
        format!(r#"<span><i style="background:{colour}"></i>{}</span> "#, escape(&name))
    };
    format!(r#"<p class="legend">{}</p>"#, entries.map(entry).collect::<String>())
}

/// A bar for the mean with a whisker for the range, each from 0 to 1.
pub(super) fn whisker(spread: [f64; 3]) -> String {
    let [least, mean, most] = spread.map(|share| 1.0 + 138.0 * share);
    format!(
        r##"<svg width="140" height="8"><rect width="140" height="8" fill="#f0f2f5"/><rect width="{mean:.1}" height="8" fill="#9cc3e8"/><path d="M{least:.1} 1v6M{least:.1} 4H{most:.1}M{most:.1} 1v6" stroke="#1c2430"/></svg>"##
    )
}

fn frame(body: &str, bottom: f64) -> String {
    format!(r#"<svg class="chart" role="img" viewBox="0 0 {WIDTH} {}">{body}</svg>"#, bottom + AXIS)
}

fn time_axis(seconds: f64, bottom: f64) -> String {
    let step = round_step(seconds / 12.0);
    let mark = |index| {
        let at = f64::from(index) * step;
        let (x, label) = (x(at, seconds), number(Some(at)));
        format!(
            r#"<line x1="{x:.1}" x2="{x:.1}" y1="{TOP}" y2="{bottom}"/><text x="{x:.1}" y="{bottom}" dy="15" text-anchor="middle">{label} s</text>"#
        )
    };
    (0..=(seconds / step) as u32).map(mark).collect()
}

fn path(line: &Line, seconds: f64, y: impl Fn(f64) -> f64) -> String {
    let (mut path, mut is_drawing) = (String::new(), false);
    for (at, value) in &line.points {
        if let Some(value) = value {
            let _ =
                write!(path, "{}{:.1} {:.1}", if is_drawing { 'L' } else { 'M' }, x(*at, seconds), y(*value));
        }
        is_drawing = value.is_some();
    }
    path
}

fn x(at: f64, seconds: f64) -> f64 {
    LEFT + (RIGHT - LEFT) * at / seconds
}

/// The next of 1, 2, 5, 10, 20 and so on.
fn round_step(least: f64) -> f64 {
    let decade = 10_f64.powf(least.log10().floor());
    decade * [1.0, 2.0, 5.0].into_iter().find(|factor| decade * factor >= least).unwrap_or(10.0)
}
