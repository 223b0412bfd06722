//! Keeps the screen from locking and the machine from falling asleep, since nobody types in a call.
//! Locking it or suspending it by hand still works.

#[cfg(target_os = "linux")]
pub mod linux;

use std::sync::mpsc;
use std::thread;

const APPLICATION: &str = "Tactus";
const REASON: &str = "A call is in progress";

/// Lasts until it is dropped.
pub struct Awake {
    _until_dropped: mpsc::Sender<()>,
}

impl Awake {
    pub fn ask() -> Self {
        Self::hold(ask_the_system)
    }

    /// Keeps what `ask` gives on a thread, since a desktop may be slow to answer, and Windows ties the
    /// request to the thread that made it.
    pub fn hold<Granted>(ask: impl FnOnce() -> Granted + Send + 'static) -> Self {
        let (sender, dropped) = mpsc::channel();
        let hold = move || {
            let _granted = ask();
            _ = dropped.recv();
        };
        if let Err(error) = thread::Builder::new().name("awake".into()).spawn(hold) {
            tracing::warn!("the screen may lock during the call: {error}");
        }
        Self { _until_dropped: sender }
    }
}

#[cfg(target_os = "linux")]
fn ask_the_system() -> impl Sized {
    use zbus::blocking::Connection;
    linux::inhibit(Connection::session(), Connection::system())
}

#[cfg(any(target_os = "macos", windows))]
fn ask_the_system() -> impl Sized {
    let granted =
        keepawake::Builder::default().display(true).idle(true).app_name(APPLICATION).reason(REASON).create();
    granted.inspect_err(|error| tracing::warn!("the screen may lock during the call: {error}"))
}

#[cfg(not(any(target_os = "linux", target_os = "macos", windows)))]
fn ask_the_system() {}
