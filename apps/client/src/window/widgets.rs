//! Buttons, fields and labels in the window's style. Each gives assistive tools its name.

use std::sync::Arc;

use eframe::egui::text::{LayoutJob, TextWrapping};
use eframe::egui::{
    Align2, Color32, CursorIcon, FontId, Frame, Galley, Id, Label, Margin, Painter, Pos2, Rect, Response,
    RichText, Role, Sense, TextEdit, Ui, UiBuilder, Vec2, WidgetInfo, pos2, vec2,
};

use super::access::{announce, explain, show_focus};
use super::icons::Icon;
use super::theme::{self, ACCENT, BACKGROUND, DANGER, FIELD_HEIGHT, QUIET, RAISED, SURFACE, TEXT};
use crate::terminal::plain;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tone {
    Plain,
    Bare,
    Accent,
    Danger,
}

impl Tone {
    /// Paints a button's body and gives the colour for what goes on it.
    fn paint(self, ui: &Ui, response: &Response, rect: Rect, radius: f32) -> Color32 {
        let (fill, ink) = match self {
            Self::Plain => (RAISED, TEXT),
            Self::Bare => (Color32::TRANSPARENT, QUIET),
            Self::Accent => (ACCENT, BACKGROUND),
            Self::Danger => (DANGER, Color32::WHITE),
        };
        let lift =
            if response.is_pointer_button_down_on() { 0.16 } else { 0.09 * f32::from(response.hovered()) };
        ui.painter().rect_filled(rect, radius, fill.lerp_to_gamma(Color32::WHITE, lift));
        show_focus(ui, response, radius);
        ink
    }
}

/// One line of text, cut short with an ellipsis.
pub fn line(painter: &Painter, text: &str, font: FontId, colour: Color32, width: f32) -> Arc<Galley> {
    let mut job = LayoutJob::simple_singleline(plain(text), font, colour);
    job.wrap = TextWrapping::truncate_at_width(width.max(0.0));
    painter.layout_job(job)
}

/// Paints the words, cut to their own box, since stacked accents could reach over anything.
pub fn place(painter: &Painter, at: Pos2, anchor: Align2, galley: Arc<Galley>) -> Rect {
    let rect = anchor.anchor_size(at, galley.size());
    painter.with_clip_rect(rect.expand(2.0)).galley(rect.min, galley, TEXT);
    rect
}

fn named(response: Response, name: &str) -> Response {
    response.widget_info(|| WidgetInfo::labeled(Role::Button, response.enabled(), name));
    response.on_hover_cursor(CursorIcon::PointingHand)
}

pub fn button(ui: &mut Ui, width: f32, tone: Tone, icon: Option<Icon>, text: &str) -> Response {
    let (rect, response) = ui.allocate_exact_size(vec2(width, FIELD_HEIGHT), Sense::click());
    let ink = tone.paint(ui, &response, rect, 8.0);
    let indent = if icon.is_some() { 26.0 } else { 0.0 };
    let words = line(ui.painter(), text, theme::strong(14.0), ink, width - indent - 8.0);
    let words = place(ui.painter(), rect.center() + vec2(indent / 2.0, 0.0), Align2::CENTER_CENTER, words);
    if let Some(icon) = icon {
        icon.paint(ui.painter(), pos2(words.left() - 17.0, rect.center().y), 18.0, ink);
    }
    named(response, text)
}

/// A round button that fills `rect`. It is known by `id`, so that it keeps the keyboard's focus when
/// its name or place changes.
pub fn icon_button(ui: &Ui, id: Id, rect: Rect, tone: Tone, icon: Icon, name: &str) -> Response {
    let response = ui.interact(rect, id, Sense::click());
    let ink = tone.paint(ui, &response, rect, rect.height() / 2.0);
    icon.paint(ui.painter(), rect.center(), (rect.height() * 0.48).max(16.0), ink);
    named(response, name)
}

/// A few words on a rounded ground.
pub struct Chip<'a> {
    pub icon: Option<(Icon, Color32)>,
    pub text: &'a str,
    pub ink: Color32,
    pub fill: Color32,
}

impl Chip<'_> {
    pub const HEIGHT: f32 = 26.0;

    pub fn paint(&self, painter: &Painter, at: Pos2, anchor: Align2, width: f32) -> Rect {
        const PADDING: f32 = 9.0;
        let indent = if self.icon.is_some() { 20.0 } else { 0.0 };
        let words = line(painter, self.text, theme::regular(13.0), self.ink, width - indent - 2.0 * PADDING);
        let width = if self.text.is_empty() { 32.0 } else { words.size().x + indent + 2.0 * PADDING };
        let rect = anchor.anchor_size(at, vec2(width, Self::HEIGHT));
        painter.rect_filled(rect, 8, self.fill);
        if let Some((icon, colour)) = self.icon {
            icon.paint(painter, rect.left_center() + vec2(PADDING + 7.0, 0.0), 15.0, colour);
        }
        place(painter, rect.left_center() + vec2(PADDING + indent, 0.0), Align2::LEFT_CENTER, words);
        rect
    }
}

pub fn heading(ui: &mut Ui, size: f32, text: &str) {
    let heading = ui.add(Label::new(RichText::new(text).font(theme::strong(size))).wrap());
    ui.ctx().accesskit_node_builder(heading.id, |node| {
        node.set_role(Role::Heading);
        node.set_label(text);
    });
}

/// Someone else's words, wrapped and cut to their own box. They can be selected and copied.
pub fn quote(ui: &mut Ui, text: String, font: FontId) {
    let text = ui.painter().layout(text, font, TEXT, ui.available_width());
    ui.scope(|ui| {
        ui.shrink_clip_rect(Rect::from_min_size(ui.cursor().min, text.size()).expand(2.0));
        ui.add(Label::new(text).selectable(true));
    });
}

pub fn note(ui: &mut Ui, colour: Color32, text: &str) -> Response {
    ui.add(Label::new(RichText::new(text).size(12.5).color(colour)).wrap())
}

pub fn field(ui: &mut Ui, width: f32, name: &str, edit: TextEdit<'_>) -> Response {
    let edit = edit.id_salt(name).margin(Margin::symmetric(11, 4)).align(Align2::LEFT_CENTER);
    let field = ui.add_sized([width, FIELD_HEIGHT], edit).accessible_name(name);
    show_focus(ui, &field, 8.0);
    field
}

pub fn card() -> Frame {
    Frame::new().fill(SURFACE).corner_radius(theme::RADIUS).inner_margin(20)
}

/// A message with a button that closes it. True when that is clicked.
pub fn banner(ui: &mut Ui, colour: Color32, text: &str) -> bool {
    const SIDE: i8 = 38;
    let frame = Frame::new()
        .fill(BACKGROUND.lerp_to_gamma(colour, 0.14))
        .corner_radius(10)
        .inner_margin(Margin::symmetric(SIDE, 9));
    let shown = ui.scope_builder(UiBuilder::new().scope_id(ui.make_persistent_id(text)), |ui| {
        frame.show(ui, |ui| {
            ui.set_width(ui.available_width());
            announce(&ui.add(Label::new(RichText::new(plain(text)).size(13.0)).wrap()));
        })
    });
    let (rect, inset) = (shown.response.rect, vec2(f32::from(SIDE) / 2.0, 0.0));
    Icon::Warning.paint(ui.painter(), rect.left_center() + inset, 17.0, colour);
    let close = Rect::from_center_size(rect.right_center() - inset, Vec2::splat(26.0));
    let dismiss =
        icon_button(ui, ui.make_persistent_id(("dismiss", text)), close, Tone::Bare, Icon::Close, "Dismiss");
    explain(&dismiss, &plain(text));
    dismiss.clicked()
}

/// A row of lights for a level from 0 to 1.
pub fn meter(ui: &mut Ui, level: f32) {
    let (rect, response) = ui.allocate_exact_size(vec2(ui.available_width(), 5.0), Sense::hover());
    let lights = (rect.width() / 10.0).floor().max(1.0);
    let step = (rect.width() + 3.0) / lights;
    for light in (0..lights as u16).map(f32::from) {
        let lit = (light + 0.5) / lights < level;
        let at = Rect::from_min_size(rect.min + vec2(light * step, 0.0), vec2(step - 3.0, rect.height()));
        ui.painter().rect_filled(at, 2, if lit { ACCENT } else { RAISED });
    }
    let info = WidgetInfo::labeled(Role::Meter, true, "Microphone level");
    response.widget_info(|| WidgetInfo { value: Some(level.into()), ..info.clone() });
}
