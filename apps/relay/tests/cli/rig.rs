//! Runs the real binary on loopback.
#![allow(clippy::unwrap_used)]

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, ChildStderr, Command, Stdio};
use std::time::{Duration, Instant};

use tactus_engine::CallLink;

/// Long enough for a loaded machine. Nothing waits for this unless it is about to fail.
pub const PATIENCE: Duration = Duration::from_secs(30);

pub fn command(args: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_tactus-relay"));
    command.args(args).env_remove("TACTUS_ADMIN_TOKEN").env_remove("TACTUS_STATE");
    command
}

/// The standard output of a command that succeeds.
pub fn output(args: &[&str]) -> String {
    let output = command(args).output().unwrap();
    assert!(output.status.success(), "{args:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// Asserts that a command fails with one line, which mentions `cause`.
#[track_caller]
pub fn assert_fails(args: &[&str], cause: &str) {
    let output = command(args).output().unwrap();
    let error = String::from_utf8(output.stderr).unwrap();
    assert!(!output.status.success() && output.stdout.is_empty(), "{args:?} did not fail");
    assert!(error.lines().count() == 1 && error.contains(cause), "{args:?}: {error}");
}

pub fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

#[track_caller]
pub fn wait_until(what: &str, mut is_done: impl FnMut() -> bool) {
    let start = Instant::now();
    while !is_done() {
        assert!(start.elapsed() < PATIENCE, "waited in vain until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

pub struct Serving {
    pub child: Child,
    /// What it logged before it opened the admin port.
    pub first_logs: Vec<serde_json::Value>,
    pub logs: BufReader<ChildStderr>,
    pub lobby: CallLink,
    pub admin: String,
}

impl Serving {
    pub fn start(state: &Path, args: &[&str]) -> Self {
        Self::start_at("127.0.0.1:0", state, args)
    }

    pub fn start_at(listen: &str, state: &Path, args: &[&str]) -> Self {
        let mut command = command(&["serve", "--listen", listen, "--admin", "0", "--state", text(state)]);
        Self::spawn(command.args(args))
    }

    /// The command must open an admin port.
    pub fn spawn(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut logs = BufReader::new(child.stderr.take().unwrap());
        let mut first_logs = Vec::new();
        let admin = loop {
            let line = (&mut logs).lines().next().unwrap().unwrap();
            let event: serde_json::Value = serde_json::from_str(&line).expect(&line);
            if event["message"] == "admin port open" {
                break event["address"].as_str().unwrap().to_owned();
            }
            first_logs.push(event);
        };
        let lobby = BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap();
        Self { child, first_logs, logs, lobby: lobby.parse().unwrap(), admin }
    }

    /// The whole reply to a request.
    pub fn http(&self, request: &str) -> String {
        let mut stream = TcpStream::connect(&self.admin).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).unwrap();
        reply
    }

    pub fn get(&self, path: &str) -> String {
        let reply = self.http(&format!("GET {path} HTTP/1.0\r\n\r\n"));
        assert!(reply.starts_with("HTTP/1.0 200"), "{reply}");
        reply.split_once("\r\n\r\n").unwrap().1.to_owned()
    }

    #[track_caller]
    pub fn wait_for_metric(&self, sample: &str) {
        wait_until(sample, || self.get("/metrics").lines().any(|line| line == sample));
    }
}

impl Drop for Serving {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
