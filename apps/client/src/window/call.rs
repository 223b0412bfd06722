//! The window during a call.

use std::time::{Duration, Instant};

use eframe::egui::{
    Align2, Id, Key, Margin, Modal, Popup, Rect, ScrollArea, Ui, UiBuilder, Vec2, pos2, vec2,
};
use tactus_engine::{CallLink, Connection, Reach, View};

use super::gallery::Gallery;
use super::icons::Icon;
use super::pickers::Device;
use super::plots::History;
use super::setup::Setup;
use super::theme::{ALERT, BACKGROUND, GAP, QUIET, RADIUS, SURFACE, WARNING};
use super::toolbar::{self, Action};
use super::widgets::{Tone, banner, button, card, heading, icon_button, meter, note};
use super::{Shared, details, header, layout, sentence};
use crate::reach::{NEW_LINK, is_outdated};
use crate::session::Session;

const PANEL_WIDTH: f32 = 330.0;
/// With less room than this beside a panel, the panel takes the tiles' place.
const NARROWEST_GALLERY: f32 = 280.0;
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
    /// The link as others may have it: the one last copied, or else the first.
    sent_link: CallLink,
    confirming: bool,
    /// Why the last thing that the user asked for could not be done.
    problem: Option<String>,
    dismissed: Vec<String>,
}

impl CallScreen {
    pub fn new(session: Session, setup: Setup, typed_link: String) -> Self {
        Self {
            sent_link: session.call.link().clone(),
            session,
            typed_link,
            leaving: false,
            setup,
            gallery: Gallery::default(),
            history: History::default(),
            panel: None,
            copied: None,
            confirming: false,
            problem: None,
            dismissed: Vec::new(),
        }
    }

    /// What goes on whether or not the window can be seen.
    pub fn update(&mut self, view: &View, visible: bool) {
        self.history.record(view);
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
        if ui.input(|input| input.key_pressed(Key::Escape))
            && !self.confirming
            && !Popup::is_any_open(ui.ctx())
        {
            self.gallery.pinned = self.panel.take().and(self.gallery.pinned);
        }

        area.min.y = self.notices(ui, area, &view, reach.as_ref());
        if let Some(panel) = self.panel {
            let beside = area.width() - PANEL_WIDTH - GAP;
            let width = if beside < NARROWEST_GALLERY { 0.0 } else { beside + GAP };
            self.panel(ui, area.with_min_x(area.left() + width), panel, &view, shared);
            area.set_width((width - GAP).max(0.0));
        }
        if area.is_positive() {
            self.gallery.show(ui, area, &view);
        } else {
            self.gallery.hide();
        }
        self.gallery.ask_for_layers(&self.session.call, &view);
        let invited = area.is_positive() && view.remotes.is_empty() && self.alone(ui, area, &view);

        let pager = header::pager(ui, top, &mut self.gallery);
        let mapped = reach.and_then(|reach| reach.mapping).map(|mapping| mapping.address);
        header::show(ui, top.with_max_x(top.right() - pager), &view, &self.gallery, mapped);
        let can_publish = view.can_publish || view.connection != Connection::Connected;
        let action = toolbar::show(ui, bottom, can_publish, |action| self.is_engaged(action));
        if let Some(action) = action.or(invited.then_some(Action::CopyLink)) {
            self.problem = self.act(ui, action, &view, shared).err().map(|error| error.to_string());
        }
        if self.confirming {
            self.confirm_leaving(ui);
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
                self.sent_link = self.session.link();
                ui.ctx().copy_text(self.sent_link.web_link().unwrap_or_else(|| self.sent_link.to_string()));
                self.copied = Some(Instant::now());
            }
            Action::Devices | Action::Details => self.panel = (self.panel != Some(action)).then_some(action),
            Action::Leave if self.session.hosting && !view.remotes.is_empty() && !self.confirming => {
                self.confirming = true;
            }
            Action::Leave => self.leaving = true,
        }
        Ok(())
    }

    /// Shows banners at the top of `area`, and gives where they end.
    fn notices(&mut self, ui: &mut Ui, area: Rect, view: &View, reach: Option<&Reach>) -> f32 {
        let mut ui = ui.new_child(UiBuilder::new().max_rect(area));
        ui.spacing_mut().item_spacing.y = 6.0;
        self.problem.take_if(|problem| banner(&mut ui, ALERT, &sentence(problem)));
        let mut notices = view.notices.clone();
        if let Some(reach) = reach {
            notices.splice(..0, reach.warning.clone());
            let is_outdated = is_outdated(&self.sent_link, &reach.link);
            if is_outdated && banner(&mut ui, WARNING, &sentence(NEW_LINK)) {
                self.sent_link.clone_from(&reach.link);
            }
        }
        self.dismissed.retain(|notice| notices.contains(notice));
        for notice in &notices {
            let has_room = ui.cursor().top() < area.top() + area.height() / 5.0;
            if has_room && !self.dismissed.contains(notice) && banner(&mut ui, WARNING, &sentence(notice)) {
                self.dismissed.push(notice.clone());
            }
        }
        ui.cursor().top()
    }

    /// Says why nobody else is to be seen. True if the user asks for the link.
    fn alone(&self, ui: &mut Ui, area: Rect, view: &View) -> bool {
        let (title, advice) = match view.connection {
            Connection::Connected if self.sent_link.web().is_some() => {
                ("You’re the only one here", "Send the link to those you want. It opens in a browser.")
            }
            Connection::Connected => {
                ("You’re the only one here", "Send the link. It opens in Tactus, and not in a browser.")
            }
            Connection::Reconnecting => ("Reconnecting…", "The connection was lost. Tactus keeps trying."),
            _ => ("Connecting…", "This should take only a moment."),
        };
        let roomy = area.height() > 360.0;
        let tile = layout::grid(area, 1)[0].shrink(if roomy { 16.0 } else { 8.0 });
        let at =
            Rect::from_min_size(tile.min, vec2(tile.width().min(if roomy { 310.0 } else { 230.0 }), 0.0));
        let mut ui = ui.new_child(UiBuilder::new().max_rect(at));
        let frame = card().fill(BACKGROUND).inner_margin(if roomy { 16 } else { 10 });
        let shown = frame.show(&mut ui, |ui| {
            heading(ui, if roomy { 16.0 } else { 13.0 }, title);
            if !roomy {
                return false;
            }
            note(ui, QUIET, advice);
            let (icon, text) = if self.is_engaged(Action::CopyLink) {
                (Icon::Check, "Link copied")
            } else {
                (Icon::Link, "Copy invitation link")
            };
            view.connection == Connection::Connected
                && button(ui, ui.available_width(), Tone::Accent, Some(icon), text).clicked()
        });
        shown.inner
    }

    fn panel(&mut self, ui: &mut Ui, rect: Rect, panel: Action, view: &View, shared: &mut Shared) {
        ui.painter().rect_filled(rect, RADIUS, SURFACE);
        let close =
            Align2::RIGHT_TOP.anchor_size(pos2(rect.right() - 10.0, rect.top() + 10.0), Vec2::splat(28.0));
        if icon_button(ui, close, Tone::Bare, Icon::Close, "Close panel").clicked() {
            self.panel = None;
        }
        let mut ui = ui.new_child(
            UiBuilder::new()
                .id_salt(panel as u8)
                .max_rect(rect.shrink2(vec2(16.0, 13.0)).with_max_x(rect.right() - 4.0)),
        );
        heading(&mut ui, 16.0, if panel == Action::Devices { "Your devices" } else { "Call details" });
        ScrollArea::vertical().auto_shrink(false).content_margin(Margin { right: 12, ..Margin::ZERO }).show(
            &mut ui,
            |ui| {
                if panel == Action::Devices {
                    self.devices(ui, view, shared);
                } else if let Some(choice) = details::show(ui, view, &self.history, self.session.judges()) {
                    self.problem = self.session.swap(&choice).err().map(|error| error.to_string());
                }
            },
        );
    }

    fn devices(&mut self, ui: &mut Ui, view: &View, shared: &mut Shared) {
        for device in [Device::Camera, Device::Microphone, Device::Speaker, Device::Screen] {
            if shared.pickers.show(ui, device, &mut self.setup.sources) {
                device.copy(&self.setup.sources, &mut shared.settings.sources);
                let reopened = self.setup.reopen(device, &self.session.call, shared);
                self.problem = reopened.err().map(|error| error.to_string());
            }
            if device == Device::Microphone {
                meter(ui, view.me.level);
                ui.ctx().request_repaint_after(Duration::from_millis(66));
            }
            ui.add_space(4.0);
        }
    }

    fn confirm_leaving(&mut self, ui: &Ui) {
        let modal = Modal::new(Id::unique("leave")).frame(card()).show(ui.ctx(), |ui| {
            ui.set_width(300.0);
            heading(ui, 16.0, "End the call for everyone?");
            note(ui, QUIET, "This computer hosts the call, so it ends when you leave.");
            ui.add_space(6.0);
            ui.horizontal(|ui| {
                self.confirming = !button(ui, 146.0, Tone::Plain, None, "Stay").clicked();
                self.leaving |= button(ui, 146.0, Tone::Danger, None, "End call").clicked();
            });
        });
        self.confirming &= !modal.should_close();
    }
}
