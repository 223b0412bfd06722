//! What screen readers and the keyboard need: names, regions, announcements and a focus that shows.

use eframe::egui::accesskit::Live;
use eframe::egui::{
    Id, Rect, Response, Role, Sense, Stroke, StrokeKind, Ui, UiBuilder, WidgetInfo, accesskit_root_id,
};

use super::theme::TEXT;

pub const FOCUS_RING: Stroke = Stroke { width: 2.0, color: TEXT };

/// AccessKit does not take the window's title for its name.
pub fn name_window(ui: &Ui, title: &str) {
    ui.ctx().accesskit_node_builder(accesskit_root_id(), |node| node.set_label(title));
}

/// A named part of the window. What is in it keeps its identity, and so the focus, whatever comes
/// and goes around it.
pub fn region(ui: &mut Ui, rect: Rect, role: Role, name: &str) -> Ui {
    let region = UiBuilder::new().scope_id(Id::unique(("region", name))).max_rect(rect);
    ui.new_child(region.accessibility_role(role).accessibility_label(name))
}

/// Names something that was painted.
pub fn describe(ui: &Ui, rect: Rect, text: &str) -> Response {
    describe_as(ui, ui.make_persistent_id(text), rect, Role::Label, text)
}

pub fn describe_as(ui: &Ui, id: Id, rect: Rect, role: Role, text: &str) -> Response {
    let response = ui.interact(rect, id, Sense::hover());
    response.widget_info(|| WidgetInfo::labeled(role, true, text));
    response
}

/// Words that a screen reader adds after the name.
pub fn explain(response: &Response, words: &str) {
    response.ctx.accesskit_node_builder(response.id, |node| node.set_description(words));
}

/// Has a screen reader say it when it appears or changes, wherever the focus is.
pub fn announce(response: &Response) {
    response.ctx.accesskit_node_builder(response.id, |node| node.set_live(Live::Polite));
}

/// Rings a control that has the focus, and scrolls to it when it gets it.
pub fn show_focus(ui: &Ui, response: &Response, radius: f32) {
    if !ui.memory(|memory| memory.has_focus(response.id)) {
        return;
    }
    let mut painter = ui.painter().clone();
    painter.set_clip_rect(ui.clip_rect().expand(3.0));
    painter.rect_stroke(response.rect.expand(1.0), radius + 1.0, FOCUS_RING, StrokeKind::Outside);
    // egui's `gained_focus` misses a move by the arrow keys.
    let last = Id::unique("last focused");
    if ui.data(|data| data.get_temp(last)) != Some(response.id) {
        ui.data_mut(|data| data.insert_temp(last, response.id));
        response.scroll_to_me(None);
    }
}

/// Where the focus should go, and for how many more frames that is tried.
#[derive(Clone, Copy)]
struct Destination(Id, u8);

/// Sends the focus to a control that may not be able to take it yet: one that is about to appear,
/// or that lies under a dialog that has just closed.
pub fn move_focus(ui: &Ui, to: Id) {
    ui.data_mut(|data| data.insert_temp(Id::NULL, Destination(to, 3)));
    ui.ctx().request_repaint();
}

/// Moves the focus, unless the user is working with the pointer and would not expect it.
pub fn lead_focus(ui: &Ui, to: Id) {
    if !ui.input(|input| input.pointer.any_click()) {
        move_focus(ui, to);
    }
}

/// Carries out [`move_focus`], at the start of each frame.
pub fn deliver_focus(ui: &Ui) {
    let Some(Destination(to, tries)) = ui.data(|data| data.get_temp(Id::NULL)) else { return };
    if tries == 0 || ui.memory(|memory| memory.has_focus(to)) {
        ui.data_mut(|data| data.remove::<Destination>(Id::NULL));
    } else {
        ui.memory_mut(|memory| memory.request_focus(to));
        ui.data_mut(|data| data.insert_temp(Id::NULL, Destination(to, tries - 1)));
        ui.ctx().request_repaint();
    }
}
