//! Starting, joining and watching a call.

use tactus_engine::{CallLink, Job, ParticipantId, Remote, Watching};

use super::*;
use crate::window::words::sentence;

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
    host.click("grey.y4m");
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
fn a_window_that_is_no_longer_drawn_gets_no_video_though_nothing_says_that_it_is_minimised() {
    let host = User::hosting("Host");
    let mut guest = User::joining("Guest", &host.clipboard);
    guest.sees("Host");
    guest.until(|guest| guest.receiving() > 0);
    guest.drawn = false;
    guest.until(|guest| guest.receiving() == 0);
    guest.drawn = true;
    guest.until(|guest| guest.receiving() > 0);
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
