//! A question that holds the window, and the keyboard's focus, until it is answered.

use eframe::egui::{Id, Modal, Role, Ui};

use super::access::{explain, lead_focus, move_focus};
use super::theme::QUIET;
use super::widgets::{Tone, button, card, heading, note};

const WIDTH: f32 = 320.0;

pub struct Dialog {
    /// Where the focus goes back to.
    opener: Option<Id>,
    is_new: bool,
}

impl Dialog {
    pub fn open(ui: &Ui) -> Self {
        Self { opener: ui.memory(|memory| memory.focused()), is_new: true }
    }

    /// `content` may give an answer. Esc or a click outside gives `dismissed`.
    pub fn show<T>(
        &self,
        ui: &Ui,
        title: &str,
        dismissed: T,
        content: impl FnOnce(&mut Ui) -> Option<T>,
    ) -> Option<T> {
        let id = Id::unique("dialog");
        let area = Modal::default_area(id).role(Role::Dialog).accessible_name(title);
        let mut modal = Modal::new(id).area(area).frame(card()).show(ui.ctx(), |ui| {
            ui.set_width(WIDTH);
            heading(ui, 16.0, title);
            content(ui)
        });
        let answer = modal.inner.take().or_else(|| modal.should_close().then_some(dismissed))?;
        self.opener.inspect(|opener| lead_focus(ui, *opener));
        Some(answer)
    }

    /// Asks before something that can't be undone. The focus starts on the harmless answer.
    pub fn confirm(
        &mut self,
        ui: &Ui,
        question: &str,
        consequence: &str,
        [no, yes]: [&str; 2],
    ) -> Option<bool> {
        let is_new = std::mem::take(&mut self.is_new);
        self.show(ui, question, false, |ui| {
            note(ui, QUIET, consequence);
            ui.add_space(6.0);
            let answers = ui.horizontal(|ui| {
                [(Tone::Plain, no), (Tone::Danger, yes)]
                    .map(|(tone, text)| button(ui, (WIDTH - 8.0) / 2.0, tone, None, text))
            });
            let [no, yes] = answers.inner;
            explain(&yes, consequence);
            if is_new {
                move_focus(ui, no.id);
            }
            (no.clicked() || yes.clicked()).then(|| yes.clicked())
        })
    }
}
