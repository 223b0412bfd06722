use std::fs;
use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::path::Path;

use tactus_engine::Tunnels;
use tempfile::tempdir;

use super::rig::{ANY_PORT, WebRelay, join_without_udp, upgrade_request};
use crate::rig::text;

/// Longer than any test waits, so that whatever closes was closed for another reason.
const NO_DEADLINES: &str = "limits.join_seconds = 600\nweb.limits.request_seconds = 600\n";

fn configured(state: &Path, config: &str, args: &[&str]) -> WebRelay {
    let path = state.join("relay.toml");
    fs::write(&path, config).unwrap();
    WebRelay::start(state, &[&["--config", text(&path)], args].concat())
}

/// What the relay sends until it closes the connection, which it must.
#[track_caller]
pub fn reply(mut stream: impl Read) -> String {
    let mut bytes = Vec::new();
    if let Err(error) = stream.read_to_end(&mut bytes) {
        assert!(!matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut), "it stayed open");
    }
    String::from_utf8_lossy(&bytes).into_owned()
}

fn is_open(stream: &TcpStream) -> bool {
    stream.set_nonblocking(true).unwrap();
    stream.peek(&mut [0]).is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
}

fn refusals(reason: &str) -> String {
    format!("tactus_web_refusals_total{{reason=\"{reason}\"}}")
}

#[test]
fn bad_requests_are_refused_at_once_and_no_admin_route_is_there() {
    let state = tempdir().unwrap();
    let relay = configured(state.path(), NO_DEADLINES, &["--web-plain", "0"]);
    let get = |path: &str| format!("GET {path} HTTP/1.1\r\nHost: relay\r\n\r\n");
    for (request, status) in [
        (get("/"), 404),
        (get("/metrics"), 404),
        (get("/healthz"), 404),
        ("PUT /variants HTTP/1.1\r\nContent-Length: 9\r\n\r\nprobe=off".into(), 404),
        ("POST / HTTP/1.1\r\nContent-Length: 99999999999\r\n\r\n".into(), 404),
        (get(Tunnels::PATH), 400),
        (upgrade_request("").replace("Version: 13", "Version: 8"), 400),
        ("\0\u{1}junk\r\n\r\n".into(), 400),
        (upgrade_request(&format!("Cookie: {}\r\n", "a".repeat(16 * 1024))), 431),
        (upgrade_request(&"A: b\r\n".repeat(100)), 431),
    ] {
        let reply = reply(relay.send(request.as_bytes()));
        assert!(reply.starts_with(&format!("HTTP/1.1 {status}")), "{request:.60}: {reply}");
    }
    for (reason, count) in [("not_found", 5), ("malformed", 3), ("too_large", 2)] {
        relay.wait_for_metric(&format!("{} {count}", refusals(reason)));
    }
    assert!(!relay.get("/variants").contains("[off]"));
}

#[test]
fn a_frame_that_is_no_packet_ends_its_tunnel_alone() {
    let state = tempdir().unwrap();
    let relay = configured(state.path(), NO_DEADLINES, &["--web-plain", "0"]);
    let bystander = relay.upgrade("");
    let text: &[u8] = b"\x81\x81\0\0\0\0a";
    let (unmasked, reserved) = (b"\x82\x01a", b"\xf3\x80\0\0\0\0");
    let (too_long, huge) = (b"\x82\xfe\xff\xff\0\0\0\0", b"\x82\xff\x7f\xff\xff\xff\xff\xff\xff\xff\0\0\0\0");
    for frame in [text, unmasked, reserved, too_long, huge] {
        let mut tunnel = relay.upgrade("");
        tunnel.write_all(frame).unwrap();
        reply(tunnel);
    }
    // Had any of those lasted until it was idle for too long, this older one would have gone too.
    assert!(is_open(&bystander));
}

#[test]
fn a_stranger_may_send_a_thousand_messages_and_no_more() {
    let state = tempdir().unwrap();
    let relay = configured(state.path(), NO_DEADLINES, &["--web-plain", "0"]);
    let (packet, pong) = (b"\x82\x80\0\0\0\0", b"\x8a\x80\0\0\0\0");
    let mut modest = relay.upgrade("");
    modest.write_all(&packet.repeat(1000)).unwrap();
    for frame in [packet, pong] {
        let mut tunnel = relay.upgrade("");
        tunnel.write_all(&frame.repeat(1001)).unwrap();
        reply(tunnel);
    }
    assert!(is_open(&modest));
}

#[test]
fn half_a_frame_holds_a_tunnel_no_longer_than_a_join_may_take() {
    let state = tempdir().unwrap();
    let relay = configured(state.path(), "limits.join_seconds = 1", &["--web-plain", "0"]);
    let mut tunnel = relay.upgrade("");
    tunnel.write_all(b"\x82\xfe\x04\x00\0\0\0\0half").unwrap();
    assert_eq!(reply(tunnel), "");
}

#[test]
fn slow_callers_are_cut_off_and_so_is_whatever_is_not_tls() {
    let state = tempdir().unwrap();
    let relay = configured(state.path(), "web.limits.request_seconds = 2", &["--web", ANY_PORT]);
    let (silent, half_a_hello) = (relay.send(b""), relay.send(b"\x16\x03\x01\x02\x00\x01"));
    let mut half_a_request = relay.tls(&rustls::version::TLS13);
    half_a_request.write_all(b"GET / HT").unwrap();
    assert!(!reply(relay.send(b"GET / HTTP/1.1\r\n\r\n")).contains("HTTP"));

    assert_eq!([reply(silent), reply(half_a_hello), reply(half_a_request)], ["", "", ""]);
    relay.wait_for_metric(&format!("{} 3", refusals("slow")));
    relay.wait_for_metric(&format!("{} 1", refusals("tls")));
}

#[test]
fn forwarded_for_is_believed_only_from_a_named_proxy() {
    for (proxy, expected) in [("127.0.0.1", [true, false, true]), ("192.0.2.0/24", [false, false, true])] {
        let state = tempdir().unwrap();
        let config = format!("{NO_DEADLINES}web.limits.strangers_per_address = 1");
        let relay = configured(state.path(), &config, &["--web-plain", "0", "--trusted-proxy", proxy]);
        let tunnels = ["198.51.100.1", "198.51.100.2", "198.51.100.2"]
            .map(|client| relay.upgrade(&format!("X-Forwarded-For: {client}\r\n")));
        let closed = expected.iter().filter(|is_open| !**is_open).count();
        relay.wait_for_metric(&format!("{} {closed}", refusals("crowded")));
        assert_eq!(tunnels.each_ref().map(is_open), expected, "{proxy}");
    }
}

#[test]
#[cfg(unix)]
fn a_thousand_idle_connections_end_no_call_and_keep_nobody_out() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

    use crate::rig::Serving;

    let own = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: own.current.max(Some(4096)), ..own }).unwrap();
    // With 400 files the port has room for 200 connections. A soft limit is raised, and then the
    // limit for one address is met first.
    for (ulimit, most_strangers) in [("-n 400", 199), ("-Sn 100", 256)] {
        let state = tempdir().unwrap();
        let mut shell = std::process::Command::new("sh");
        shell.args([
            "-c",
            &format!("ulimit {ulimit} && exec \"$@\""),
            "sh",
            env!("CARGO_BIN_EXE_tactus-relay"),
        ]);
        shell.args(["serve", "--listen", ANY_PORT, "--admin", "0", "--web-plain", "0"]);
        let relay = WebRelay::from(Serving::spawn(shell.args(["--state", text(state.path())])));
        let _first = join_without_udp(&relay.lobby);
        relay.wait_for_metric("tactus_web_tunnels_total 1");

        let requests = [String::new(), "GET /".into(), upgrade_request("")];
        let _idle: Vec<_> = requests.iter().cycle().take(1000).map(|it| relay.send(it.as_bytes())).collect();
        relay.wait_for_metric(&format!("{} {}", refusals("crowded"), 1000 - most_strangers));
        assert!(relay.metric(r#"tactus_web_connections{state="stranger"}"#) <= most_strangers);

        let _second = join_without_udp(&relay.lobby);
        relay.wait_for_metric("tactus_participants 2");
        relay.wait_for_metric(r#"tactus_web_connections{state="tunnel"} 2"#);
        assert_eq!(relay.metric("tactus_web_tunnels_total"), 2, "the first call's tunnel was replaced");
    }
}
