//! The details panel: plots, a picker for each job, and what arrives from whom.

use eframe::egui::{Align2, Sense, Ui, vec2};
use tactus_engine::{Choice, Job, View, Watching};

use super::access::describe;
use super::dropdown::dropdown;
use super::plots::History;
use super::theme::{self, QUIET, TEXT};
use super::widgets::{heading, line, place};
use super::words;
use crate::session::JUDGES_JOBS;

/// Gives the variant that was picked.
pub fn show(ui: &mut Ui, view: &View, history: &History, judges: bool) -> Option<Choice> {
    history.show(ui);
    if let Some(route) = &view.network.route {
        row(ui, "Route", &route.to_string());
    }
    ui.add_space(4.0);
    heading(ui, 14.0, "Engine");
    let has_work = |job: &Job| judges || !JUDGES_JOBS.contains(job) || (view.judges && *job != Job::Police);
    let jobs: Vec<_> = view.variants.jobs().filter(has_work).collect();
    let mut picked = None;
    for pair in jobs.chunks(2) {
        ui.columns(2, |columns| {
            for (ui, job) in columns.iter_mut().zip(pair) {
                picked = job_picker(ui, view, *job).or(picked.take());
            }
        });
    }
    if !view.remotes.is_empty() {
        ui.add_space(4.0);
        heading(ui, 14.0, "Receiving");
    }
    for remote in &view.remotes {
        ui.push_id(remote.id, |ui| {
            let name = words::name(&remote.name);
            stream(ui, &name, remote.camera.as_ref());
            if remote.screen.is_some() {
                stream(ui, &format!("{name}’s screen"), remote.screen.as_ref());
            }
        });
    }
    picked
}

fn job_picker(ui: &mut Ui, view: &View, job: Job) -> Option<Choice> {
    let active = view.variants.active(job)?;
    let variants = || view.variants.of(job).iter().map(|name| (*name, (*name).to_owned())).collect();
    dropdown(ui, job.name(), (&active, active), variants).map(|variant| Choice::new(job, variant))
}

fn stream(ui: &mut Ui, name: &str, video: Option<&Watching>) {
    let figures = match video {
        None => "camera off".to_owned(),
        Some(video) if video.paused => "paused for bandwidth".to_owned(),
        Some(Watching { picture: Some(picture), layer: Some(layer), pictures, .. }) => {
            format!("S{} T{} · {}p · {pictures} fps", layer.spatial, layer.temporal, picture.height)
        }
        Some(_) => "no picture".to_owned(),
    };
    row(ui, name, &figures);
}

fn row(ui: &mut Ui, name: &str, figures: &str) {
    let (rect, _) = ui.allocate_exact_size(vec2(ui.available_width(), 16.0), Sense::hover());
    let (painter, font) = (ui.painter(), theme::regular(12.5));
    let right = line(painter, figures, font.clone(), QUIET, rect.width());
    let room = place(painter, rect.right_center(), Align2::RIGHT_CENTER, right).left() - rect.left() - 8.0;
    place(painter, rect.left_center(), Align2::LEFT_CENTER, line(painter, name, font, TEXT, room));
    describe(ui, rect, &format!("{name}: {figures}"));
}
