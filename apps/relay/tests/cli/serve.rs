use std::fs;
use std::net::{TcpListener, UdpSocket};

use tactus_engine::{Call, ClientOptions};
use tempfile::tempdir;

use crate::rig::{Serving, assert_fails, text};

#[test]
fn clients_come_back_on_the_same_link_after_the_relay_is_killed() {
    let state = tempdir().unwrap();
    let relay = Serving::start(state.path(), &[]);
    let lobby = relay.lobby.clone();
    assert_eq!((lobby.host(), lobby.room(), lobby.secret()), ("127.0.0.1", "lobby", None));
    let _call = Call::join(&lobby, ClientOptions::default()).unwrap();
    relay.wait_for_metric("tactus_participants 1");

    drop(relay);
    Serving::start_at(&format!("127.0.0.1:{}", lobby.port()), state.path(), &[])
        .wait_for_metric("tactus_participants 1");
}

#[test]
fn a_relay_serves_over_ipv6() {
    if UdpSocket::bind("[::1]:0").is_err() {
        return eprintln!("skipped: this machine has no IPv6");
    }
    let state = tempdir().unwrap();
    let relay = Serving::start_at("[::1]:0", state.path(), &[]);
    assert_eq!(relay.lobby.host(), "::1");
    let _call = Call::join(&relay.lobby, ClientOptions::default()).unwrap();
    relay.wait_for_metric("tactus_participants 1");
}

#[test]
#[cfg(unix)]
fn sigterm_drains_and_the_logs_are_json_without_credentials() {
    let (state, admin_token) = (tempdir().unwrap(), "0123456789abcdef");
    let mut relay = Serving::start(state.path(), &["--log-level", "trace", "--admin-token", admin_token]);
    let mut options = ClientOptions::default();
    options.name = "\"}\n{\"forged\":1".into();
    let _call = Call::join(&relay.lobby, options).unwrap();
    relay.wait_for_metric("tactus_participants 1");

    let kill = format!("kill -TERM {}", relay.child.id());
    assert!(std::process::Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    let logs = std::io::read_to_string(&mut relay.logs).unwrap();
    assert!(relay.child.wait().unwrap().success());

    let events: Vec<serde_json::Value> =
        logs.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(events.iter().all(|event| event["level"].is_string() && event["forged"].is_null()), "{logs}");
    assert!(events.iter().any(|event| event["message"] == "draining"), "{logs}");
    let keys = fs::read_to_string(state.path().join("identity.toml")).unwrap();
    for credential in keys.split('"').skip(1).step_by(2).chain([relay.lobby.token(), admin_token]) {
        assert!(!logs.contains(credential), "{logs}");
    }
}

#[test]
fn a_configuration_from_a_windows_editor_loads_and_the_command_line_overrides_it() {
    let folder = tempdir().unwrap();
    let config = folder.path().join("relay.toml");
    let saved = "\u{feff}# café\r\naddress = 'relay.example:9'\r\n[use]\r\nprobe = 'off'\r\nestimate = 'cwnd-remb'\r\n";
    let utf16 = |order: fn(u16) -> [u8; 2]| saved.encode_utf16().flat_map(order).collect::<Vec<_>>();
    for bytes in [saved.into(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)] {
        fs::write(&config, bytes).unwrap();
        let relay = Serving::start(folder.path(), &["--config", text(&config), "--use", "estimate=gcc"]);
        assert_eq!((relay.lobby.host(), relay.lobby.port()), ("relay.example", 9));
        let variants = relay.get("/variants");
        assert!(variants.contains("[off]") && variants.contains("[gcc]"), "{variants}");
    }
}

#[test]
fn a_relay_that_cannot_start_says_why_in_one_line() {
    let state = tempdir().unwrap();
    let serve = ["serve", "--state", text(state.path()), "--listen"];
    let (udp, tcp) = (UdpSocket::bind("127.0.0.1:0").unwrap(), TcpListener::bind("127.0.0.1:0").unwrap());
    let [udp, tcp] = [udp.local_addr(), tcp.local_addr()].map(|address| address.unwrap().to_string());
    let misspelt = state.path().join("relay.toml");
    fs::write(&misspelt, "[limits]\r\nconections = 9\r\n").unwrap();

    assert_fails(&[&serve[..], &[&udp]].concat(), &udp);
    assert_fails(&[&serve[..], &["::1:4433"]].concat(), "in brackets");
    for (option, value, cause) in [
        ("--admin", &*tcp, "address in use"),
        ("--admin-token", "short", "16 or more"),
        ("--config", text(&misspelt), "relay.toml: line 2: unknown key `conections`"),
        ("--config", "absent.toml", "absent.toml"),
        ("--certificate", text(&misspelt), "give both"),
        ("--use", "estimate=bbr", "choose from gcc"),
        ("--forward", "late", "arrival, tick"),
        ("--lisen", "1", "--listen"),
    ] {
        assert_fails(&[&serve[..], &["127.0.0.1:0", option, value]].concat(), cause);
    }
}
