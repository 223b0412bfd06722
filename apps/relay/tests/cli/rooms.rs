#![allow(clippy::unwrap_used)]

use serde_json::{Value, json};
use tactus_engine::{Call, CallLink, ClientOptions, Connection, Grant};
use tempfile::tempdir;

use crate::rig::{Serving, assert_fails, output, text, wait_until};

pub fn join(link: &CallLink, name: &str) -> Call {
    let mut options = ClientOptions::default();
    options.name = name.to_owned();
    let call = Call::join(link, options).unwrap();
    wait_until("it has joined", || call.view().connection == Connection::Connected);
    call
}

#[test]
fn an_operator_lists_the_room_that_a_rooms_link_opened_and_removes_a_guest() {
    let state = tempdir().unwrap();
    let relay = Serving::start(state.path(), &["--web-plain", "0"]);
    let link = output(&["invite", "--rooms", "--encrypt", "--web", "--state", text(state.path())]);
    let ann = join(&link.parse().unwrap(), "Ann");
    wait_until("there is a link for guests", || ann.invitation().is_some());
    let invitation = ann.invitation().unwrap();
    assert_eq!(invitation.grant(), Some(Grant::Full));
    let (room, admin) = (invitation.room(), &*relay.admin);
    let [bob, twin] = [(); 2].map(|()| join(&invitation, "Bob\u{1b}李"));

    let listed: Value = serde_json::from_str(&output(&["rooms", "--admin", admin, "--json"])).unwrap();
    let people =
        listed[0]["people"].as_array().unwrap().iter().map(|it| json!([it["name"], it["moderator"]]));
    assert_eq!(
        json!([listed[0]["name"], listed[0]["locked"], people.collect::<Value>()]),
        json!([room, false, [["Ann", true], ["Bob 李", false], ["Bob 李", false]]])
    );
    let id = twin.view().me.id.0.to_string();
    assert!(output(&["rooms", "--admin", admin]).contains(&format!("{id}  guest      Bob 李\n")));

    assert_fails(&["remove", "lobby", "Ann", "--admin", admin], "nobody in a room");
    assert_fails(&["remove", room, "Eve", "--admin", admin], "nobody in");
    assert_fails(&["remove", room, "Bob 李", "--admin", admin], "give the id");
    for (call, name) in [(twin, &*id), (bob, "Bob 李")] {
        output(&["remove", room, name, "--admin", admin]);
        wait_until(
            name,
            || matches!(&call.view().connection, Connection::Failed(it) if it.contains("removed")),
        );
    }
    assert_eq!(ann.view().connection, Connection::Connected);
}

#[test]
fn neither_a_web_page_nor_someone_without_the_token_sees_or_removes_anyone() {
    let (state, token) = (tempdir().unwrap(), "0123456789abcdef");
    let relay = Serving::start(state.path(), &[]);
    let link = output(&["invite", "lobby", "--moderator", "--state", text(state.path())]);
    let ann = join(&link.parse().unwrap(), "Ann");
    let body = r#"{"room":"lobby","name":"Ann"}"#;
    let removal = |header| {
        format!("POST /rooms/remove HTTP/1.0\r\n{header}\r\nContent-Length: {}\r\n\r\n{body}", body.len())
    };
    for request in [
        removal("Origin: null"),
        removal("Host: page.example"),
        "GET /rooms HTTP/1.0\r\nHost: page.example:80\r\n\r\n".to_owned(),
    ] {
        assert!(relay.http(&request).starts_with("HTTP/1.0 403"), "{request}");
    }
    assert!(relay.get("/rooms").contains(r#""moderator":true"#));
    assert_eq!(ann.view().connection, Connection::Connected);

    let guarded = Serving::start(state.path(), &["--admin-token", token]);
    assert_fails(&["rooms", "--admin", &guarded.admin], "TACTUS_ADMIN_TOKEN");
    assert_fails(&["remove", "lobby", "Ann", "--admin", &guarded.admin], "TACTUS_ADMIN_TOKEN");
    assert_eq!(output(&["rooms", "--json", "--admin", &guarded.admin, "--admin-token", token]), "[]\n");
}
