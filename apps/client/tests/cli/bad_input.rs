use std::fs;
use std::net::UdpSocket;
use std::path::Path;

use tempfile::tempdir;

use crate::Tactus;

/// Checks that the command fails with one line that holds `cause`, and gives that line.
#[track_caller]
fn refused(folder: &Path, args: &[&str], cause: &str) -> String {
    let output = Tactus::start(folder, args).finish();
    let line = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(matches!(output.status.code(), Some(1 | 2)) && output.stdout.is_empty(), "{args:?}: {output:?}");
    assert!(line.lines().count() == 1 && line.contains(cause), "{args:?}: {line:?} should name {cause:?}");
    line
}

#[test]
fn each_bad_argument_is_named_in_one_line() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("text"), "neither pictures nor sound").unwrap();
    refused(folder.path(), &[], "no display");
    refused(folder.path(), &["open", "--version"], "no display");
    refused(folder.path(), &["open", "tactus://127.0.0.1:1/a", "--record", "."], "unexpected");
    refused(folder.path(), &["hots"], "'host'");
    refused(folder.path(), &["call"], "<LINK>");
    refused(folder.path(), &["call", "lobby"], "tactus://");
    refused(folder.path(), &["host", "--listen", "4433"], "--listen");
    for (option, value, cause) in [
        ("--vidoe", "test", "'--video'"),
        ("--seconds", "-1", "above 0"),
        ("--name", " ", "blank"),
        ("--use", "estimate", "JOB=VARIANT"),
        ("--use", "guess=gcc", "estimate"),
        ("--use", "estimate=guess", "gcc"),
        ("--video", "missing.y4m", "missing.y4m"),
        ("--video", "two\nlines", "lines"),
        ("--video", "text", "text"),
        ("--screen", "display:left", "tactus devices"),
        ("--audio", "text", "text"),
        ("--stats", "missing/stats", "missing/stats"),
        ("--record", "text", "text"),
        ("--capture", "missing/call", "missing/call"),
    ] {
        refused(folder.path(), &["host", "--listen", "127.0.0.1:0", option, value], cause);
    }
}

#[test]
fn a_taken_port_is_named_and_earlier_statistics_are_kept() {
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("stats"), "kept").unwrap();
    let taken = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap().to_string();
    refused(
        folder.path(),
        &["host", "--listen", &address, "--stats", "stats", "--capture", "stats"],
        &address,
    );
    assert_eq!(fs::read_to_string(folder.path().join("stats")).unwrap(), "kept");
}

#[test]
fn a_relay_that_does_not_answer_is_named_and_the_secret_is_not() {
    let folder = tempdir().unwrap();
    let (_host, link) = Tactus::host(folder.path(), &[]);
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap().to_string();
    let link = format!("tactus://{address}{}", &link[link.find("/lobby").unwrap()..]);
    let secret = link.split_once('#').unwrap().1;
    assert!(!refused(folder.path(), &["call", &link], &address).contains(secret));
    assert!(!refused(folder.path(), &["call", &link[..link.len() - 3]], "secret").contains(&secret[..20]));
}
