//! The window during a call.

mod actions;
mod capture;
mod panels;

use std::time::{Duration, Instant};

use eframe::egui::{Key, Popup, Role, Ui, vec2};
use tactus_engine::View;

use self::actions::Question;
pub use self::capture::CaptureButton;
use super::access::region;
use super::chat::Chat;
use super::gallery::Gallery;
use super::news::News;
use super::notices::Notices;
use super::plots::History;
use super::setup::Setup;
use super::toolbar::{self, Action};
use super::{Shared, alone, header, panel};
use crate::session::Session;

pub struct CallScreen {
    pub session: Session,
    /// What was typed to join, offered again if the call fails.
    pub typed_link: String,
    pub leaving: bool,
    setup: Setup,
    gallery: Gallery,
    history: History,
    chat: Chat,
    capture: CaptureButton,
    /// The button that opened it.
    panel: Option<Action>,
    copied: Option<Instant>,
    notices: Notices,
    news: News,
    question: Option<Question>,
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
            chat: Chat::default(),
            capture: CaptureButton::default(),
            panel: None,
            copied: None,
            news: News::default(),
            question: None,
        }
    }

    /// What goes on whether or not the window can be seen.
    pub fn update(&mut self, view: &View, visible: bool) {
        self.history.record(view);
        self.news.gather(view);
        self.setup.follow(view);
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
        let is_covered = self.question.is_some() || Popup::is_any_open(ui.ctx());
        if ui.input(|input| input.key_pressed(Key::Escape)) && !is_covered {
            self.gallery.pinned = self.panel.and(self.gallery.pinned);
            self.close_panel(ui);
        }

        self.ask(ui, shared);

        // Tab visits these in this order.
        let unread = if self.panel == Some(Action::Chat) { 0 } else { self.chat.unread(&view) };
        let mut action = toolbar::show(ui, bottom, &view, unread, |action| self.is_engaged(action, &view));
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
            let invited =
                alone::show(ui, area, &view, opens_in_browser, self.is_engaged(Action::CopyLink, &view));
            action = action.or(invited.then_some(Action::CopyLink));
        }
        let status = region(ui, top, Role::Group, "Call status");
        let pager = header::pager(&status, top, &mut self.gallery);
        let mapped = reach.and_then(|reach| reach.mapping).map(|mapping| mapping.address);
        header::show(&status, top.with_max_x(top.right() - pager), &view, &self.gallery, mapped);
        self.news.show(ui);

        if let Some(action) = action {
            self.notices.problem = self.act(ui, action, &view, shared).err().map(|error| error.to_string());
        }
        // The clock moves even when nothing else does.
        ui.ctx().request_repaint_after(Duration::from_millis(500));
    }
}
