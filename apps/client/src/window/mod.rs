//! The window. It draws snapshots of a call and sends it commands; the call never waits for it.

mod access;
mod alone;
mod awake;
mod call;
mod chat;
mod details;
mod dialog;
mod dropdown;
mod gallery;
mod header;
mod icons;
mod invitation;
mod layout;
mod news;
mod notices;
mod panel;
mod people;
mod pickers;
mod plots;
mod preview;
mod repaint;
mod setup;
mod share;
mod start;
#[cfg(test)]
mod tests;
mod texture;
mod theme;
mod tile;
mod toolbar;
mod widgets;
mod words;

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, anyhow};
use eframe::egui::{Context, Ui, ViewportBuilder, ViewportCommand, Visuals};
use tactus_engine::{AudioDevices, Connection, Devices};

use self::awake::Awake;
use self::call::{CallScreen, CaptureButton};
use self::pickers::Pickers;
use self::repaint::Repaint;
use self::setup::Setup;
use self::start::StartScreen;
use crate::args::CallArgs;
use crate::session::{Destination, Session, account_name, why_over};
use crate::settings::{Settings, SettingsFile};
use crate::stop::Stop;

const TITLE: &str = "Tactus";

/// Wayland never says that a window is minimised or covered. It stops asking for frames, and eframe then
/// updates without drawing, four times a second at most. Fewer than this in a row may be a busy compositor.
const UNDRAWN_WHEN_HIDDEN: u32 = 3;

/// What the window shows first.
pub enum Opening {
    Start,
    /// A link from outside, which may be any text.
    Invitation(String),
    Call(Box<(Destination, CallArgs)>),
}

/// Opens the window, and returns when it closes.
pub fn run(opening: Opening, port_mapping: bool, stop: Stop) -> Result<()> {
    // winit would panic without it.
    #[cfg(target_os = "linux")]
    anyhow::ensure!(
        std::env::var_os("WAYLAND_DISPLAY").is_some() || xkbcommon_dl::x11::xkbcommon_x11_option().is_some(),
        "cannot open a window without libxkbcommon-x11; install it or use --headless"
    );
    let ctx = Context::default();
    let mut window = Window::new(&ctx, SettingsFile::load(SettingsFile::usual_path()), stop)?;
    window.shared.port_mapping = port_mapping;
    window.open(opening)?;
    theme::install(&ctx);
    let viewport = ViewportBuilder::default()
        .with_app_id("tactus")
        .with_icon(icons::window_icon())
        .with_inner_size([1120.0, 720.0])
        .with_min_inner_size([400.0, 320.0]);
    let options = eframe::NativeOptions { viewport, dithering: false, ..Default::default() };
    let shown = eframe::run_native_ext(TITLE, options, Some(ctx), Box::new(|_| Ok(Box::new(&mut window))));
    shown.map_err(|error| {
        anyhow!("cannot open a window: {error}; install OpenGL drivers or use --headless")
    })?;
    window.close()
}

struct Window {
    shared: Shared,
    screen: Screen,
    /// The command line asked for this call, so the program ends with it.
    only_call: bool,
    /// Updates since the window was last drawn.
    undrawn: u32,
    awake: Option<Awake>,
    stay_awake: Box<dyn Fn() -> Awake>,
}

/// What outlasts a call.
struct Shared {
    settings: Settings,
    file: SettingsFile,
    audio: AudioDevices,
    pickers: Pickers,
    list_devices: fn() -> Devices,
    repaint: Arc<Repaint>,
    stop: Stop,
    /// Calls get no speaker, so that tests make no noise.
    silent: bool,
    /// Whether the command line lets hosted calls ask the router for a port.
    port_mapping: bool,
    /// Where captures are saved.
    captures: PathBuf,
}

enum Screen {
    Start(Box<StartScreen>),
    Call(Box<CallScreen>),
}

impl Screen {
    fn start(link: String, problem: Option<String>) -> Self {
        Self::Start(Box::new(StartScreen::new(link, problem)))
    }
}

impl Shared {
    fn name(&self) -> String {
        Some(self.settings.name.trim())
            .filter(|name| !name.is_empty())
            .map_or_else(account_name, str::to_owned)
    }

    const fn maps_ports(&self) -> bool {
        self.port_mapping && self.settings.port_mapping
    }
}

impl Window {
    fn new(ctx: &Context, file: SettingsFile, stop: Stop) -> Result<Self> {
        let shared = Shared {
            settings: file.saved().clone(),
            file,
            audio: AudioDevices::new(),
            pickers: Pickers::default(),
            list_devices: Devices::list,
            repaint: Repaint::start(ctx.clone(), stop.clone())?,
            stop,
            silent: false,
            port_mapping: false,
            captures: CaptureButton::usual_folder(),
        };
        Ok(Self {
            shared,
            screen: Screen::start(String::new(), None),
            only_call: false,
            undrawn: 0,
            awake: None,
            stay_awake: Box::new(Awake::ask),
        })
    }

    fn open(&mut self, opening: Opening) -> Result<()> {
        match opening {
            Opening::Start => {}
            Opening::Invitation(link) => {
                self.screen = Screen::Start(Box::new(StartScreen::invited_by(&link)))
            }
            Opening::Call(call) => self.enter(call.0, &call.1)?,
        }
        Ok(())
    }

    fn enter(&mut self, destination: Destination, args: &CallArgs) -> Result<()> {
        if let Some(problem) = &self.shared.file.problem {
            tracing::warn!("{problem}");
        }
        self.only_call = !matches!(destination, Destination::Demo) || args.seconds.is_some();
        let setup = Setup::new(&self.shared, args);
        let session = Session::start(destination, setup.open(&self.shared, None)?, args, &self.shared.stop)?;
        self.screen = Screen::Call(Box::new(CallScreen::new(session, setup, String::new())));
        Ok(())
    }

    /// Moves between the screens. It also runs while the window is hidden.
    fn update(&mut self, ctx: &Context) {
        let is_hidden = self.undrawn >= UNDRAWN_WHEN_HIDDEN
            || ctx.input(|input| input.viewport().visible()) == Some(false);
        self.undrawn = self.undrawn.saturating_add(1);
        match &mut self.screen {
            Screen::Start(start) => {
                if let Some(call) = start.started() {
                    self.screen = Screen::Call(Box::new(call));
                }
            }
            Screen::Call(call) => {
                let view = call.session.call.view();
                call.update(&view, !is_hidden);
                let has_ended = matches!(view.connection, Connection::Failed(_) | Connection::Left);
                if (call.leaving || has_ended) && self.only_call {
                    self.shared.stop.request();
                } else if call.leaving {
                    self.screen = Screen::start(String::new(), None);
                } else if has_ended {
                    // The link is kept, to be corrected or tried again.
                    self.screen = Screen::start(std::mem::take(&mut call.typed_link), Some(why_over(&view)));
                }
            }
        }
        let is_in_call = matches!(self.screen, Screen::Call(_));
        if is_in_call != self.awake.is_some() {
            self.awake = is_in_call.then(&self.stay_awake);
        }
        if self.shared.stop.is_requested() {
            ctx.send_viewport_cmd(ViewportCommand::Close);
        }
    }

    fn show(&mut self, ui: &mut Ui) {
        self.undrawn = 0;
        access::name_window(ui, TITLE);
        access::deliver_focus(ui);
        match &mut self.screen {
            Screen::Start(start) => start.show(ui, &mut self.shared),
            Screen::Call(call) => call.show(ui, &mut self.shared),
        }
        if !ui.ctx().text_edit_focused() {
            self.shared.file.save(&self.shared.settings);
        }
    }

    fn close(mut self) -> Result<()> {
        self.shared.file.save(&self.shared.settings);
        match self.screen {
            Screen::Call(call) if self.only_call && !call.leaving => call.session.finish(),
            Screen::Call(_) => Ok(()),
            Screen::Start(start) => {
                start.abandon();
                Ok(())
            }
        }
    }
}

impl eframe::App for &mut Window {
    fn logic(&mut self, ctx: &Context, _: &mut eframe::Frame) {
        self.update(ctx);
    }

    fn ui(&mut self, ui: &mut Ui, _: &mut eframe::Frame) {
        self.show(ui);
    }

    fn clear_color(&self, _: &Visuals) -> [f32; 4] {
        theme::BACKGROUND.to_normalized_gamma_f32()
    }
}
