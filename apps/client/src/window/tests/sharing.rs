//! Choosing what to share.

use super::*;

#[test]
fn nothing_is_shared_until_it_is_picked() {
    let mut user = User::hosting("Host");
    user.size = SMALLEST;
    user.enter("Share");
    user.until(|user| user.focus() == "grey.y4m");
    user.sees("Main display");
    user.enter("Cancel");
    assert_eq!(user.focus(), "Share");
    assert!(user.view().me.screen.is_none());

    user.press(Modifiers::NONE, Key::Enter);
    user.until(|user| user.focus() == "grey.y4m");
    user.press(Modifiers::NONE, Key::ArrowDown);
    assert_eq!(user.focus(), "Test screen");
    user.press(Modifiers::NONE, Key::Enter);
    user.hears("You are sharing your screen");
    assert_eq!(user.focus(), "Stop sharing");
}

#[test]
fn the_button_follows_a_share_that_ends_by_itself() {
    let (user, mut view) = (User::new(), View::default());
    let args = CallArgs { screen: Some(Share::Test), ..CallArgs::default() };
    let mut setup = Setup::new(&user.window.shared, &args);
    setup.follow(&view);
    assert!(setup.sharing);
    view.me.shares_ended += 1;
    setup.follow(&view);
    assert!(!setup.sharing);
}
