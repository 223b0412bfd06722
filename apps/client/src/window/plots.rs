//! Plots of the call's last minute.

use std::collections::VecDeque;
use std::time::Duration;

use eframe::egui::{Align2, Color32, Role, Sense, Stroke, Ui, lerp, pos2, vec2};
use tactus_engine::{Bitrate, View};

use super::access::describe_as;
use super::theme::{self, ACCENT, BACKGROUND, BLUE, QUIET, TEXT, WARNING};
use super::widgets::{line, place};

const SPAN: Duration = Duration::from_secs(60);
const STEP: Duration = Duration::from_millis(500);

/// Keeps the highest value clear of the scale that is written at the top.
const HEADROOM: f32 = 1.3;

struct Plot {
    title: &'static str,
    unit: &'static str,
    /// The least that the top of the plot stands for, so that noise does not look like trouble.
    floor: f32,
    series: &'static [Series],
    /// So many of the first series may run off the top. On a fast network the estimate would flatten the rates.
    unscaled: usize,
}

type Series = (&'static str, Color32, fn(&View) -> f32);

const PLOTS: [Plot; 4] = [
    Plot {
        title: "Rate",
        unit: "kbit/s",
        floor: 1000.0,
        unscaled: 1,
        series: &[
            ("estimate", WARNING, |view| kbps(view.network.estimate)),
            ("out", ACCENT, |view| kbps(view.network.sent)),
            ("in", BLUE, |view| kbps(view.network.received)),
        ],
    },
    Plot {
        title: "Loss",
        unit: "%",
        floor: 5.0,
        unscaled: 0,
        series: &[
            ("out", ACCENT, |view| view.network.loss_out * 100.0),
            ("in", BLUE, |view| view.network.loss_in * 100.0),
        ],
    },
    Plot {
        title: "Round trip",
        unit: "ms",
        floor: 50.0,
        unscaled: 0,
        series: &[("", ACCENT, |view| view.network.rtt.as_secs_f32() * 1000.0)],
    },
    Plot {
        title: "Largest layer",
        unit: "lines",
        floor: 1000.0,
        unscaled: 0,
        series: &[("out", ACCENT, largest_sent), ("in", BLUE, largest_received)],
    },
];

fn kbps(rate: Bitrate) -> f32 {
    rate.as_bps() as f32 / 1000.0
}

fn largest_sent(view: &View) -> f32 {
    let sent = view.me.camera.iter().chain(&view.me.screen).filter(|video| video.layer.is_some());
    sent.map(|video| video.height).max().unwrap_or(0) as f32
}

fn largest_received(view: &View) -> f32 {
    let received = view.remotes.iter().flat_map(|remote| remote.camera.iter().chain(&remote.screen));
    let pictures = received.filter(|video| video.pictures > 0).filter_map(|video| video.picture.as_ref());
    pictures.map(|picture| picture.height).max().unwrap_or(0) as f32
}

/// When each sample was taken, and its value for every series of [`PLOTS`] in turn.
#[derive(Default)]
pub struct History(VecDeque<(Duration, Vec<f32>)>);

impl History {
    pub fn record(&mut self, view: &View) {
        if self.0.back().is_none_or(|(at, _)| view.elapsed >= *at + STEP) {
            let values = PLOTS.iter().flat_map(|plot| plot.series).map(|(_, _, read)| read(view));
            self.0.push_back((view.elapsed, values.collect()));
            self.0.retain(|(at, _)| *at + SPAN >= view.elapsed);
        }
    }

    pub fn show(&self, ui: &mut Ui) {
        let mut first = 0;
        for plot in &PLOTS {
            self.plot(ui, plot, first);
            first += plot.series.len();
        }
    }

    fn plot(&self, ui: &mut Ui, plot: &Plot, first: usize) {
        let Some((now, latest)) = self.0.back() else { return };
        let (rect, _) = ui.allocate_exact_size(vec2(ui.available_width(), 72.0), Sense::hover());
        let (painter, ground) = (ui.painter(), rect.with_min_y(rect.top() + 20.0));
        let words =
            |text: &str, size, colour| line(painter, text, theme::regular(size), colour, rect.width());
        place(painter, rect.min, Align2::LEFT_TOP, words(plot.title, 12.5, TEXT));
        let figures =
            plot.series.iter().zip(&latest[first..]).map(|((name, ..), value)| format!("{name} {value:.0}"));
        let spoken =
            format!("{}: {} {}", plot.title, figures.collect::<Vec<_>>().join(", ").trim(), plot.unit);
        describe_as(ui, ui.make_persistent_id(plot.title), rect, Role::Image, &spoken);
        painter.rect_filled(ground, 6, BACKGROUND);

        let values = self.0.iter().flat_map(|(_, values)| &values[first..][plot.unscaled..plot.series.len()]);
        let top = round_up(values.map(|value| value * HEADROOM).fold(plot.floor, f32::max));
        let (area, mut legend) = (ground.shrink(4.0), rect.right_top());
        for (index, (name, colour, _)) in plot.series.iter().enumerate().rev() {
            let point = |(at, values): &(Duration, Vec<f32>)| {
                let age = now.saturating_sub(*at).div_duration_f32(SPAN);
                pos2(
                    lerp(area.right()..=area.left(), age),
                    lerp(area.bottom()..=area.top(), (values[first + index] / top).min(1.0)),
                )
            };
            painter.line(self.0.iter().map(point).collect(), Stroke::new(1.5, *colour));
            let value = words(&format!("{name} {:.0}", latest[first + index]), 12.0, *colour);
            legend.x = place(painter, legend, Align2::RIGHT_TOP, value).left() - 10.0;
        }
        let scale = words(&format!("{top:.0} {}", plot.unit), 10.5, QUIET);
        place(painter, area.min + vec2(2.0, -1.0), Align2::LEFT_TOP, scale);
    }
}

/// The next of 1, 2, 5, 10, 20 and so on.
fn round_up(value: f32) -> f32 {
    let decade = 10f32.powf(value.log10().floor());
    [1.0, 2.0, 5.0].map(|step| step * decade).into_iter().find(|top| *top >= value).unwrap_or(10.0 * decade)
}
