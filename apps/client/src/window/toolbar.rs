//! The call's buttons and their shortcuts.

use eframe::egui::{
    Align2, Event, Id, Key, KeyboardShortcut, Modifiers, Rect, Role, Ui, UiBuilder, pos2, vec2,
};

use tactus_engine::{Connection, View};

use super::access::{explain, region};
use super::icons::Icon;
use super::theme::{self, BACKGROUND, QUIET, WARNING};
use super::widgets::{Tone, icon_button, line, place};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    Mute,
    Camera,
    Share,
    Hand,
    People,
    Chat,
    CopyLink,
    Devices,
    Details,
    Leave,
}

impl Action {
    pub const ALL: [Self; 10] = [
        Self::Mute,
        Self::Camera,
        Self::Share,
        Self::Hand,
        Self::People,
        Self::Chat,
        Self::CopyLink,
        Self::Devices,
        Self::Details,
        Self::Leave,
    ];

    /// Each takes Ctrl or Cmd, so that typing into the wrong window cannot unmute or share.
    fn shortcut(self) -> KeyboardShortcut {
        let key = match self {
            Self::Mute => Key::D,
            Self::Camera => Key::E,
            Self::Share => return KeyboardShortcut::new(Modifiers::COMMAND | Modifiers::SHIFT, Key::S),
            Self::Hand => Key::R,
            Self::People => Key::P,
            Self::Chat => Key::T,
            Self::CopyLink => Key::L,
            Self::Devices => Key::Comma,
            Self::Details => Key::I,
            Self::Leave => Key::W,
        };
        KeyboardShortcut::new(Modifiers::COMMAND, key)
    }

    /// `engaged` is muted, camera off, sharing, hand raised, just copied, or panel open.
    fn look(self, engaged: bool) -> (Icon, Tone, &'static str) {
        let lit = if engaged { Tone::Accent } else { Tone::Plain };
        match (self, engaged) {
            (Self::Mute, false) => (Icon::Microphone, lit, "Mute"),
            (Self::Mute, true) => (Icon::MicrophoneOff, Tone::Danger, "Unmute"),
            (Self::Camera, false) => (Icon::Camera, lit, "Stop video"),
            (Self::Camera, true) => (Icon::CameraOff, Tone::Danger, "Start video"),
            (Self::Share, false) => (Icon::Screen, lit, "Share"),
            (Self::Share, true) => (Icon::Screen, lit, "Stop sharing"),
            (Self::Hand, false) => (Icon::Hand, lit, "Raise hand"),
            (Self::Hand, true) => (Icon::Hand, lit, "Lower hand"),
            (Self::People, _) => (Icon::People, lit, "People"),
            (Self::Chat, _) => (Icon::Chat, lit, "Chat"),
            (Self::CopyLink, false) => (Icon::Link, lit, "Copy link"),
            (Self::CopyLink, true) => (Icon::Check, lit, "Copied"),
            (Self::Devices, _) => (Icon::Sliders, lit, "Devices"),
            (Self::Details, _) => (Icon::Chart, lit, "Details"),
            (Self::Leave, _) => (Icon::HangUp, Tone::Danger, "Leave"),
        }
    }

    /// Why it can't be done now.
    fn obstacle(self, view: &View) -> Option<&'static str> {
        match self {
            _ if view.connection != Connection::Connected => None,
            Self::Mute | Self::Camera | Self::Share | Self::Hand if !view.can_publish => {
                Some("This link is for watching only")
            }
            Self::Mute if view.me.silenced => Some("A moderator has muted you"),
            Self::Hand | Self::Chat if !view.has_meetings => Some("The relay or host runs an older Tactus"),
            _ => None,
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
    if window.width() < 750.0 || window.height() < 440.0 { 58.0 } else { 88.0 }
}

/// `unread` counts the chat's messages.
pub fn show(
    ui: &mut Ui,
    bar: Rect,
    view: &View,
    unread: usize,
    engaged: impl Fn(Action) -> bool,
) -> Option<Action> {
    let (captions, count) = (bar.height() > 60.0, Action::ALL.len() as f32);
    let (step, size, margin) =
        if captions { (80.0_f32, vec2(56.0, 44.0), 12.0) } else { (52.0, vec2(44.0, 38.0), 10.0) };
    let step = step.min(bar.width() / count);
    let size = vec2(size.x.min(step - 4.0), size.y.min(step - 4.0));
    let mut toolbar = region(ui, bar, Role::Toolbar, "Call controls");
    let mut chosen = None;
    for (index, action) in (0u8..).zip(Action::ALL) {
        let mut ui = toolbar.new_child(UiBuilder::new().max_rect(bar));
        let obstacle = action.obstacle(view);
        if obstacle.is_some() {
            ui.disable();
        }
        let (icon, tone, name) = action.look(engaged(action));
        let x = bar.center().x + (f32::from(index) - (count - 1.0) / 2.0) * step;
        let rect = Align2::CENTER_TOP.anchor_size(pos2(x, bar.top() + margin), size);
        let keys = ui.ctx().format_shortcut(&action.shortcut());
        let hint = format!("{name} ({})", obstacle.unwrap_or(&keys));
        let is_marked = action == Action::Chat && unread > 0;
        let spoken = if is_marked { format!("{name}, {unread} unread") } else { name.to_owned() };
        let response = icon_button(&ui, action.button(), rect, tone, icon, &spoken);
        explain(&response, obstacle.unwrap_or(&keys));
        let response = response.on_hover_text(&hint).on_disabled_hover_text(&hint);
        if is_marked {
            mark(&ui, rect, unread);
        }
        if captions {
            let caption = line(ui.painter(), name, theme::regular(12.0), QUIET, step + 6.0);
            place(ui.painter(), rect.center_bottom() + vec2(0.0, 5.0), Align2::CENTER_TOP, caption);
        }
        if response.clicked() || (ui.is_enabled() && action.is_typed(&ui)) {
            chosen = Some(action);
        }
    }
    chosen
}

fn mark(ui: &Ui, button: Rect, count: usize) {
    let centre = button.right_top() + vec2(-6.0, 4.0);
    let text = if count > 9 { "9+".to_owned() } else { count.to_string() };
    ui.painter().circle_filled(centre, 9.0, WARNING);
    ui.painter().text(centre, Align2::CENTER_CENTER, text, theme::strong(11.0), BACKGROUND);
}
