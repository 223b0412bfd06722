//! The window driven as a user drives it, without a display: widgets are found by the names that
//! they give assistive tools, and the calls are real ones on loopback.

use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use eframe::egui::accesskit::Node;
use eframe::egui::{
    Event, Key, Modifiers, OutputCommand, PointerButton, Pos2, RawInput, Rect, Vec2, ViewportId, pos2, vec2,
};
use tactus_engine::{CallLink, Job, ParticipantId, Remote, View, Watching};
use tempfile::TempDir;

use super::*;
use crate::sources::{Audio, Share, Video};

/// Generous, since it is only reached when a test fails.
const PATIENCE: Duration = Duration::from_secs(60);

struct User {
    ctx: Context,
    window: Window,
    size: Vec2,
    minimised: bool,
    nodes: Vec<Node>,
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
        let mut window = Window::new(&ctx, file, Stop::default()).unwrap();
        window.shared.silent = true;
        let (size, start) = (vec2(1120.0, 900.0), Instant::now());
        Self {
            ctx,
            window,
            size,
            minimised: false,
            nodes: Vec::new(),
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
        if self.minimised {
            _ = self.ctx.run_logic(&input, |ctx| self.window.update(ctx));
            return;
        }
        let mut output = self.ctx.run_ui(input, |ui| {
            self.window.update(ui.ctx());
            self.window.show(ui);
        });
        output.textures_delta.clear();
        self.nodes = output
            .platform_output
            .accesskit_update
            .unwrap()
            .nodes
            .into_iter()
            .map(|(_, node)| node)
            .collect();
        for command in output.platform_output.commands {
            if let OutputCommand::CopyText(text) = command {
                self.clipboard = text;
            }
        }
    }

    fn names(&self) -> impl Iterator<Item = &str> {
        self.nodes.iter().filter_map(|node| node.label().or(node.value()))
    }

    #[track_caller]
    fn until(&mut self, is_met: impl Fn(&Self) -> bool) {
        let start = Instant::now();
        self.frame(Vec::new());
        while !is_met(self) {
            assert!(start.elapsed() < PATIENCE, "the window shows {:?}", self.names().collect::<Vec<_>>());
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
        // Whatever has just appeared takes two more frames to find its place.
        (0..2).for_each(|_| self.frame(Vec::new()));
        self.sees(name);
        let widget = self.nodes.iter().find(|node| node.label() == Some(name));
        let bounds = widget.and_then(Node::bounds).unwrap();
        let centre = pos2((bounds.x0 + bounds.x1) as f32 / 2.0, (bounds.y0 + bounds.y1) as f32 / 2.0);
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

#[test]
fn two_people_host_join_mute_share_pin_swap_and_leave() {
    let mut host = User::hosting("Host");
    assert!(host.clipboard.parse::<CallLink>().unwrap().secret().is_some());
    let mut guest = User::joining("ゲスト", &host.clipboard);
    host.sees("ゲスト");
    guest.sees("Host");
    guest.sees("End-to-end encrypted");

    guest.click("Mute");
    host.sees("ゲスト, muted");
    guest.press(Modifiers::COMMAND, Key::E);
    host.sees("ゲスト, muted, Camera off");
    assert!(guest.view().me.camera.is_none());
    guest.press(Modifiers::COMMAND, Key::D);
    guest.click("Start video");
    host.sees("ゲスト");

    host.click("Share");
    host.sees("You are sharing your screen");
    let stage = guest.point_at("Host’s screen");
    assert!(stage.y < guest.point_at("Host").y, "the screen is on the stage, above the strip");
    guest.click("Pin Host");
    assert_eq!(guest.point_at("Host"), stage);
    host.click("Stop sharing");
    guest.until(|guest| !guest.names().any(|name| name.contains("screen")));

    guest.click("Details");
    guest.click("estimate");
    guest.click("cwnd-remb");
    guest.until(|guest| guest.view().variants.active(Job::Estimate) == Some("cwnd-remb"));

    host.click("Leave");
    host.click("Stay");
    guest.click("Leave");
    guest.sees("New call");
    host.sees("You’re the only one here");
    host.click("Leave");
    host.sees("New call");
    assert_eq!(SettingsFile::load(Some(guest.settings_path())).saved().name, "ゲスト");
}

#[test]
fn the_tile_size_picks_the_layer_and_a_minimised_window_gets_no_video() {
    let host = User::hosting("Host");
    let mut guest = User::joining("Guest", &host.clipboard);
    guest.sees("Host");
    guest.until(|guest| guest.receiving() == 360);
    guest.size = vec2(300.0, 280.0);
    guest.until(|guest| guest.receiving() == 180);
    guest.minimised = true;
    guest.until(|guest| guest.receiving() == 0);
    (guest.minimised, guest.size) = (false, vec2(1120.0, 720.0));
    guest.until(|guest| guest.receiving() == 360);
}

#[test]
fn the_router_is_left_alone_if_the_command_line_or_the_settings_say_so() {
    let mut user = User::new();
    for (by_command_line, by_settings, asks) in
        [(true, true, true), (false, true, false), (true, false, false)]
    {
        let shared = &mut user.window.shared;
        (shared.port_mapping, shared.settings.port_mapping) = (by_command_line, by_settings);
        let options = Setup::new(shared, &CallArgs::default()).open(shared, None).unwrap();
        assert_eq!(options.port_mapping, asks);
        user.sees(if asks {
            "Your router is asked to open a port for the call."
        } else {
            "Anyone on your network can join with the link."
        });
    }
}

#[test]
fn a_wrong_secret_and_a_missing_one_are_both_named() {
    let host = User::hosting("Host");
    let other_secret = host.clipboard.parse::<CallLink>().unwrap().with_new_secret();
    User::joining("Guest", &other_secret.to_string()).sees("Host, Wrong secret: ask for their link");
    let (no_secret, _) = host.clipboard.split_once('#').unwrap();
    User::joining("Guest", no_secret).sees("Not end-to-end encrypted");
}

#[test]
fn a_mistyped_link_is_explained_on_the_start_screen() {
    let explanation = sentence(&"tactus:/oops".parse::<CallLink>().unwrap_err().to_string());
    let mut user = User::joining("Guest", "tactus:/oops");
    user.sees(&explanation);
    user.click("Dismiss");
    user.until(|user| !user.names().any(|name| name == explanation));
}

/// The names of what the header and the gallery show of `view`.
fn shown(view: &View, gallery: &mut gallery::Gallery) -> Vec<String> {
    let ctx = Context::default();
    theme::install(&ctx);
    ctx.enable_accesskit();
    let mut output = ctx.run_ui(RawInput::default(), |ui| {
        let (top, area) = Rect::from_min_size(Pos2::ZERO, vec2(1100.0, 630.0)).split_top_bottom_at_y(46.0);
        gallery.show(ui, area, view);
        header::show(ui, top, view, gallery, None);
    });
    output.textures_delta.clear();
    let nodes = output.platform_output.accesskit_update.unwrap().nodes;
    nodes.iter().filter_map(|(_, node)| node.label().or(node.value()).map(str::to_owned)).collect()
}

fn call_with(others: u64) -> View {
    let mut view = View::default();
    (view.connection, view.can_publish) = (Connection::Connected, true);
    for number in 0..others {
        let mut remote = Remote::default();
        (remote.id, remote.name) = (ParticipantId(number), number.to_string());
        view.remotes.push(remote);
    }
    view
}

#[test]
fn a_crowd_is_paged_with_everyone_shown_once_and_a_speaker_off_the_page_is_named() {
    let (mut view, mut gallery) = (call_with(40), gallery::Gallery::default());
    view.remotes[39].speaking = true;
    let first = shown(&view, &mut gallery);
    gallery.page = 1;
    let second = shown(&view, &mut gallery);
    assert_eq!(gallery.pages, 2);
    for remote in &view.remotes {
        let tile = format!("{}, Camera off", remote.name);
        assert!(first.contains(&tile) != second.contains(&tile), "{tile}");
    }
    let speaking = "39 is speaking".to_owned();
    assert!(first.contains(&speaking) && !second.contains(&speaking));
}

#[test]
fn trouble_is_told_in_plain_words() {
    let says =
        |view: &View, words: &str| shown(view, &mut Default::default()).iter().any(|name| name == words);
    let mut view = call_with(1);
    assert!(!says(&view, "Weak connection") && !says(&view, "Watching only"));
    view.remotes[0].camera.get_or_insert_with(Watching::default).paused = true;
    (view.network.weak, view.can_publish) = (true, false);
    assert!(says(&view, "0, Video paused for bandwidth"));
    assert!(says(&view, "Weak connection") && says(&view, "Watching only"));
    view.connection = Connection::Reconnecting;
    assert!(says(&view, "Reconnecting…") && !says(&view, "Weak connection"));
    view.connection = Connection::Connected;
    assert!(!says(&view, "Your connection is stable again"));
    (view.network.weak, view.network.stable) = (false, true);
    assert!(says(&view, "Your connection is stable again"));
}
