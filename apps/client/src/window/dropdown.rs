//! A drop-down list that works from the keyboard: the arrows move in it, Enter picks and Esc closes it.

use eframe::egui::{Align, ComboBox, FocusDirection, Key, Layout, Response, Role, Ui};

use super::access::{explain, lead_focus, show_focus};
use super::icons::Icon;
use super::theme::QUIET;
use super::widgets::note;
use crate::terminal::plain;

/// A caption over a list that is as wide as `ui`. Gives what was picked, if it is new.
pub fn dropdown<T: PartialEq>(
    ui: &mut Ui,
    caption: &str,
    current: (&T, &str),
    options: impl FnOnce() -> Vec<(T, String)>,
) -> Option<T> {
    let show = |ui: &mut Ui| {
        ui.spacing_mut().item_spacing.y = 4.0;
        note(ui, QUIET, caption);
        let list = ComboBox::from_id_salt(caption)
            .width(ui.available_width())
            .height(320.0)
            .truncate()
            .selected_text(plain(current.1))
            .icon(|ui, rect, _, _| Icon::Down.paint(ui.painter(), rect.center(), 15.0, QUIET))
            .show_ui(ui, |ui| choose(ui, current.0, options(), true).inspect(|_| ui.close()));
        let button = list.response.accessible_name(caption);
        // AT-SPI has no place for a list's value.
        explain(&button, &plain(current.1));
        show_focus(ui, &button, 8.0);
        let picked = list.inner?;
        if picked.is_some() || ui.input(|input| input.key_pressed(Key::Escape)) {
            lead_focus(ui, button.id);
        }
        picked.filter(|picked| picked != current.0)
    };
    ui.with_layout(Layout::top_down(Align::Min), show).inner
}

/// The open list. Its current row takes the focus if nothing has it, or with `keeps_focus` if no row has.
pub fn choose<T: PartialEq>(
    ui: &mut Ui,
    current: &T,
    options: Vec<(T, String)>,
    keeps_focus: bool,
) -> Option<T> {
    ui.spacing_mut().item_spacing.y = 2.0;
    let start = options.iter().position(|(value, _)| value == current).unwrap_or(0);
    let rows: Vec<Response> = options.iter().map(|(value, name)| row(ui, value == current, name)).collect();
    let is_elsewhere = |id| rows.iter().all(|row| row.id != id);
    if keeps_focus || !ui.memory(|memory| memory.focused()).is_some_and(is_elsewhere) {
        steer(ui, &rows, start);
    }
    options.into_iter().zip(&rows).find(|(_, row)| row.clicked()).map(|((value, _), _)| value)
}

fn row(ui: &mut Ui, is_current: bool, name: &str) -> Response {
    let row = ui.selectable_label(is_current, plain(name));
    ui.ctx().accesskit_node_builder(row.id, |node| {
        node.set_role(Role::ListBoxOption);
        node.clear_toggled();
        node.set_selected(is_current);
    });
    show_focus(ui, &row, 8.0);
    row
}

fn steer(ui: &Ui, rows: &[Response], start: usize) {
    let focused = ui.memory(|memory| rows.iter().position(|row| memory.has_focus(row.id)));
    let [up, down] = [Key::ArrowUp, Key::ArrowDown].map(|key| ui.input(|input| input.num_presses(key)));
    let next = focused.map_or(start, |at| (at + down).saturating_sub(up).min(rows.len() - 1));
    if let Some(row) = rows.get(next).filter(|_| focused != Some(next) || up + down > 0) {
        ui.memory_mut(|memory| {
            memory.request_focus(row.id);
            // Or egui would move it once more, to whatever lies that way behind the list.
            memory.move_focus(FocusDirection::None);
        });
    }
}
