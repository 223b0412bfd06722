//! The window during a call.

use std::time::{Duration, Instant};

use eframe::egui::{Key, Popup, Rect, Role, ScrollArea, Ui, vec2};
use tactus_engine::{Connection, View};

use super::access::{lead_focus, region};
use super::dialog::Dialog;
use super::gallery::Gallery;
use super::news::News;
use super::notices::Notices;
use super::pickers::Device;
use super::plots::History;
use super::setup::Setup;
use super::toolbar::{self, Action};
use super::widgets::meter;
use super::{Shared, alone, details, header, panel};
use crate::session::Session;

const COPIED_FOR: Duration = Duration::from_secs(2);

pub struct CallScreen {
    pub session: Session,
    /// What was typed to join, offered again if the call fails.
    pub typed_link: String,
    pub leaving: bool,
    setup: Setup,
    gallery: Gallery,
    history: History,
    /// [`Action::Devices`] or [`Action::Details`].
    panel: Option<Action>,
    copied: Option<Instant>,
    notices: Notices,
    news: News,
    confirming: Option<Dialog>,
}

impl CallScreen {
    pub fn new(session: Session, setup: Setup, typed_link: String) -> Self {
        Self {
            notices: Notices::new(session.call.link().clone()),
            session,
            typed_link,
            leaving: false,
            setup,
            gallery: Gallery::default(),
            history: History::default(),
            panel: None,
            copied: None,
            news: News::default(),
            confirming: None,
        }
    }

    /// What goes on whether or not the window can be seen.
    pub fn update(&mut self, view: &View, visible: bool) {
        self.history.record(view);
        self.news.gather(view);
        if let Some(demo) = &mut self.session.demo {
            demo.arrange_tiles();
        }
        if !visible {
            self.gallery.hide();
            self.gallery.ask_for_layers(&self.session.call, view);
        }
    }

    pub fn show(&mut self, ui: &mut Ui, shared: &mut Shared) {
        let (view, reach) = (self.session.call.view(), self.session.call.reach());
        let window = ui.max_rect().shrink2(vec2(12.0, 0.0));
        let (top, rest) = window.split_top_bottom_at_y(window.top() + header::HEIGHT);
        let (mut area, bottom) = rest.split_top_bottom_at_y(window.bottom() - toolbar::height(window));
        let is_covered = self.confirming.is_some() || Popup::is_any_open(ui.ctx());
        if ui.input(|input| input.key_pressed(Key::Escape)) && !is_covered {
            self.gallery.pinned = self.panel.and(self.gallery.pinned);
            self.close_panel(ui);
        }

        // Tab visits these in this order.
        let can_publish = view.can_publish || view.connection != Connection::Connected;
        let mut action = toolbar::show(ui, bottom, can_publish, |action| self.is_engaged(action));
        area.min.y = self.notices.show(ui, area, &view, reach.as_ref());
        if let Some(panel) = self.panel {
            let beside;
            (area, beside) = panel::split(area);
            self.panel(ui, beside, panel, &view, shared);
        }
        if area.is_positive() {
            self.gallery.show(&region(ui, area, Role::Group, "Tiles"), area, &view);
        } else {
            self.gallery.hide();
        }
        self.gallery.ask_for_layers(&self.session.call, &view);
        if area.is_positive() && view.remotes.is_empty() {
            let opens_in_browser = self.notices.sent_link.web().is_some();
            let invited = alone::show(ui, area, &view, opens_in_browser, self.is_engaged(Action::CopyLink));
            action = action.or(invited.then_some(Action::CopyLink));
        }
        let status = region(ui, top, Role::Group, "Call status");
        let pager = header::pager(&status, top, &mut self.gallery);
        let mapped = reach.and_then(|reach| reach.mapping).map(|mapping| mapping.address);
        header::show(&status, top.with_max_x(top.right() - pager), &view, &self.gallery, mapped);
        self.news.show(ui);

        self.confirm_leaving(ui);
        if let Some(action) = action {
            self.notices.problem = self.act(ui, action, &view, shared).err().map(|error| error.to_string());
        }
        // The clock moves even when nothing else does.
        ui.ctx().request_repaint_after(Duration::from_millis(500));
    }

    fn is_engaged(&self, action: Action) -> bool {
        match action {
            Action::Mute => self.setup.muted,
            Action::Camera => !self.setup.camera_on,
            Action::Share => self.setup.sharing,
            Action::CopyLink => self.copied.is_some_and(|at| at.elapsed() < COPIED_FOR),
            Action::Devices | Action::Details | Action::Leave => self.panel == Some(action),
        }
    }

    fn act(&mut self, ui: &Ui, action: Action, view: &View, shared: &Shared) -> anyhow::Result<()> {
        let (call, setup) = (&self.session.call, &mut self.setup);
        ui.ctx().request_repaint();
        match action {
            Action::Mute => setup.toggle_mute(call, shared)?,
            Action::Camera => {
                setup.camera_on = !setup.camera_on;
                setup.reopen(Device::Camera, call, shared)?;
            }
            Action::Share => {
                setup.sharing = !setup.sharing;
                setup.reopen(Device::Screen, call, shared)?;
            }
            Action::CopyLink => {
                let link = self.session.link();
                ui.ctx().copy_text(link.web_link().unwrap_or_else(|| link.to_string()));
                self.notices.sent_link = link;
                self.copied = Some(Instant::now());
            }
            Action::Devices | Action::Details if self.panel == Some(action) => self.close_panel(ui),
            Action::Devices | Action::Details => {
                self.panel = Some(action);
                lead_focus(ui, panel::close_button());
            }
            Action::Leave
                if self.session.hosting && !view.remotes.is_empty() && self.confirming.is_none() =>
            {
                self.confirming = Some(Dialog::open(ui));
            }
            Action::Leave => self.leaving = true,
        }
        Ok(())
    }

    fn close_panel(&mut self, ui: &Ui) {
        if let Some(panel) = self.panel.take() {
            lead_focus(ui, panel.button());
        }
    }

    fn panel(&mut self, ui: &mut Ui, rect: Rect, panel: Action, view: &View, shared: &mut Shared) {
        let title = if panel == Action::Devices { "Your devices" } else { "Call details" };
        let is_closed = panel::show(ui, rect, title, |ui| {
            panel::scroll(ui, ScrollArea::vertical(), |ui| {
                if panel == Action::Devices {
                    self.devices(ui, view, shared);
                } else if let Some(choice) = details::show(ui, view, &self.history, self.session.judges()) {
                    self.notices.problem = self.session.swap(&choice).err().map(|error| error.to_string());
                }
            });
        });
        if is_closed {
            self.close_panel(ui);
        }
    }

    fn devices(&mut self, ui: &mut Ui, view: &View, shared: &mut Shared) {
        for device in [Device::Camera, Device::Microphone, Device::Speaker, Device::Screen] {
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

    fn confirm_leaving(&mut self, ui: &Ui) {
        let Some(dialog) = &mut self.confirming else { return };
        let consequence = "This computer hosts the call, so it ends when you leave.";
        if let Some(leaves) =
            dialog.confirm(ui, "End the call for everyone?", consequence, ["Stay", "End call"])
        {
            (self.confirming, self.leaving) = (None, leaves);
        }
    }
}
