//! The window driven as a user drives it, without a display: widgets are found by the names that
//! they give assistive tools, and the calls are real ones on loopback.

mod access;
#[cfg(target_os = "linux")]
mod awake;
mod calls;
mod links;
mod meetings;
mod sharing;

use std::fs;
use std::time::{Duration, Instant};

use eframe::egui::accesskit::{Action, Live, Node};
use eframe::egui::style::ScrollAnimation;
use eframe::egui::{
    Event, Key, Modifiers, OutputCommand, PointerButton, Pos2, RawInput, Rect, Role, Shape, Vec2, ViewportId,
    pos2, vec2,
};
use tactus_engine::View;
use tempfile::TempDir;

use super::*;
use crate::sources::{Audio, Share, Video};

/// Generous, since it is only reached when a test fails.
const PATIENCE: Duration = Duration::from_secs(60);
const SMALLEST: Vec2 = vec2(400.0, 320.0);

fn name_of(node: &Node) -> &str {
    if node.role() == Role::Label { node.value() } else { node.label() }.unwrap_or_default()
}

fn rect_of(node: &Node) -> Rect {
    let bounds = node.bounds().unwrap();
    Rect::from_min_max(pos2(bounds.x0 as f32, bounds.y0 as f32), pos2(bounds.x1 as f32, bounds.y1 as f32))
}

struct User {
    ctx: Context,
    window: Window,
    size: Vec2,
    minimised: bool,
    /// False when a Wayland compositor asks for no frames.
    drawn: bool,
    nodes: Vec<Node>,
    focused: Option<Node>,
    /// Where a focus ring can be seen.
    rings: Vec<Rect>,
    clipboard: String,
    start: Instant,
    folder: TempDir,
}

impl User {
    /// Someone whose camera and screen are one grey picture, with two layers for the camera.
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let clip = folder.path().join("grey.y4m");
        fs::write(
            &clip,
            [&b"YUV4MPEG2 W640 H360 F10:1 C420\nFRAME\n"[..], &vec![128; 640 * 360 * 3 / 2]].concat(),
        )
        .unwrap();
        let mut settings = Settings::default();
        settings.listen = "127.0.0.1:0".parse().unwrap();
        settings.sources.video = Video::File(clip.clone());
        settings.sources.screen = Share::File(clip);
        settings.sources.audio = Audio::Test;
        let mut file = SettingsFile::load(Some(folder.path().join("settings.toml")));
        file.save(&settings);

        let ctx = Context::default();
        theme::install(&ctx);
        ctx.enable_accesskit();
        ctx.all_styles_mut(|style| style.scroll_animation = ScrollAnimation::none());
        let mut window = Window::new(&ctx, file, Stop::default()).unwrap();
        window.shared.silent = true;
        window.shared.captures = folder.path().join("saved");
        window.shared.list_devices = Devices::default;
        window.stay_awake = Box::new(|| Awake::hold(|| ()));
        let (size, start) = (vec2(1120.0, 900.0), Instant::now());
        Self {
            ctx,
            window,
            size,
            minimised: false,
            drawn: true,
            nodes: Vec::new(),
            focused: None,
            rings: Vec::new(),
            clipboard: String::new(),
            start,
            folder,
        }
    }

    fn hosting(name: &str) -> Self {
        let mut user = Self::new();
        user.fill("Your name", name);
        user.click("New call");
        user.click("Copy invitation link");
        user
    }

    fn joining(name: &str, link: &str) -> Self {
        let mut user = Self::new();
        user.fill("Your name", name);
        user.fill("Call link", link);
        user.click("Join");
        user
    }

    fn frame(&mut self, events: Vec<Event>) {
        let mut input = RawInput {
            screen_rect: Some(Rect::from_min_size(Pos2::ZERO, self.size)),
            time: Some(self.start.elapsed().as_secs_f64()),
            events,
            ..RawInput::default()
        };
        input.viewports.entry(ViewportId::ROOT).or_default().minimized = Some(self.minimised);
        if self.minimised || !self.drawn {
            _ = self.ctx.run_logic(&input, |ctx| self.window.update(ctx));
            return;
        }
        let mut output = self.ctx.run_ui(input, |ui| {
            self.window.update(ui.ctx());
            self.window.show(ui);
        });
        output.textures_delta.clear();
        let tree = output.platform_output.accesskit_update.unwrap();
        self.focused = tree.nodes.iter().find(|(id, _)| *id == tree.focus).map(|(_, node)| node.clone());
        self.nodes = tree.nodes.into_iter().map(|(_, node)| node).collect();
        self.check_names();
        let window = Rect::from_min_size(Pos2::ZERO, self.size);
        self.rings.clear();
        for clipped in &output.shapes {
            if let Shape::Rect(ring) = &clipped.shape
                && ring.stroke == super::access::FOCUS_RING
                && clipped.clip_rect.intersect(window).contains_rect(ring.rect)
            {
                self.rings.push(ring.rect);
            }
        }
        for command in output.platform_output.commands {
            if let OutputCommand::CopyText(text) = command {
                self.clipboard = text;
            }
        }
    }

    /// Every frame of every test goes through this.
    fn check_names(&self) {
        for node in self.controls().chain(self.nodes.iter().filter(|node| node.role() == Role::Window)) {
            let has_role = !matches!(node.role(), Role::Unknown | Role::GenericContainer);
            assert!(
                has_role && !name_of(node).trim().is_empty(),
                "a control lacks a name or a role: {node:?}"
            );
        }
    }

    fn controls(&self) -> impl Iterator<Item = &Node> {
        self.nodes.iter().filter(|node| node.supports_action(Action::Focus))
    }

    fn focus(&self) -> &str {
        self.focused.as_ref().map_or("", name_of)
    }

    #[track_caller]
    fn hears(&mut self, words: &str) {
        let is_said = |node: &Node| node.live() == Some(Live::Polite) && name_of(node).contains(words);
        self.until(|user| user.nodes.iter().any(is_said));
    }

    /// Whatever has just appeared takes a few more frames to find its place, and the focus to follow.
    fn settle(&mut self) {
        (0..4).for_each(|_| self.frame(Vec::new()));
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.nodes.iter().filter_map(|node| node.label().or(node.value()))
    }

    #[track_caller]
    fn until(&mut self, is_met: impl Fn(&Self) -> bool) {
        let start = Instant::now();
        self.frame(Vec::new());
        while !is_met(self) {
            assert!(
                start.elapsed() < PATIENCE,
                "the focus is on {:?} among {:?}",
                self.focus(),
                self.names().collect::<Vec<_>>()
            );
            std::thread::sleep(Duration::from_millis(30));
            self.frame(Vec::new());
        }
    }

    #[track_caller]
    fn sees(&mut self, name: &str) {
        self.until(|user| user.names().any(|shown| shown == name));
    }

    #[track_caller]
    fn point_at(&mut self, name: &str) -> Pos2 {
        self.sees(name);
        self.settle();
        self.sees(name);
        let widget =
            self.nodes.iter().find(|node| node.label() == Some(name) && node.supports_action(Action::Click));
        let centre = rect_of(widget.unwrap()).center();
        self.frame(vec![Event::PointerMoved(centre)]);
        centre
    }

    #[track_caller]
    fn click(&mut self, name: &str) {
        let (pos, button, modifiers) = (self.point_at(name), PointerButton::Primary, Modifiers::NONE);
        self.frame(
            [true, false].map(|pressed| Event::PointerButton { pos, button, pressed, modifiers }).into(),
        );
    }

    fn fill(&mut self, field: &str, text: &str) {
        self.click(field);
        self.frame(vec![Event::Paste(text.to_owned())]);
    }

    fn press(&mut self, modifiers: Modifiers, key: Key) {
        let event = |pressed| Event::Key { key, physical_key: None, pressed, repeat: false, modifiers };
        self.frame([true, false].map(event).into());
        self.settle();
    }

    /// Tabs to a control and presses Enter.
    #[track_caller]
    fn enter(&mut self, name: &str) {
        self.tab_to(name);
        self.press(Modifiers::NONE, Key::Enter);
    }

    #[track_caller]
    fn tab_to(&mut self, name: &str) {
        self.sees(name);
        for _ in 0..=self.controls().count() {
            if self.focus() != name {
                self.press(Modifiers::NONE, Key::Tab);
            }
        }
        assert_eq!(self.focus(), name);
    }

    /// Checks that Tab reaches each control, and that each is then on show in a ring.
    #[track_caller]
    fn tabs_through_everything(&mut self) {
        self.frame(vec![Event::PointerGone]);
        self.settle();
        let enabled =
            self.controls().filter(|node| !node.is_disabled() && !name_of(node).starts_with("Pin "));
        let mut unvisited: Vec<_> = enabled.map(|node| name_of(node).to_owned()).collect();
        for _ in 0..unvisited.len() {
            self.press(Modifiers::NONE, Key::Tab);
            let ringed = |user: &Self| {
                user.focused
                    .iter()
                    .any(|node| user.rings.iter().any(|ring| ring.contains_rect(rect_of(node))))
            };
            self.until(ringed);
            unvisited.retain(|name| name != self.focus());
        }
        assert_eq!(unvisited, [""; 0]);
    }

    fn control(&self, name: &str) -> Option<&Node> {
        self.controls().find(|node| name_of(node) == name)
    }

    fn view(&self) -> Arc<View> {
        let Screen::Call(call) = &self.window.screen else { panic!("not in a call") };
        call.session.call.view()
    }

    /// The height of the first remote camera's pictures, or 0 if none arrive.
    fn receiving(&self) -> u32 {
        let camera = self.view().remotes.first().and_then(|remote| remote.camera.clone()).unwrap_or_default();
        camera.picture.filter(|_| camera.pictures > 0).map_or(0, |picture| picture.height)
    }

    fn settings_path(&self) -> PathBuf {
        self.folder.path().join("settings.toml")
    }
}
