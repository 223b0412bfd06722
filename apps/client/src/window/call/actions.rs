//! What the call's buttons do, and the questions that some of them ask first.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use eframe::egui::Ui;
use tactus_engine::{Command, ParticipantId, View};

use super::CallScreen;
use crate::sources::Share;
use crate::window::Shared;
use crate::window::dialog::Dialog;
use crate::window::pickers::Device;
use crate::window::share::SharePicker;
use crate::window::toolbar::Action;

const COPIED_FOR: Duration = Duration::from_secs(2);

pub enum Question {
    EndCall(Dialog),
    Remove(Dialog, ParticipantId, String),
    Share(SharePicker),
}

impl CallScreen {
    pub(super) fn is_engaged(&self, action: Action, view: &View) -> bool {
        match action {
            Action::Mute => view.me.muted,
            Action::Camera => !self.setup.camera_on,
            Action::Share => self.setup.sharing,
            Action::Hand => view.me.hand_raised,
            Action::CopyLink => self.copied.is_some_and(|at| at.elapsed() < COPIED_FOR),
            _ => self.panel == Some(action),
        }
    }

    pub(super) fn act(&mut self, ui: &Ui, action: Action, view: &View, shared: &Shared) -> Result<()> {
        let (call, setup) = (&self.session.call, &mut self.setup);
        let ends_it_for_others = self.session.hosting && !view.remotes.is_empty();
        ui.ctx().request_repaint();
        match action {
            Action::Mute => setup.mute(!view.me.muted, call, shared)?,
            Action::Camera => {
                setup.camera_on = !setup.camera_on;
                setup.reopen(Device::Camera, call, shared)?;
            }
            Action::Share if setup.sharing => setup.share(Share::None, call)?,
            Action::Share => {
                let picker = SharePicker::open(ui, shared.list_devices, setup.sources.screen.clone())?;
                self.question = Some(Question::Share(picker));
            }
            Action::Hand => call.command(Command::RaiseHand(!view.me.hand_raised)),
            Action::CopyLink => {
                let link =
                    call.invitation().context("there is no link for guests until the relay answers")?;
                ui.ctx().copy_text(link.web_link().unwrap_or_else(|| link.to_string()));
                (self.notices.sent_link, self.copied) = (link, Some(Instant::now()));
            }
            Action::People | Action::Chat | Action::Devices | Action::Details => {
                self.toggle_panel(ui, action)
            }
            Action::Leave if ends_it_for_others && !matches!(self.question, Some(Question::EndCall(_))) => {
                self.question = Some(Question::EndCall(Dialog::open(ui)));
            }
            Action::Leave => self.leaving = true,
        }
        Ok(())
    }

    /// Shows the open question, and acts on its answer.
    pub(super) fn ask(&mut self, ui: &Ui, shared: &mut Shared) {
        match &mut self.question {
            None => return,
            Some(Question::EndCall(dialog)) => {
                let consequence = "This computer hosts the call, so it ends when you leave.";
                let answer =
                    dialog.confirm(ui, "End the call for everyone?", consequence, ["Stay", "End call"]);
                let Some(leaves) = answer else { return };
                self.leaving = leaves;
            }
            Some(Question::Remove(dialog, participant, name)) => {
                let consequence = "They leave the call at once. They could open the link again as someone new, \
                                   unless the room is locked.";
                match dialog.confirm(ui, &format!("Remove {name}?"), consequence, ["Keep", "Remove"]) {
                    Some(true) => self.session.call.command(Command::Remove(*participant)),
                    Some(false) => {}
                    None => return,
                }
            }
            Some(Question::Share(picker)) => {
                let Some(share) = picker.show(ui) else { return };
                // A window's title is private, and the window is gone next time.
                if matches!(share, Share::Display(_)) {
                    shared.settings.sources.screen.clone_from(&share);
                }
                self.notices.problem =
                    self.setup.share(share, &self.session.call).err().map(|error| error.to_string());
            }
        }
        self.question = None;
        ui.ctx().request_repaint();
    }
}
