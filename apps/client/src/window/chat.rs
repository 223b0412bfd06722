//! The chat: what was written, and the field to write in.

use eframe::egui::{
    Align, Align2, Frame, Id, Key, Margin, Rect, Role, ScrollArea, TextEdit, Ui, UiBuilder, Vec2,
};
use tactus_engine::{ChatMessage, MAX_CHAT_CHARS, View};

use super::header::clock;
use super::icons::Icon;
use super::theme::{self, ACCENT, FIELD_HEIGHT, QUIET, RAISED, SURFACE};
use super::widgets::{Tone, field, icon_button, line, note, place, quote};
use super::{access, panel, words};

#[derive(Default)]
pub struct Chat {
    draft: String,
    /// The number of the last message that was on show.
    read: u64,
}

pub fn field_id() -> Id {
    Id::unique("chat field")
}

impl Chat {
    pub fn unread(&self, view: &View) -> usize {
        let new = view.chat.iter().rev().take_while(|message| message.number > self.read);
        new.filter(|message| !message.is_own).count()
    }

    /// Gives a message to send.
    pub fn show(&mut self, ui: &mut Ui, view: &View) -> Option<String> {
        let room = ui.available_rect_before_wrap();
        let bottom =
            room.with_min_y(room.bottom() - FIELD_HEIGHT).with_max_x(room.right() - f32::from(panel::GUTTER));
        let log = UiBuilder::new().max_rect(room.with_max_y(bottom.top() - 10.0));
        let mut log = ui.new_child(log.accessibility_role(Role::Log).accessibility_label("Messages"));
        panel::scroll(&mut log, ScrollArea::vertical().stick_to_bottom(true), |ui| self.messages(ui, view));

        let mut ui = ui.new_child(UiBuilder::new().max_rect(bottom));
        if !view.can_publish {
            note(&mut ui, QUIET, "This link lets you read the chat, and not write in it.");
            return None;
        }
        self.compose(&mut ui, bottom)
    }

    fn messages(&mut self, ui: &mut Ui, view: &View) {
        if view.chat.is_empty() {
            note(ui, QUIET, "Messages go to those who are in the call now, and are not kept.");
        }
        let names = words::names(view);
        let moderators: Vec<_> = view.remotes.iter().filter(|it| it.moderator).map(|it| it.id).collect();
        for message in view.chat.iter() {
            let name = names.get(&message.from).cloned();
            let name = name.unwrap_or_else(|| format!("{} (left)", words::name(&message.name)));
            bubble(ui, message, &name, moderators.contains(&message.from));
            // Someone who has scrolled back is left there, until they write.
            if message.number > self.read && message.is_own {
                ui.scroll_to_cursor(Some(Align::BOTTOM));
            }
            self.read = self.read.max(message.number);
        }
    }

    fn compose(&mut self, ui: &mut Ui, rect: Rect) -> Option<String> {
        let edit = TextEdit::singleline(&mut self.draft).id(field_id()).char_limit(MAX_CHAT_CHARS);
        let edit = edit.return_key(None).hint_text("Write to everyone");
        let field = field(ui, rect.width() - FIELD_HEIGHT - 8.0, "Message", edit);
        let entered = field.has_focus() && ui.input(|input| input.key_pressed(Key::Enter));
        let is_blank = self.draft.trim().is_empty();
        let at = Align2::RIGHT_CENTER.anchor_size(rect.right_center(), Vec2::splat(FIELD_HEIGHT));
        let tone = if is_blank { Tone::Plain } else { Tone::Accent };
        let clicked = icon_button(ui, field.id.with("send"), at, tone, Icon::Send, "Send").clicked();
        if clicked {
            access::move_focus(ui, field.id);
        }
        ((entered || clicked) && !is_blank).then(|| std::mem::take(&mut self.draft))
    }
}

/// The writer is named outside the bubble and the words are cut to it, so they can't pass for another's.
fn bubble(ui: &mut Ui, message: &ChatMessage, name: &str, moderates: bool) {
    let (name, spoken, fill) = match message.is_own {
        true => ("You", "Your message".to_owned(), SURFACE.lerp_to_gamma(ACCENT, 0.2)),
        false => (name, format!("{name} wrote"), RAISED),
    };
    let tag = if moderates { "Moderator  ·  " } else { "" };
    let item = UiBuilder::new().scope_id(Id::unique(("message", message.number)));
    ui.scope_builder(item, |ui| {
        ui.spacing_mut().item_spacing.y = 3.0;
        let (id, top) = ui.allocate_space(Vec2::new(ui.available_width(), 16.0));
        let painter = ui.painter();
        let time =
            line(painter, &format!("{tag}{}", clock(message.at)), theme::regular(11.5), QUIET, top.width());
        let room = place(painter, top.right_center(), Align2::RIGHT_CENTER, time).left() - top.left() - 8.0;
        let colour = if message.is_own { ACCENT } else { QUIET };
        place(
            painter,
            top.left_center(),
            Align2::LEFT_CENTER,
            line(painter, name, theme::strong(12.5), colour, room),
        );
        let writer = access::describe_as(ui, id, top, Role::Label, &spoken);
        access::explain(&writer, if moderates { "Moderator" } else { "" });

        Frame::new().fill(fill).corner_radius(9).inner_margin(Margin::symmetric(10, 7)).show(ui, |ui| {
            quote(ui, words::paragraph(&message.text), theme::regular(13.5));
        });
    });
}
