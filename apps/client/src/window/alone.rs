//! The card that says why nobody else is to be seen.

use eframe::egui::{Rect, Role, Ui, vec2};
use tactus_engine::{Connection, View};

use super::access::region;
use super::icons::Icon;
use super::layout;
use super::theme::{BACKGROUND, QUIET};
use super::widgets::{Tone, button, card, heading, note};

/// True if the user asks for the link.
pub fn show(ui: &mut Ui, area: Rect, view: &View, opens_in_browser: bool, is_copied: bool) -> bool {
    let (title, advice) = match view.connection {
        Connection::Connected if opens_in_browser => {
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
    let at = Rect::from_min_size(tile.min, vec2(tile.width().min(if roomy { 310.0 } else { 230.0 }), 0.0));
    let frame = card().fill(BACKGROUND).inner_margin(if roomy { 16 } else { 10 });
    let shown = frame.show(&mut region(ui, at, Role::Group, "Waiting"), |ui| {
        heading(ui, if roomy { 16.0 } else { 13.0 }, title);
        if !roomy {
            return false;
        }
        note(ui, QUIET, advice);
        let (icon, text) =
            if is_copied { (Icon::Check, "Link copied") } else { (Icon::Link, "Copy invitation link") };
        view.connection == Connection::Connected
            && button(ui, ui.available_width(), Tone::Accent, Some(icon), text).clicked()
    });
    shown.inner
}
