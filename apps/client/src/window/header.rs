//! The line above the tiles: how long, how many, how private and how well.

use std::net::SocketAddr;
use std::time::Duration;

use eframe::egui::{Align2, Color32, Key, Rect, Role, Ui, Vec2, pos2, vec2};
use tactus_engine::{Connection, View};

use super::access::{announce, describe, describe_as, explain};
use super::gallery::Gallery;
use super::icons::{Icon, paint_logo};
use super::theme::{self, ACCENT, ALERT, BACKGROUND, BLUE, QUIET, TEXT, WARNING};
use super::widgets::{Chip, Tone, icon_button, line, place};
use super::words;

pub const HEIGHT: f32 = 46.0;

/// `mapped` is the port that the router has opened for a call that is hosted here.
pub fn show(ui: &Ui, bar: Rect, view: &View, gallery: &Gallery, mapped: Option<SocketAddr>) {
    let (painter, middle, narrow) = (ui.painter(), bar.center().y, bar.width() < 700.0);
    let logo = Align2::LEFT_CENTER.anchor_size(bar.left_center(), Vec2::splat(22.0));
    paint_logo(painter, logo);
    let people = view.remotes.len() + 1;
    let mut summary = clock(view.elapsed);
    if !narrow {
        summary += &format!("  ·  {people} {}", if people == 1 { "person" } else { "people" });
    }
    let words = line(painter, &summary, theme::regular(13.0), QUIET, bar.width());
    let words = place(painter, logo.right_center() + vec2(10.0, 0.0), Align2::LEFT_CENTER, words);
    describe_as(ui, ui.make_persistent_id("summary"), words, Role::Timer, &summary);

    let (left, mut right) = (words.right() + 8.0, bar.right());
    let mut chip = |chip: Chip, name: &str, hint: &str| {
        // One that finds no room is still there for a screen reader.
        let mut rect = Rect::from_pos(pos2(right, middle));
        if right - left > 60.0 {
            rect = chip.paint(painter, rect.min, Align2::RIGHT_CENTER, right - left);
            right = rect.left() - 6.0;
        }
        let response = describe(ui, rect, name).on_hover_text(hint);
        explain(&response, hint);
        response
    };
    let (icon, name, hint) = if view.encrypted {
        (
            (Icon::Lock, ACCENT),
            "End-to-end encrypted",
            "Only those with this call’s link can see and hear it.",
        )
    } else {
        (
            (Icon::Unlocked, WARNING),
            "Not end-to-end encrypted",
            "The link has no secret, so the relay could watch.",
        )
    };
    let states = states(view, gallery, mapped);
    let text = if narrow && !states.is_empty() { "" } else { name };
    chip(
        Chip { icon: Some(icon), text, ink: QUIET, fill: Color32::TRANSPARENT },
        name,
        &format!("{name}. {hint}"),
    );
    for (icon, colour, text, hint) in states {
        let fill = BACKGROUND.lerp_to_gamma(colour, 0.16);
        let state = chip(Chip { icon: Some((icon, colour)), text: &text, ink: TEXT, fill }, &text, hint);
        // Saying who speaks would talk over them.
        if icon != Icon::Microphone {
            announce(&state);
        }
    }
}

/// What the user should know now, the most pressing first.
fn states(
    view: &View,
    gallery: &Gallery,
    mapped: Option<SocketAddr>,
) -> Vec<(Icon, Color32, String, &'static str)> {
    let connected = view.connection == Connection::Connected;
    let mut states = Vec::new();
    if view.connection == Connection::Reconnecting {
        states.push((
            Icon::Warning,
            WARNING,
            "Reconnecting…".into(),
            "The call goes on when the network is back.",
        ));
    }
    if view.me.silenced {
        let hint = "You can unmute when a moderator allows it. Raise your hand to ask.";
        states.push((Icon::MicrophoneOff, ALERT, "Muted by a moderator".into(), hint));
    }
    if connected && view.network.weak {
        states.push((
            Icon::Warning,
            WARNING,
            "Weak connection".into(),
            "Video is reduced so that sound gets through.",
        ));
    }
    if connected && view.network.stable {
        states.push((
            Icon::Check,
            ACCENT,
            "Your connection is stable again".into(),
            "Sound and video return to their full quality.",
        ));
    }
    if view.me.screen.is_some() {
        states.push((
            Icon::Screen,
            ACCENT,
            "You are sharing your screen".into(),
            "Everyone in the call sees it.",
        ));
    }
    if connected && !view.can_publish {
        states.push((Icon::CameraOff, QUIET, "Watching only".into(), "This link lets you watch and listen."));
    }
    let mut hands = view.remotes.iter().filter(|remote| remote.hand_raised);
    if let Some(first) = hands.next() {
        let text = match hands.count() {
            0 => format!("{} raised a hand", words::name(&first.name)),
            more => format!("{} hands are raised", more + 1),
        };
        states.push((Icon::Hand, WARNING, text, "The list of people shows each raised hand."));
    }
    if view.locked {
        states.push((Icon::Lock, BLUE, "Room locked".into(), "Nobody new can join, except moderators."));
    }
    if let Some(speaker) = view.remotes.iter().find(|remote| remote.speaking && !gallery.is_shown(remote.id))
    {
        states.push((
            Icon::Microphone,
            ACCENT,
            format!("{} is speaking", words::name(&speaker.name)),
            "Their tile is not on show.",
        ));
    }
    if view.network.route.as_ref().is_some_and(|route| route.is_tunnelled) {
        states.push((
            Icon::Link,
            QUIET,
            "Over TCP".into(),
            "This network blocks UDP, so loss causes more delay. The call moves to UDP when that works.",
        ));
    }
    if let Some(address) = mapped {
        states.push((
            Icon::Link,
            QUIET,
            format!("Router port {} open", address.port()),
            "Your router opened it so that others can reach this call. It closes when the call ends.",
        ));
    }
    states
}

/// Turns the gallery's pages. Gives the width that it took at the right of `bar`.
pub fn pager(ui: &Ui, bar: Rect, gallery: &mut Gallery) -> f32 {
    const WIDTH: f32 = 104.0;
    if gallery.pages < 2 {
        return 0.0;
    }
    let centre = bar.right_center() - vec2(WIDTH / 2.0, 0.0);
    let page = format!("{} of {}", gallery.page + 1, gallery.pages);
    describe(ui, ui.painter().text(centre, Align2::CENTER_CENTER, &page, theme::regular(12.0), TEXT), &page);
    for (side, turn, icon, key, name) in [
        (-1.0, gallery.pages - 1, Icon::Left, Key::PageUp, "Previous page"),
        (1.0, 1, Icon::Right, Key::PageDown, "Next page"),
    ] {
        let rect = Rect::from_center_size(centre + vec2(side * (WIDTH / 2.0 - 13.0), 0.0), Vec2::splat(26.0));
        let clicked = icon_button(ui, ui.make_persistent_id(name), rect, Tone::Plain, icon, name)
            .on_hover_text(name)
            .clicked();
        if clicked || ui.input(|input| input.key_pressed(key)) {
            gallery.page = (gallery.page + turn) % gallery.pages;
        }
    }
    WIDTH + 6.0
}

pub fn clock(elapsed: Duration) -> String {
    match (elapsed.as_secs() / 3600, elapsed.as_secs() / 60 % 60, elapsed.as_secs() % 60) {
        (0, minutes, seconds) => format!("{minutes:02}:{seconds:02}"),
        (hours, minutes, seconds) => format!("{hours}:{minutes:02}:{seconds:02}"),
    }
}
