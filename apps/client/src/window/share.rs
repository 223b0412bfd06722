//! Asks which screen or window to share.

use std::io;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use eframe::egui::{Align, Layout, ScrollArea, TextWrapMode, Ui};
use tactus_engine::Devices;

use super::dialog::Dialog;
use super::theme::QUIET;
use super::widgets::{Tone, button, note};
use super::{dropdown, words};
use crate::sources::Share;

pub struct SharePicker {
    dialog: Dialog,
    search: Option<JoinHandle<Devices>>,
    /// Listed once, so that no other window slips under the pointer.
    choices: Vec<Share>,
    last: Share,
}

impl SharePicker {
    pub fn open(ui: &Ui, list: fn() -> Devices, last: Share) -> io::Result<Self> {
        let search = Some(thread::Builder::new().name("devices".into()).spawn(list)?);
        Ok(Self { dialog: Dialog::open(ui), search, choices: Vec::new(), last })
    }

    /// Gives the choice once it is made, which is [`Share::None`] if the user thinks better of it.
    pub fn show(&mut self, ui: &Ui) -> Option<Share> {
        if let Some(search) = self.search.take_if(|search| search.is_finished()) {
            let devices = search.join().unwrap_or_default();
            if devices.desktop_picks {
                return Some(Share::Display(None));
            }
            self.choices = Share::choices(&devices);
            self.choices.extend(matches!(self.last, Share::File(_)).then(|| self.last.clone()));
            self.choices.push(Share::Test);
        }
        if self.search.is_some() {
            ui.ctx().request_repaint_after(Duration::from_millis(30));
        }
        let height = (ui.ctx().content_rect().height() - 190.0).clamp(60.0, 340.0);
        self.dialog.show(ui, "What do you want to share?", Share::None, |ui| {
            let advice =
                if self.search.is_some() { "Looking…" } else { "Everyone in the call will see it." };
            note(ui, QUIET, advice);
            let options = self.choices.iter().map(|share| (share, label(share))).collect();
            let list = ScrollArea::vertical().min_scrolled_height(height).max_height(height).show(ui, |ui| {
                ui.style_mut().wrap_mode = Some(TextWrapMode::Truncate);
                ui.with_layout(Layout::top_down_justified(Align::Min), |ui| {
                    dropdown::choose(ui, &&self.last, options, false).cloned()
                })
                .inner
            });
            let cancelled = button(ui, ui.available_width(), Tone::Plain, None, "Cancel").clicked();
            list.inner.or(cancelled.then_some(Share::None))
        })
    }
}

/// Any program can give its window the title of a screen.
fn label(share: &Share) -> String {
    let label = words::paragraph(&share.label());
    if share.is_window() { format!("Window: {label}") } else { label }
}
