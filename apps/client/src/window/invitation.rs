//! Asks whether to follow a link that was clicked elsewhere. It only reads the link's text: nothing is
//! looked up or sent.

use eframe::egui::Ui;
use tactus_engine::{CallLink, Grant};

use super::theme::{self, QUIET, WARNING};
use super::widgets::{Tone, button, heading, note, quote};
use super::words;

/// The most of an address that is shown.
const LONGEST_PLACE: usize = 80;

/// Gives the user's answer. Neither button takes the focus, so a stray key press agrees to nothing.
pub fn ask(ui: &mut Ui, link: &CallLink) -> Option<bool> {
    let opens_rooms = link.grant() == Some(Grant::Rooms);
    heading(ui, 16.0, if opens_rooms { "Start a new call?" } else { "Join this call?" });
    let room = (!opens_rooms).then(|| format!("Room: {}", words::name(link.room())));
    let (server, others) = places(link);
    for fact in room.into_iter().chain([format!("At: {server}")]) {
        quote(ui, fact, theme::strong(14.0));
    }
    if !others.is_empty() {
        note(ui, QUIET, &format!("Also tried: {}", others.join(", ")));
    }
    ui.add_space(4.0);
    match link.secret() {
        Some(_) => note(ui, QUIET, "Encrypted end to end, for all who have this link."),
        None => note(ui, WARNING, "Not encrypted end to end: the relay could watch."),
    };
    note(ui, QUIET, "Nothing is sent until you join. Then they learn your name and IP address.");
    ui.add_space(8.0);
    let answer = ui.horizontal(|ui| {
        let width = (ui.available_width() - 8.0) / 2.0;
        let declined = button(ui, width, Tone::Plain, None, "Cancel").clicked();
        let agreed = button(ui, width, Tone::Accent, None, "Join").clicked();
        (agreed || declined).then_some(agreed)
    });
    answer.inner
}

/// The link's own address, and every other that joining may contact.
fn places(link: &CallLink) -> (String, Vec<String>) {
    let (host, port) = (link.host(), link.port());
    let server = if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") };
    // A web port on the same host is written without slashes.
    let proxy = link.web().and_then(|web| web.to_string().split('/').nth(2).map(ending));
    (ending(&server), link.alternates().iter().map(ToString::to_string).chain(proxy).collect())
}

/// It is the end of a host's name that says whose it is.
fn ending(place: &str) -> String {
    match place.char_indices().nth_back(LONGEST_PLACE) {
        Some((start, _)) => format!("…{}", &place[start..]),
        None => place.to_owned(),
    }
}
