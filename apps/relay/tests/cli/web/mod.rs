//! The web port, with real clients and with bad ones.
#![allow(clippy::unwrap_used)]

mod acme;
mod certificates;
mod limits;
mod page;
mod rig;

use std::fs;
use std::net::TcpListener;

use tactus_engine::{CallLink, WebAddress};
use tempfile::tempdir;

use crate::rig::{Serving, assert_fails, output, text};
use rig::{ANY_PORT, WebRelay, join_without_udp};

#[test]
fn a_client_without_udp_gets_in_by_either_port() {
    for option in ["--web", "--web-plain"] {
        let state = tempdir().unwrap();
        let relay = WebRelay::start(state.path(), &[option, ANY_PORT]);
        let call = join_without_udp(&relay.lobby);
        relay.wait_for_metric("tactus_participants 1");
        relay.wait_for_metric(r#"tactus_web_connections{state="tunnel"} 1"#);
        drop(call);
        relay.wait_for_metric("tactus_participants 0");
        relay.wait_for_metric(r#"tactus_web_connections{state="tunnel"} 0"#);
    }
}

#[test]
fn a_client_without_udp_comes_back_after_the_relay_is_killed() {
    let state = tempdir().unwrap();
    let relay = WebRelay::start(state.path(), &["--web", ANY_PORT]);
    let _call = join_without_udp(&relay.lobby);
    relay.wait_for_metric("tactus_participants 1");

    let port = relay.port.to_string();
    drop(relay);
    WebRelay::start(state.path(), &["--web", &port]).wait_for_metric("tactus_participants 1");
}

#[test]
fn links_name_the_web_port_or_the_proxy_before_it() {
    let state = tempdir().unwrap();
    let invite = |args: &[&str]| {
        let link = output(&[&["invite", "a", "--state", text(state.path())], args].concat());
        link.parse::<CallLink>().unwrap().web().cloned()
    };
    let assert_named = |relay: &Serving, expected: Option<WebAddress>| {
        assert_eq!((relay.lobby.web().cloned(), invite(&[])), (expected.clone(), expected));
    };
    let config = state.path().join("relay.toml");
    fs::write(&config, "[web]\nlisten = 8443").unwrap();
    assert_eq!(
        invite(&["--address", "relay.example", "--config", text(&config)]),
        Some(WebAddress::tls(8443))
    );

    let relay = WebRelay::start(state.path(), &["--config", text(&config), "--web", ANY_PORT]);
    assert_named(&relay, Some(WebAddress::tls(relay.port.port())));
    let relay = WebRelay::start(state.path(), &["--web-plain", "0"]);
    assert!(relay.port.ip().is_loopback());
    assert_named(&relay, Some(WebAddress::plain(relay.port.port())));

    let (proxy, other) = ("https://proxy.example/calls", "https://[2001:db8::1]:8443");
    let relay = Serving::start(state.path(), &["--web-plain", "0", "--web-address", proxy]);
    assert_named(&relay, Some(proxy.parse().unwrap()));
    assert_eq!(invite(&["--web-address", other]), Some(other.parse().unwrap()));
    assert_named(&Serving::start(state.path(), &[]), None);
}

#[test]
fn a_web_port_that_cannot_open_says_why_in_one_line() {
    let (state, taken) = (tempdir().unwrap(), TcpListener::bind(ANY_PORT).unwrap());
    let (address, junk) = (taken.local_addr().unwrap().to_string(), state.path().join("junk.pem"));
    fs::write(&junk, "junk").unwrap();
    let (junk, directory) = (text(&junk), &*format!("https://{address}/dir"));
    let files = ["--web-certificate", junk, "--web-key", junk];
    let acme = |email| ["--web", ANY_PORT, "--acme-directory", directory, "--acme", email];
    let cases: [(&[&str], _); 12] = [
        (&["--web", &address], "address in use; choose another --web"),
        (&["--web-plain", "localhost"], "needs a port"),
        (&["--web-address", "relay.example"], "https://HOST"),
        (&["--web-address", "https://relay.example"], "add --web or --web-plain"),
        (&["--web-plain", "0", "--trusted-proxy", "nginx"], "such as 10.0.0.0/8"),
        (&["--web", ANY_PORT, "--web-key", junk], "give both"),
        (&files, "add --web 443"),
        (&[&files[..], &["--web", ANY_PORT]].concat(), "junk.pem\": the certificate is not X.509"),
        (&[&files[..], &acme("a@example.org")].concat(), "give one of them"),
        (&acme("nobody"), "email address"),
        (&[&acme("a@example.org")[..], &["--acme-ca", junk]].concat(), "holds no PEM certificate"),
        (&["--web", ANY_PORT, "--acme-directory", directory], "add --acme"),
    ];
    for (args, cause) in cases {
        let serve = ["serve", "--state", text(state.path()), "--listen", ANY_PORT];
        assert_fails(&[&serve, args].concat(), cause);
    }
}
