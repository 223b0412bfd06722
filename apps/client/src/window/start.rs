//! The start screen: check how you look and sound, then start a call or join one.

use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Result, anyhow};
use eframe::egui::{Align, Key, Layout, Rect, ScrollArea, Sense, TextEdit, Ui, UiBuilder, Vec2, vec2};
use tactus_engine::{CallLink, Grant, Limits};

use super::access::announce;
use super::call::CallScreen;
use super::dropdown::dropdown;
use super::icons::{Icon, paint_logo};
use super::pickers::Device;
use super::preview::Preview;
use super::setup::Setup;
use super::theme::{ALERT, QUIET, WARNING};
use super::widgets::{Tone, banner, button, card, field, heading, meter, note};
use super::words::sentence;
use super::{Shared, invitation};
use crate::args::CallArgs;
use crate::session::{Destination, Session, account_name};

const FORM_WIDTH: f32 = 350.0;
const MARGIN: f32 = 20.0;
/// In a narrower window the form goes above the preview.
const TWO_COLUMNS: f32 = 780.0;

pub struct StartScreen {
    preview: Preview,
    link: String,
    /// A link that was clicked elsewhere, until the user joins or declines.
    invitation: Option<CallLink>,
    /// Why the last call ended or could not start.
    problem: Option<String>,
    /// On a thread, since looking up a host name or asking the router can take seconds.
    starting: Option<(Setup, JoinHandle<Result<Session>>)>,
    is_hosting: bool,
    /// Of the last frame's content, to centre this frame's.
    height: f32,
    /// Likewise, to give the preview beside the form the same height.
    form_height: f32,
}

impl StartScreen {
    pub fn new(link: String, problem: Option<String>) -> Self {
        Self {
            preview: Preview::new(),
            link,
            invitation: None,
            problem,
            starting: None,
            is_hosting: false,
            height: 0.0,
            form_height: FORM_WIDTH,
        }
    }

    /// Shows where `link` leads and asks whether to go there.
    pub fn invited_by(link: &str) -> Self {
        match link.parse::<CallLink>() {
            Ok(link) => Self { invitation: Some(link.clone()), ..Self::new(link.to_string(), None) },
            Err(error) => Self::new(String::new(), Some(error.to_string())),
        }
    }

    /// The call that was asked for, once it has started.
    pub fn started(&mut self) -> Option<CallScreen> {
        let (setup, thread) = self.starting.take_if(|(_, thread)| thread.is_finished())?;
        let session = thread.join().unwrap_or_else(|_| Err(anyhow!("the call could not be started")));
        let screen = session.map(|session| CallScreen::new(session, setup, std::mem::take(&mut self.link)));
        screen.map_err(|error| self.problem = Some(error.to_string())).ok()
    }

    /// Ends a call that is being hosted just now, so that the router gets its port back.
    pub fn abandon(self) {
        if let Some((_, thread)) = self.starting.filter(|_| self.is_hosting) {
            _ = thread.join();
        }
    }

    pub fn show(&mut self, ui: &mut Ui, shared: &mut Shared) {
        if self.starting.is_some() {
            ui.disable();
            ui.ctx().request_repaint_after(Duration::from_millis(30));
        } else {
            self.preview.update(ui, shared);
        }
        let window = ui.max_rect();
        let two_columns = window.width() >= TWO_COLUMNS;
        let width = (window.width() - 2.0 * MARGIN).min(if two_columns { 1000.0 } else { 480.0 });
        ScrollArea::vertical().auto_shrink(false).show(ui, |ui| {
            let top = ((window.height() - self.height) * 0.45).max(MARGIN).round();
            let corner = ui.cursor().min + vec2((window.width() - width) / 2.0, top);
            let column = UiBuilder::new().max_rect(Rect::from_min_size(corner, vec2(width, 0.0)));
            let content = ui.scope_builder(column, |ui| self.content(ui, two_columns, shared));
            ui.add_space(MARGIN / 2.0);
            if (content.response.rect.height() - self.height).abs() > 1.0 {
                self.height = content.response.rect.height();
                ui.ctx().request_repaint();
            }
        });
    }

    fn content(&mut self, ui: &mut Ui, two_columns: bool, shared: &mut Shared) {
        ui.horizontal(|ui| {
            let (logo, _) = ui.allocate_exact_size(Vec2::splat(36.0), Sense::hover());
            paint_logo(ui.painter(), logo);
            ui.add_space(4.0);
            heading(ui, 24.0, "Tactus");
        });
        ui.add_space(4.0);
        // In a scope, so that what follows keeps its identity, and the focus, when a banner appears.
        ui.scope(|ui| {
            for (problem, colour) in [(&mut shared.file.problem, WARNING), (&mut self.problem, ALERT)] {
                problem.take_if(|problem| banner(ui, colour, &sentence(problem)));
            }
        });
        if two_columns {
            ui.horizontal_top(|ui| {
                let widths =
                    [ui.available_width() - FORM_WIDTH - 24.0, FORM_WIDTH].map(|width| vec2(width, 0.0));
                ui.allocate_ui_with_layout(widths[0], Layout::top_down(Align::Min), |ui| {
                    self.devices(ui, self.form_height, shared)
                });
                ui.add_space(16.0);
                ui.allocate_ui_with_layout(widths[1], Layout::top_down(Align::Min), |ui| {
                    self.form(ui, shared)
                });
            });
        } else {
            self.form(ui, shared);
            ui.add_space(8.0);
            self.devices(ui, (ui.available_width() * 9.0 / 16.0).round(), shared);
        }
    }

    fn devices(&mut self, ui: &mut Ui, preview_height: f32, shared: &mut Shared) {
        self.preview.show(ui, preview_height, shared);
        ui.add_space(6.0);
        ui.columns(3, |columns| {
            for (ui, device) in columns.iter_mut().zip([Device::Camera, Device::Microphone, Device::Speaker])
            {
                shared.pickers.show(ui, device, &mut shared.settings.sources);
                if device == Device::Microphone {
                    meter(ui, self.preview.level);
                }
            }
        });
        for problem in self.preview.problems() {
            announce(&note(ui, WARNING, &sentence(&problem)));
        }
    }

    fn form(&mut self, ui: &mut Ui, shared: &mut Shared) {
        let form = card().show(ui, |ui| {
            let width = ui.available_width();
            ui.spacing_mut().item_spacing.y = 4.0;
            note(ui, QUIET, "Your name");
            let name =
                TextEdit::singleline(&mut shared.settings.name).char_limit(Limits::default().name_chars);
            field(ui, width, "Your name", name.hint_text(account_name()));
            ui.add_space(15.0);
            if self.invitation.is_some() {
                return self.answer_invitation(ui);
            }
            let new_call = new_call(ui, shared);
            ui.add_space(15.0);
            self.join(ui).or(new_call)
        });
        self.form_height = form.response.rect.height();
        if let Some(destination) = form.inner {
            self.problem =
                destination.and_then(|to| self.start(to, shared)).err().map(|error| error.to_string());
            ui.ctx().request_repaint();
        }
    }

    fn answer_invitation(&mut self, ui: &mut Ui) -> Option<Result<Destination>> {
        if invitation::ask(ui, self.invitation.as_ref()?)? {
            return self.invitation.clone().map(|link| Ok(Destination::Join(link)));
        }
        (self.invitation, self.link) = (None, String::new());
        None
    }

    fn join(&mut self, ui: &mut Ui) -> Option<Result<Destination>> {
        const BUTTON: f32 = 76.0;
        heading(ui, 16.0, "Join a call");
        ui.add_space(2.0);
        let asked = ui.horizontal(|ui| {
            let edit = TextEdit::singleline(&mut self.link).hint_text("Paste a tactus:// link");
            let link = field(ui, ui.available_width() - BUTTON - 8.0, "Call link", edit);
            let entered = link.lost_focus() && ui.input(|input| input.key_pressed(Key::Enter));
            let tone = if self.link.trim().is_empty() { Tone::Plain } else { Tone::Accent };
            button(ui, BUTTON, tone, None, "Join").clicked() || entered
        });
        asked.inner.then(|| {
            parse(&self.link, "paste the link that you were sent, then choose Join").map(Destination::Join)
        })
    }

    fn start(&mut self, destination: Destination, shared: &Shared) -> Result<()> {
        let (args, stop) = (CallArgs::default(), shared.stop.clone());
        let setup = Setup::new(shared, &args);
        let options = setup.open(shared, self.preview.close())?;
        self.is_hosting = matches!(destination, Destination::Host { .. });
        let start = move || Session::start(destination, options, &args, &stop);
        self.starting = Some((setup, thread::Builder::new().name("start".into()).spawn(start)?));
        Ok(())
    }
}

fn new_call(ui: &mut Ui, shared: &mut Shared) -> Option<Result<Destination>> {
    const PLACES: [&str; 2] = ["This computer", "A relay"];
    let maps_ports = shared.maps_ports();
    let (settings, width) = (&mut shared.settings, ui.available_width());
    heading(ui, 16.0, "Start a call");
    let current = (&settings.use_relay, PLACES[usize::from(settings.use_relay)]);
    let places = || [false, true].into_iter().zip(PLACES.map(str::to_owned)).collect();
    settings.use_relay = dropdown(ui, "Host it on", current, places).unwrap_or(settings.use_relay);
    ui.add_space(2.0);
    if settings.use_relay {
        let edit = TextEdit::singleline(&mut settings.relay).hint_text("Paste a link to the relay");
        field(ui, width, "Relay link", edit);
        match settings.relay.parse::<CallLink>().map(|link| link.grant()) {
            Ok(Some(Grant::Rooms)) => {
                _ = note(ui, QUIET, "Each call gets a room of its own, and you moderate.")
            }
            Ok(_) => _ = note(ui, QUIET, "Every call on this link is in the same room."),
            Err(_) => {}
        }
    } else if maps_ports {
        note(ui, QUIET, "Your router is asked to open a port for the call.");
    } else {
        note(ui, QUIET, "Anyone on your network can join with the link.");
    }
    ui.add_space(4.0);
    button(ui, width, Tone::Accent, Some(Icon::Plus), "New call").clicked().then(|| {
        if !settings.use_relay {
            return Ok(Destination::Host { listen: settings.listen(), direct: false, prints_link: false });
        }
        let relay = parse(
            &settings.relay,
            "paste a link from `tactus-relay invite --rooms`, or host on this computer",
        )?;
        Ok(Destination::Join(relay.with_new_secret()))
    })
}

fn parse(link: &str, if_empty: &'static str) -> Result<CallLink> {
    anyhow::ensure!(!link.trim().is_empty(), if_empty);
    Ok(link.trim().parse()?)
}
