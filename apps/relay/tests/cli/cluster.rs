//! Relays around a real nats-server, with real clients.

use std::net::TcpStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use tactus_engine::{Call, CallLink, Captured, ClientOptions, Colour, Picture, TestSound, Time, VideoSource};
use tempfile::{TempDir, tempdir};

use crate::rig::{Serving, assert_fails, free_port, output, text, wait_until};

struct Nats {
    child: Child,
    port: u16,
    _store: TempDir,
}

impl Nats {
    fn start(args: &[&str]) -> Self {
        Self::start_at(free_port(), args)
    }

    fn start_at(port: u16, args: &[&str]) -> Self {
        let store = tempdir().expect("a folder");
        let mut command = Command::new("nats-server");
        command
            .args(["--addr", "127.0.0.1", "--port", &port.to_string(), "--store_dir", text(store.path())])
            .args(args);
        let child =
            command.stderr(Stdio::null()).spawn().expect("nats-server is on PATH, as ./run test sees to");
        wait_until("NATS listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
        Self { child, port, _store: store }
    }

    fn url(&self) -> String {
        format!("nats://127.0.0.1:{}", self.port)
    }
}

impl Drop for Nats {
    fn drop(&mut self) {
        self.child.kill().ok();
        self.child.wait().ok();
    }
}

/// A camera that costs next to nothing, so that a loaded machine can run several.
struct Thumbnail(Time);

impl VideoSource for Thumbnail {
    fn poll(&mut self, now: Time, _: &Waker) -> Option<Captured> {
        (now >= self.0).then(|| {
            self.0 = now + Duration::from_millis(100);
            Captured::new(Arc::new(Picture::new(64, 36, Colour::default())), Duration::ZERO)
        })
    }
}

fn join(relay: &Serving, name: &str) -> Call {
    let mut options = ClientOptions::default();
    options.name = name.to_owned();
    options.camera = Some(Box::new(Thumbnail(Time::ZERO)));
    options.microphone = Some(Box::new(TestSound::new(0)));
    Call::join(&relay.lobby, options).expect("the client starts")
}

/// Who `call` has moving pictures of.
fn seen(call: &Call) -> Vec<String> {
    let view = call.view();
    let moving =
        view.remotes.iter().filter(|remote| remote.camera.as_ref().is_some_and(|camera| camera.pictures > 0));
    let mut names: Vec<String> = moving.map(|remote| remote.name.clone()).collect();
    names.sort();
    names
}

fn assert_refuses(state: &Path, args: &[&str], cause: &str) {
    assert_fails(&[&["serve", "--listen", "127.0.0.1:0", "--state", text(state)], args].concat(), cause);
}

#[test]
fn a_room_spans_three_relays_and_outlives_one_of_them() {
    let (nats, state, other_state) = (Nats::start(&["--jetstream"]), tempdir().unwrap(), tempdir().unwrap());
    let [first, second, third] = [(); 3].map(|()| Serving::start(state.path(), &["--nats", &nats.url()]));
    let foreign = Serving::start(other_state.path(), &["--nats", &nats.url()]);
    let [a, b, c, stranger] = [(&first, "a"), (&second, "b"), (&third, "c"), (&foreign, "stranger")]
        .map(|(relay, name)| join(relay, name));
    let all_meet = || seen(&a) == ["b", "c"] && seen(&b) == ["a", "c"] && seen(&c) == ["a", "b"];
    wait_until("all three see each other", all_meet);
    wait_until("sound crosses a trunk", || {
        a.view().remotes.iter().all(|remote| !remote.audio_buffer.is_zero())
    });

    drop(third);
    wait_until("c is missed", || seen(&a) == ["b"]);
    wait_until("c is back through another relay", all_meet);
    assert!(stranger.view().remotes.is_empty());
}

#[test]
fn trunks_find_the_thread_that_has_their_room() {
    let (nats, state) = (Nats::start(&["--jetstream"]), tempdir().unwrap());
    let relays = ["2", "2", "1"]
        .map(|count| Serving::start(state.path(), &["--nats", &nats.url(), "--threads", count]));
    // These take each relay's first thread.
    let other: CallLink = output(&["invite", "other", "--state", text(state.path())]).parse().unwrap();
    let _others = relays.each_ref().map(|relay| {
        let link = other.clone().with_address(([127, 0, 0, 1], relay.lobby.port()).into());
        let call = Call::join(&link, ClientOptions::default()).unwrap();
        relay.wait_for_metric(r#"tactus_thread_rooms{thread="0"} 1"#);
        call
    });
    let [a, b, c] = [0, 1, 2].map(|relay| join(&relays[relay], ["a", "b", "c"][relay]));
    wait_until("all three see each other", || {
        seen(&a) == ["b", "c"] && seen(&b) == ["a", "c"] && seen(&c) == ["a", "b"]
    });
    relays[..2].iter().for_each(|relay| relay.wait_for_metric(r#"tactus_thread_rooms{thread="1"} 1"#));
}

#[test]
fn calls_outlast_nats_and_the_cluster_heals_when_it_is_back() {
    let (nats, state) = (Nats::start(&["--jetstream"]), tempdir().unwrap());
    let [first, second, third] = [(); 3].map(|()| Serving::start(state.path(), &["--nats", &nats.url()]));
    let (a, _b) = (join(&first, "a"), join(&second, "b"));
    wait_until("the trunk is up", || seen(&a) == ["b"]);

    let port = nats.port;
    drop(nats);
    // Longer than an announcement lasts.
    std::thread::sleep(Duration::from_secs(9));
    let (late, apart, _beside) = (join(&second, "late"), join(&third, "apart"), join(&third, "beside"));
    // The third relay still dials those that it remembers and whose random ids are higher than its own.
    wait_until("people join without NATS", || {
        seen(&late).contains(&"a".to_owned()) && seen(&apart).contains(&"beside".to_owned())
    });

    let _nats = Nats::start_at(port, &["--jetstream"]);
    wait_until("the cluster has healed", || seen(&a) == ["apart", "b", "beside", "late"]);
}

#[test]
fn a_wrong_address_or_a_server_without_jetstream_is_named() {
    let (nats, state) = (Nats::start(&[]), tempdir().unwrap());
    assert_refuses(state.path(), &["--nats", &nats.url()], "no JetStream");
    assert_refuses(
        state.path(),
        &["--nats", &format!("127.0.0.1:{}", free_port())],
        "cannot reach NATS at 127.0.0.1",
    );
    assert_refuses(state.path(), &["--nats", "http://"], "nats://HOST:PORT");
}

#[test]
fn credentials_and_tls_are_checked() {
    let (state, files) = (tempdir().unwrap(), tempdir().unwrap());
    let [certificate, key] = ["certificate.pem", "key.pem"].map(|name| files.path().join(name));
    let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    std::fs::write(&certificate, made.cert.pem()).unwrap();
    std::fs::write(&key, made.signing_key.serialize_pem()).unwrap();
    let tls = ["--tls", "--tlscert", text(&certificate), "--tlskey", text(&key)];
    let nats = Nats::start(&[&["--jetstream", "--user", "relay", "--pass", "p@ss"], &tls[..]].concat());
    let url = |password: &str| format!("tls://relay:{password}@127.0.0.1:{}", nats.port);

    assert_refuses(state.path(), &["--nats", &url("p%40ss")], "TLS with NATS");
    assert_refuses(
        state.path(),
        &["--nats", &url("wrong"), "--nats-ca", text(&certificate)],
        "refused the credentials",
    );
    let [first, second] = [(); 2]
        .map(|()| Serving::start(state.path(), &["--nats", &url("p%40ss"), "--nats-ca", text(&certificate)]));
    let (a, _b) = (join(&first, "a"), join(&second, "b"));
    wait_until("the trunk is up", || seen(&a) == ["b"]);
}
