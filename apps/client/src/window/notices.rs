//! The banners above the tiles.

use eframe::egui::{Rect, Role, Ui};
use tactus_engine::{CallLink, Reach, View};

use super::access::region;
use super::theme::{ALERT, WARNING};
use super::widgets::banner;
use super::words::sentence;
use crate::reach::{NEW_LINK, is_outdated};

pub struct Notices {
    /// Why the last thing that the user asked for could not be done.
    pub problem: Option<String>,
    /// The link as others may have it: the one last copied, or else the first.
    pub sent_link: CallLink,
    standing: Vec<String>,
    dismissed: Vec<String>,
}

impl Notices {
    pub const fn new(link: CallLink) -> Self {
        Self { problem: None, sent_link: link, standing: Vec::new(), dismissed: Vec::new() }
    }

    /// Shows them at the top of `area`, and gives where they end.
    pub fn show(&mut self, ui: &mut Ui, area: Rect, view: &View, reach: Option<&Reach>) -> f32 {
        let mut ui = region(ui, area, Role::Group, "Notices");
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
        // There may be room for only one, so the newest come first.
        self.standing.retain(|notice| notices.contains(notice));
        notices.retain(|notice| !self.standing.contains(notice));
        self.standing.splice(..0, notices);
        for notice in &self.standing {
            let has_room = ui.cursor().top() < area.top() + area.height() / 6.0;
            if has_room && !self.dismissed.contains(notice) && banner(&mut ui, WARNING, &sentence(notice)) {
                self.dismissed.push(notice.clone());
            }
        }
        ui.cursor().top()
    }
}
