//! Which panel is open, and what comes of the controls in it.

use std::time::Duration;

use eframe::egui::{Rect, ScrollArea, Ui};
use tactus_engine::{Command, View};

use super::{CallScreen, Question};
use crate::window::access::{lead_focus, move_focus};
use crate::window::dialog::Dialog;
use crate::window::people::{self, Request};
use crate::window::pickers::Device;
use crate::window::toolbar::Action;
use crate::window::widgets::meter;
use crate::window::{Shared, chat, details, panel};

impl CallScreen {
    pub(super) fn toggle_panel(&mut self, ui: &Ui, panel: Action) {
        if self.panel == Some(panel) {
            return self.close_panel(ui);
        }
        self.panel = Some(panel);
        match panel {
            Action::Chat => move_focus(ui, chat::field_id()),
            _ => lead_focus(ui, panel::close_button()),
        }
    }

    pub(super) fn close_panel(&mut self, ui: &Ui) {
        if let Some(panel) = self.panel.take() {
            lead_focus(ui, panel.button());
        }
    }

    pub(super) fn panel(&mut self, ui: &mut Ui, rect: Rect, panel: Action, view: &View, shared: &mut Shared) {
        let is_closed = match panel {
            Action::People => panel::show(ui, rect, "People", |ui| self.people(ui, view)),
            Action::Chat => panel::show(ui, rect, "Chat", |ui| {
                if let Some(text) = self.chat.show(ui, view) {
                    self.session.call.command(Command::Chat(text));
                }
            }),
            Action::Devices => panel::show(ui, rect, "Your devices", |ui| {
                panel::scroll(ui, ScrollArea::vertical(), |ui| self.devices(ui, view, shared));
            }),
            _ => panel::show(ui, rect, "Call details", |ui| {
                panel::scroll(ui, ScrollArea::vertical(), |ui| self.details(ui, view, shared));
            }),
        };
        if is_closed {
            self.close_panel(ui);
        }
    }

    fn people(&mut self, ui: &mut Ui, view: &View) {
        let call = &self.session.call;
        match people::show(ui, view) {
            Some(Request::Silence(participant, silenced)) => {
                call.command(Command::Silence { participant, silenced })
            }
            Some(Request::Lock(locked)) => call.command(Command::Lock(locked)),
            Some(Request::Remove(participant, name)) => {
                self.question = Some(Question::Remove(Dialog::open(ui), participant, name));
                ui.ctx().request_repaint();
            }
            None => {}
        }
    }

    fn details(&mut self, ui: &mut Ui, view: &View, shared: &Shared) {
        if let Some(choice) = details::show(ui, view, &self.history, self.session.judges()) {
            self.notices.problem = self.session.swap(&choice).err().map(|error| error.to_string());
        }
        self.capture.show(ui, &self.session.call, &shared.captures);
    }

    fn devices(&mut self, ui: &mut Ui, view: &View, shared: &mut Shared) {
        for device in [Device::Camera, Device::Microphone, Device::Speaker] {
            if shared.pickers.show(ui, device, &mut self.setup.sources) {
                device.copy(&self.setup.sources, &mut shared.settings.sources);
                let reopened = self.setup.reopen(device, &self.session.call, shared);
                self.notices.problem = reopened.err().map(|error| error.to_string());
            }
            if device == Device::Microphone {
                meter(ui, view.me.level);
                ui.ctx().request_repaint_after(Duration::from_millis(66));
            }
            ui.add_space(4.0);
        }
    }
}
