//! Links that are clicked in other programs.

use std::net::UdpSocket;

use tactus_engine::{CallLink, Identity};

use super::*;

fn clicking(link: &str) -> User {
    let mut user = User::new();
    user.window.open(Opening::Invitation(link.to_owned())).unwrap();
    user
}

fn link_to(host: &str, port: u16, room: &str) -> CallLink {
    CallLink::new(host, port, room, Some(Identity::generate().unwrap().pin()), "token".to_owned())
}

#[test]
fn nothing_is_sent_until_the_user_joins_and_the_link_sets_nothing() {
    let relay = UdpSocket::bind("127.0.0.1:0").unwrap();
    relay.set_nonblocking(true).unwrap();
    let has_heard = || relay.recv(&mut [0; 2000]).is_ok();
    let port = relay.local_addr().unwrap().port();
    let link = format!("{}&name=Eve&video=none&screen=test&record=here", link_to("127.0.0.1", port, "board"));
    let mut user = clicking(&link);
    let settings = user.window.shared.settings.clone();
    user.sees("Room: board");
    user.sees(&format!("At: 127.0.0.1:{port}"));
    user.sees("Not encrypted end to end: the relay could watch.");
    user.press(Modifiers::NONE, Key::Enter);
    user.tabs_through_everything();
    assert!(!has_heard());

    user.click("Join");
    user.until(|_| has_heard());
    user.sees("Stop video");
    user.sees("Share");
    assert_eq!(user.window.shared.settings, settings);
}

#[test]
fn every_address_is_shown_and_a_long_one_keeps_its_end() {
    let host = format!("bank.example.{}.evil.invalid", "a.".repeat(500));
    let link = link_to(&host, 1, &"room\n".repeat(500))
        .with_alternates("127.0.0.2:2".parse())
        .with_web("https://proxy.invalid/bank.example".parse().unwrap());
    let mut user = clicking(&link.to_string());
    user.sees("Also tried: 127.0.0.2:2, proxy.invalid");
    assert!(user.names().any(|name| name.starts_with("At: …") && name.ends_with(".evil.invalid:1")));
    assert!(user.names().all(|name| name.len() < 100 && !name.contains('\n')));
    user.click("Cancel");
    user.sees("New call");
    assert!(!user.names().any(|name| name.contains("invalid")));
}

#[test]
fn text_that_is_no_link_is_explained_in_the_window() {
    let mut user = clicking("--video=/etc/passwd");
    user.hears("That is not a link to a call");
    user.sees("New call");
}
