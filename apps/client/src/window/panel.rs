//! The panel beside the tiles.

use eframe::egui::{
    Align2, Id, Key, Margin, Modifiers, Rect, Role, ScrollArea, Ui, UiBuilder, Vec2, pos2, vec2,
};

use super::access::region;
use super::icons::Icon;
use super::theme::{GAP, RADIUS, SURFACE};
use super::widgets::{Tone, heading, icon_button};

const WIDTH: f32 = 330.0;
/// With less room than this beside a panel, the panel takes the tiles' place.
const NARROWEST_GALLERY: f32 = 280.0;
/// Between the contents and their scroll bar.
pub const GUTTER: i8 = 12;

/// The room for the tiles, which may be none, and for the panel.
pub fn split(area: Rect) -> (Rect, Rect) {
    let beside = area.width() - WIDTH - GAP;
    if beside < NARROWEST_GALLERY {
        return (area.with_max_x(area.left()), area);
    }
    (area.with_max_x(area.left() + beside), area.with_min_x(area.right() - WIDTH))
}

pub fn close_button() -> Id {
    Id::unique("close panel")
}

/// True when the user closes it.
pub fn show(ui: &mut Ui, rect: Rect, title: &str, content: impl FnOnce(&mut Ui)) -> bool {
    let mut ui = region(ui, rect, Role::Complementary, title);
    ui.painter().rect_filled(rect, RADIUS, SURFACE);
    let close =
        Align2::RIGHT_TOP.anchor_size(pos2(rect.right() - 10.0, rect.top() + 10.0), Vec2::splat(28.0));
    let close = icon_button(&ui, close_button(), close, Tone::Bare, Icon::Close, "Close panel");
    let inside = rect.shrink2(vec2(16.0, 13.0)).with_max_x(rect.right() - 4.0);
    let mut ui = ui.new_child(UiBuilder::new().max_rect(inside));
    heading(&mut ui, 16.0, title);
    content(&mut ui);
    close.clicked()
}

/// Fills the rest of `ui` with `content`, which Page Up and Page Down scroll.
pub fn scroll<T>(ui: &mut Ui, area: ScrollArea, content: impl FnOnce(&mut Ui) -> T) -> T {
    let page = ui.available_height() * 0.8;
    let area = area.auto_shrink(false).min_scrolled_height(0.0);
    let shown = area.content_margin(Margin { right: GUTTER, ..Margin::ZERO }).show(ui, |ui| {
        for (key, distance) in [(Key::PageUp, page), (Key::PageDown, -page)] {
            if ui.input_mut(|input| input.consume_key(Modifiers::NONE, key)) {
                ui.scroll_with_delta(vec2(0.0, distance));
            }
        }
        content(ui)
    });
    shown.inner
}
