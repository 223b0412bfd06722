#![allow(clippy::unwrap_used)]

use std::fs;

use tempfile::tempdir;

use crate::rig::{Serving, assert_fails, output, text};
use crate::rooms::join;

#[test]
fn an_operator_captures_one_link_for_longer_than_a_request_may_otherwise_take() {
    let state = tempdir().unwrap();
    let relay = Serving::start(state.path(), &["--forward", "TICK"]);
    let (_ann, file) = (join(&relay.lobby, "Ann"), state.path().join("ann.capture"));
    let command =
        |name| ["capture", "lobby", name, "--admin", &relay.admin, "--out", text(&file), "--seconds", "6"];
    fs::write(&file, "kept").unwrap();
    assert_fails(&command("Eve"), "nobody in");
    assert_eq!(fs::read(&file).unwrap(), b"kept");
    assert!(output(&command("Ann")).starts_with("Wrote "));
    let bytes = fs::read(&file).unwrap();
    assert!(bytes.starts_with(&[0x1f, 0x8b]) && (3000..60_000).contains(&bytes.len()), "{}", bytes.len());

    let post = |header: &str, seconds: u32| {
        let body = format!(r#"{{"room":"lobby","name":"Ann","seconds":{seconds}}}"#);
        relay.http(&format!(
            "POST /Capture HTTP/1.0\r\n{header}\r\nContent-Length: {}\r\n\r\n{body}",
            body.len()
        ))
    };
    assert!(post("Origin: null", 1).starts_with("HTTP/1.0 403"));
    assert!(post("Host: LOCALHOST", 3601).contains("from 1 to 3600"));
}
