//! The real `tactus` binary, in separate processes on loopback.
#![allow(clippy::unwrap_used)]

mod bad_input;
mod calls;

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

/// Generous, since it is only reached when a test fails.
const PATIENCE: Duration = Duration::from_secs(60);

/// A process that does not outlive a failed test.
struct Tactus(Option<Child>);

impl Tactus {
    /// Runs in `folder`, with no display.
    fn start(folder: &Path, args: &[&str]) -> Self {
        let mut command = Command::new(env!("CARGO_BIN_EXE_tactus"));
        for key in ["DISPLAY", "WAYLAND_DISPLAY", "WAYLAND_SOCKET", "TACTUS_LOG"] {
            command.env_remove(key);
        }
        // On macOS and Windows, this is what says that there is none.
        command.env("SSH_CONNECTION", "test");
        command.current_dir(folder).args(args).stdout(Stdio::piped()).stderr(Stdio::piped());
        Self(Some(command.spawn().unwrap()))
    }

    /// Hosts and reads the link. Standard output is then closed, as `| head -1` would close it.
    fn host(folder: &Path, args: &[&str]) -> (Self, String) {
        let mut host = Self::start(folder, &[&["host", "--listen", "127.0.0.1:0"], args].concat());
        let mut link = String::new();
        BufReader::new(host.child().stdout.take().unwrap()).read_line(&mut link).unwrap();
        assert!(link.starts_with("tactus://127.0.0.1:"), "{link:?} {:?}", host.finish());
        (host, link.trim().to_owned())
    }

    fn child(&mut self) -> &mut Child {
        self.0.as_mut().unwrap()
    }

    #[cfg(unix)]
    fn signal(&mut self, name: &str) {
        let script = format!("kill -{name} {}", self.child().id());
        assert!(Command::new("sh").args(["-c", &script]).status().unwrap().success());
    }

    fn finish(mut self) -> Output {
        until(|| self.child().try_wait().unwrap());
        self.0.take().unwrap().wait_with_output().unwrap()
    }
}

impl Drop for Tactus {
    fn drop(&mut self) {
        if let Some(child) = &mut self.0 {
            _ = child.kill();
            _ = child.wait();
        }
    }
}

#[track_caller]
fn until<T>(mut attempt: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = attempt() {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting");
        std::thread::sleep(Duration::from_millis(50));
    }
}

/// Waits until the newest line of a statistics file satisfies `is_met`.
#[track_caller]
fn stats_line(path: &Path, is_met: impl Fn(&Value) -> bool) -> Value {
    until(|| serde_json::from_str(fs::read_to_string(path).ok()?.lines().last()?).ok().filter(&is_met))
}
