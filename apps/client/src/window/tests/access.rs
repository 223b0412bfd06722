//! The window without a pointer.

use super::*;

#[test]
fn tab_reaches_every_control_and_shows_where_it_is_even_in_the_smallest_window() {
    let mut user = User::new();
    user.size = SMALLEST;
    user.tabs_through_everything();
    user.enter("New call");
    user.sees("You’re the only one here");
    user.tabs_through_everything();
    for panel in ["People", "Devices", "Details"] {
        user.enter(panel);
        assert_eq!(user.focus(), "Close panel");
        user.tabs_through_everything();
        user.press(Modifiers::NONE, Key::Escape);
        assert_eq!(user.focus(), panel);
    }
}

#[test]
fn a_list_is_opened_walked_and_closed_by_keys() {
    let mut user = User::new();
    user.enter("Host it on");
    assert_eq!(user.focus(), "This computer");
    for (key, focus) in
        [(Key::ArrowUp, "This computer"), (Key::ArrowDown, "A relay"), (Key::Escape, "Host it on")]
    {
        user.press(Modifiers::NONE, key);
        assert_eq!(user.focus(), focus);
    }
    assert!(!user.window.shared.settings.use_relay);
    for key in [Key::Space, Key::ArrowDown, Key::Enter] {
        user.press(Modifiers::NONE, key);
    }
    assert!(user.window.shared.settings.use_relay);
    assert_eq!(user.focus(), "Host it on");
    assert!(!user.names().any(|name| name == "This computer"));
}

#[test]
fn the_last_two_minutes_are_saved_by_keys_and_the_outcome_is_announced() {
    let mut user = User::hosting("Host");
    user.until(|user| user.view().elapsed > Duration::from_secs(1));
    user.enter("Details");
    user.enter("Save the last two minutes");
    user.hears("Cannot save the capture");
    let folder = user.window.shared.captures.clone();
    fs::create_dir(&folder).unwrap();
    (0..2).for_each(|_| user.press(Modifiers::NONE, Key::Enter));
    user.hears("Saved as");
    let saved: Vec<_> =
        fs::read_dir(folder).unwrap().map(|it| fs::read(it.unwrap().path()).unwrap()).collect();
    assert!(saved.len() == 2 && saved.iter().all(|it| it.starts_with(&[0x1f, 0x8b]) && it.len() > 500));
}

#[test]
fn a_problem_is_announced_and_leaves_the_focus_where_it_was() {
    let mut user = User::new();
    user.enter("Join");
    user.hears("Paste the link that you were sent");
    assert_eq!(user.focus(), "Join");
}

#[test]
fn a_question_starts_on_its_harmless_answer_keeps_the_focus_and_gives_it_back() {
    let mut host = User::hosting("Host");
    let _guest = User::joining("Guest", &host.clipboard);
    host.hears("Guest is here");
    host.enter("Guest");
    host.sees("Unpin Guest");
    host.enter("Leave");
    for focus in ["Stay", "End call", "Stay"] {
        assert_eq!(host.focus(), focus);
        host.press(Modifiers::NONE, Key::Tab);
    }
    host.press(Modifiers::NONE, Key::Escape);
    assert_eq!(host.focus(), "Leave");
    host.press(Modifiers::NONE, Key::Enter);
    host.enter("End call");
    host.sees("New call");
}
