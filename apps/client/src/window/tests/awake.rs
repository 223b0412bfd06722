//! A desktop and a logind on a D-Bus of the test's own.

use std::io::{BufRead, BufReader, Read};
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};
use std::sync::Mutex;

use zbus::blocking::connection::Builder;
use zbus::zvariant::OwnedFd;

use super::*;
use crate::window::awake::linux::inhibit;

const COOKIE: u32 = 7;

struct Bus {
    daemon: Child,
    address: String,
}

impl Bus {
    fn start(folder: &TempDir) -> Self {
        let (socket, config) = (folder.path().join("bus"), folder.path().join("bus.conf"));
        let policy = r#"<policy context="default"><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy>"#;
        fs::write(
            &config,
            format!("<busconfig><listen>unix:path={}</listen>{policy}</busconfig>", socket.display()),
        )
        .unwrap();
        let mut daemon = Command::new("dbus-daemon");
        daemon.arg("--config-file").arg(config).arg("--print-address").stdout(Stdio::piped());
        let mut daemon = daemon.spawn().expect("dbus-daemon is installed");
        let address = BufReader::new(daemon.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self { daemon, address }
    }
}

impl Drop for Bus {
    fn drop(&mut self) {
        _ = self.daemon.kill();
        _ = self.daemon.wait();
    }
}

struct ScreenSaver(Arc<Mutex<Vec<String>>>);

#[zbus::interface(name = "org.freedesktop.ScreenSaver")]
impl ScreenSaver {
    fn inhibit(&self, application: &str, reason: &str) -> u32 {
        self.0.lock().unwrap().push(format!("{application}: {reason}"));
        COOKIE
    }

    fn un_inhibit(&self, cookie: u32) {
        self.0.lock().unwrap().push(format!("released {cookie}"));
    }
}

/// Each lock's kind, and the end of it that closes when the lock is let go.
struct Logind(Arc<Mutex<Vec<(String, UnixStream)>>>);

#[zbus::interface(name = "org.freedesktop.login1.Manager")]
impl Logind {
    fn inhibit(&self, what: &str, who: &str, why: &str, mode: &str) -> OwnedFd {
        let (kept, given) = UnixStream::pair().unwrap();
        kept.set_nonblocking(true).unwrap();
        self.0.lock().unwrap().push((format!("{mode} {what} for {who}: {why}"), kept));
        std::os::fd::OwnedFd::from(given).into()
    }
}

#[test]
fn the_screen_and_the_machine_stay_awake_for_as_long_as_the_call_lasts() {
    let mut user = User::new();
    let bus = Bus::start(&user.folder);
    let (requests, locks) = (Arc::default(), Arc::default());
    let _services = Builder::address(&*bus.address)
        .and_then(|it| it.serve_at("/org/freedesktop/ScreenSaver", ScreenSaver(Arc::clone(&requests))))
        .and_then(|it| it.serve_at("/org/freedesktop/login1", Logind(Arc::clone(&locks))))
        .and_then(|it| it.name("org.freedesktop.ScreenSaver")?.name("org.freedesktop.login1")?.build())
        .unwrap();
    let address = bus.address.clone();
    user.window.stay_awake = Box::new(move || {
        let connect = || Builder::address(&*address)?.build();
        let (session, system) = (connect(), connect());
        Awake::hold(|| inhibit(session, system))
    });
    let held = || -> Vec<String> {
        let locks = locks.lock().unwrap();
        let open = locks.iter().filter(|(_, end)| (&*end).read(&mut [0]).is_err());
        open.map(|(lock, _)| lock.clone()).collect()
    };

    user.settle();
    assert!(requests.lock().unwrap().is_empty());
    user.click("New call");
    user.until(|_| held() == ["block idle for Tactus: A call is in progress"]);
    user.sees("Leave");
    assert_eq!(*requests.lock().unwrap(), ["Tactus: A call is in progress"]);
    user.click("Leave");
    user.until(|_| held().is_empty() && requests.lock().unwrap().len() == 2);
    assert_eq!(requests.lock().unwrap()[1], format!("released {COOKIE}"));
}
