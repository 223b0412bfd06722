//! The list of people, with what a moderator can do about them.

use eframe::egui::text::LayoutJob;
use eframe::egui::{Align2, Color32, Id, Rect, Role, ScrollArea, TextFormat, Ui, UiBuilder, Vec2, vec2};
use tactus_engine::{Connection, ParticipantId, Remote, View};

use super::access::{describe_as, explain};
use super::icons::Icon;
use super::theme::{self, ACCENT, ALERT, BLUE, QUIET, TEXT, WARNING};
use super::widgets::{Tone, button, icon_button, line, note, place};
use super::{panel, words};

const BUTTON: f32 = 32.0;
/// The room for the icon before a name.
const INDENT: f32 = 30.0;

/// What a moderator has asked for.
pub enum Request {
    Silence(ParticipantId, bool),
    Remove(ParticipantId, String),
    Lock(bool),
}

struct Person {
    id: ParticipantId,
    name: String,
    is_me: bool,
    moderator: bool,
    speaking: bool,
    muted: bool,
    silenced: bool,
    hand_raised: bool,
    weak: bool,
}

/// People stay in the order that they came, so nobody can move their row from under the pointer.
pub fn show(ui: &mut Ui, view: &View) -> Option<Request> {
    let moderates = view.me.moderator && view.connection == Connection::Connected;
    panel::scroll(ui, ScrollArea::vertical(), |ui| {
        let mut request = if moderates { lock(ui, view.locked) } else { None };
        let list = UiBuilder::new().accessibility_role(Role::List).accessibility_label("People in the call");
        ui.scope_builder(list, |ui| {
            let me = view.can_publish.then(|| Person::own(view));
            let mut names = words::names(view);
            let others =
                view.remotes.iter().map(|it| Person::remote(it, names.remove(&it.id).unwrap_or_default()));
            for person in me.into_iter().chain(others) {
                request = person.row(ui, moderates && !person.is_me).or(request.take());
            }
        });
        request
    })
}

fn lock(ui: &mut Ui, locked: bool) -> Option<Request> {
    let (icon, text, state) = match locked {
        true => (Icon::Unlocked, "Unlock the room", "Nobody new can join, except moderators."),
        false => (Icon::Lock, "Lock the room", "Anyone with the link can join."),
    };
    ui.add_space(2.0);
    let toggled = button(ui, ui.available_width(), Tone::Plain, Some(icon), text).clicked();
    note(ui, QUIET, state);
    toggled.then_some(Request::Lock(!locked))
}

impl Person {
    fn own(view: &View) -> Self {
        let me = &view.me;
        Self {
            id: me.id,
            name: words::name(&me.name),
            is_me: true,
            moderator: me.moderator,
            speaking: me.speaking,
            muted: me.muted,
            silenced: me.silenced,
            hand_raised: me.hand_raised,
            weak: view.network.weak,
        }
    }

    fn remote(remote: &Remote, name: String) -> Self {
        Self {
            id: remote.id,
            name,
            is_me: false,
            moderator: remote.moderator,
            speaking: remote.speaking,
            muted: remote.muted,
            silenced: remote.silenced,
            hand_raised: remote.hand_raised,
            weak: remote.weak,
        }
    }

    fn voice(&self) -> (Icon, Color32, &'static str) {
        match self {
            Self { silenced: true, .. } => (Icon::MicrophoneOff, ALERT, "Muted by a moderator"),
            Self { muted: true, .. } => (Icon::MicrophoneOff, ALERT, "Muted"),
            Self { speaking: true, .. } => (Icon::Microphone, ACCENT, "Speaking"),
            _ => (Icon::Microphone, QUIET, "Listening"),
        }
    }

    /// These have a line and colours of their own, so that no name can pass for one.
    fn facts(&self) -> Vec<(&'static str, Color32)> {
        let (_, colour, voice) = self.voice();
        let facts = [
            (self.is_me, "You", QUIET),
            (self.moderator, "Moderator", BLUE),
            (true, voice, colour),
            (self.hand_raised, "Hand raised", WARNING),
            (self.weak, "Weak connection", WARNING),
        ];
        facts.into_iter().filter_map(|(holds, fact, colour)| holds.then_some((fact, colour))).collect()
    }

    fn row(&self, ui: &mut Ui, has_buttons: bool) -> Option<Request> {
        let room = ui.available_width() - INDENT - if has_buttons { 2.0 * BUTTON + 12.0 } else { 0.0 };
        let facts = self.facts();
        let mut job = LayoutJob::default();
        job.wrap.max_width = room;
        for (index, (fact, colour)) in facts.iter().enumerate() {
            let format = |colour| TextFormat::simple(theme::regular(12.0), colour);
            job.append(if index == 0 { "" } else { " · " }, 0.0, format(QUIET));
            job.append(&fact.replace(' ', "\u{a0}"), 0.0, format(*colour));
        }
        let status = ui.painter().layout_job(job);
        let (_, rect) = ui.allocate_space(vec2(ui.available_width(), 24.0 + status.size().y));

        let (painter, (icon, colour, _)) = (ui.painter(), self.voice());
        let (icon, colour) = if self.hand_raised { (Icon::Hand, WARNING) } else { (icon, colour) };
        icon.paint(painter, rect.min + vec2(10.0, 19.0), 19.0, colour);
        let name = line(painter, &self.name, theme::strong(14.0), TEXT, room);
        place(painter, rect.min + vec2(INDENT, 11.0), Align2::LEFT_CENTER, name);
        place(painter, rect.min + vec2(INDENT, 22.0), Align2::LEFT_TOP, status);
        let row = describe_as(ui, Id::unique((self.is_me, self.id)), rect, Role::ListItem, &self.name);
        explain(&row, &facts.iter().map(|(fact, _)| *fact).collect::<Vec<_>>().join(", "));
        has_buttons.then(|| self.buttons(ui, row.id, rect)).flatten()
    }

    fn buttons(&self, ui: &Ui, row: Id, rect: Rect) -> Option<Request> {
        let clicked = |from_right: u8, tone, icon, name: &str| {
            let corner = rect.right_top() + vec2(-f32::from(from_right) * (BUTTON + 6.0), 3.0);
            let at = Align2::RIGHT_TOP.anchor_size(corner, Vec2::splat(BUTTON));
            icon_button(ui, row.with(from_right), at, tone, icon, name).on_hover_text(name).clicked()
        };
        let Self { id, name, silenced, .. } = self;
        let toggled = match silenced {
            true => clicked(1, Tone::Danger, Icon::MicrophoneOff, &format!("Allow {name} to speak")),
            false => clicked(1, Tone::Plain, Icon::MicrophoneOff, &format!("Mute {name}")),
        };
        let removed = clicked(0, Tone::Plain, Icon::Remove, &format!("Remove {name}"));
        toggled
            .then_some(Request::Silence(*id, !silenced))
            .or(removed.then(|| Request::Remove(*id, name.clone())))
    }
}
