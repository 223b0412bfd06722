//! The call's buttons and their shortcuts.

use eframe::egui::{
    Align2, Event, Id, Key, KeyboardShortcut, Modifiers, Rect, Role, Ui, UiBuilder, pos2, vec2,
};

use super::access::{explain, region};
use super::icons::Icon;
use super::theme::{self, QUIET};
use super::widgets::{Tone, icon_button, line, place};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    Mute,
    Camera,
    Share,
    CopyLink,
    Devices,
    Details,
    Leave,
}

impl Action {
    pub const ALL: [Self; 7] =
        [Self::Mute, Self::Camera, Self::Share, Self::CopyLink, Self::Devices, Self::Details, Self::Leave];

    /// Each takes Ctrl or Cmd, so that typing into the wrong window cannot unmute or share.
    fn shortcut(self) -> KeyboardShortcut {
        let key = match self {
            Self::Mute => Key::D,
            Self::Camera => Key::E,
            Self::Share => return KeyboardShortcut::new(Modifiers::COMMAND | Modifiers::SHIFT, Key::S),
            Self::CopyLink => Key::L,
            Self::Devices => Key::Comma,
            Self::Details => Key::I,
            Self::Leave => Key::W,
        };
        KeyboardShortcut::new(Modifiers::COMMAND, key)
    }

    /// `engaged` is muted, camera off, sharing, just copied, or panel open.
    fn look(self, engaged: bool) -> (Icon, Tone, &'static str) {
        let lit = if engaged { Tone::Accent } else { Tone::Plain };
        match (self, engaged) {
            (Self::Mute, false) => (Icon::Microphone, lit, "Mute"),
            (Self::Mute, true) => (Icon::MicrophoneOff, Tone::Danger, "Unmute"),
            (Self::Camera, false) => (Icon::Camera, lit, "Stop video"),
            (Self::Camera, true) => (Icon::CameraOff, Tone::Danger, "Start video"),
            (Self::Share, false) => (Icon::Screen, lit, "Share"),
            (Self::Share, true) => (Icon::Screen, lit, "Stop sharing"),
            (Self::CopyLink, false) => (Icon::Link, lit, "Copy link"),
            (Self::CopyLink, true) => (Icon::Check, lit, "Copied"),
            (Self::Devices, _) => (Icon::Sliders, lit, "Devices"),
            (Self::Details, _) => (Icon::Chart, lit, "Details"),
            (Self::Leave, _) => (Icon::HangUp, Tone::Danger, "Leave"),
        }
    }

    pub fn button(self) -> Id {
        Id::unique(self)
    }

    fn is_typed(self, ui: &Ui) -> bool {
        // In a text field, Ctrl+W deletes a word.
        if self == Self::Leave && ui.ctx().text_edit_focused() {
            return false;
        }
        let shortcut = self.shortcut();
        let matches = |event: &Event| {
            matches!(event, Event::Key { key, modifiers, pressed: true, repeat: false, .. }
                if *key == shortcut.logical_key && modifiers.matches_logically(shortcut.modifiers))
        };
        ui.input(|input| input.events.iter().any(matches))
    }
}

/// A small window has no room for captions.
pub fn height(window: Rect) -> f32 {
    if window.width() < 600.0 || window.height() < 440.0 { 58.0 } else { 88.0 }
}

pub fn show(ui: &mut Ui, bar: Rect, can_publish: bool, engaged: impl Fn(Action) -> bool) -> Option<Action> {
    let captions = bar.height() > 60.0;
    let (step, size) = if captions { (80.0, vec2(56.0, 44.0)) } else { (52.0, vec2(44.0, 38.0)) };
    let mut toolbar = region(ui, bar, Role::Toolbar, "Call controls");
    let mut chosen = None;
    for (place_from_centre, action) in (-3..).zip(Action::ALL) {
        let mut ui = toolbar.new_child(UiBuilder::new().max_rect(bar));
        if !can_publish && matches!(action, Action::Mute | Action::Camera | Action::Share) {
            ui.disable();
        }
        let (icon, tone, name) = action.look(engaged(action));
        let top = bar.top() + if captions { 12.0 } else { 10.0 };
        let rect =
            Align2::CENTER_TOP.anchor_size(pos2(bar.center().x + place_from_centre as f32 * step, top), size);
        let keys = ui.ctx().format_shortcut(&action.shortcut());
        let response = icon_button(&ui, action.button(), rect, tone, icon, name)
            .on_hover_text(format!("{name} ({keys})"));
        explain(&response, &keys);
        if captions {
            let caption = line(ui.painter(), name, theme::regular(12.0), QUIET, step);
            place(ui.painter(), rect.center_bottom() + vec2(0.0, 5.0), Align2::CENTER_TOP, caption);
        }
        if response.clicked() || (ui.is_enabled() && action.is_typed(&ui)) {
            chosen = Some(action);
        }
    }
    chosen
}
