//! Structured logs on standard error.
//!
//! Lines are written by a thread of their own, so a reader that stalls cannot stall a call.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use serde::Deserialize;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

/// A thousand people joining at once fit. Past this, lines are dropped and counted.
const QUEUED_LINES: usize = 4096;

/// How long an exit waits for the last lines to be written.
const LAST_LINES: Duration = Duration::from_millis(500);

/// The least time between the lines of two panics.
const PANIC_PERIOD: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

/// Dropping this waits for the lines that are still queued.
pub struct Logs {
    queue: Arc<Queue>,
    written: Receiver<()>,
}

struct Queue {
    /// An empty line ends the thread.
    lines: SyncSender<Vec<u8>>,
    dropped: AtomicU64,
}

impl Logs {
    /// With no format, a terminal gets text and anything else gets JSON.
    pub fn start(format: Option<LogFormat>, level: LevelFilter) -> Self {
        let (lines, queued) = mpsc::sync_channel::<Vec<u8>>(QUEUED_LINES);
        let (finished, written) = mpsc::channel();
        let queue = Arc::new(Queue { lines, dropped: AtomicU64::new(0) });
        let shared = queue.clone();
        thread::spawn(move || {
            for line in queued.iter().take_while(|line| !line.is_empty()) {
                let _ = io::stderr().write_all(&line);
                if let lines @ 1.. = shared.dropped.swap(0, Ordering::Relaxed) {
                    tracing::warn!(lines, "log lines were dropped, since standard error is not keeping up");
                }
            }
            drop(finished);
        });

        let is_terminal = io::stderr().is_terminal();
        let layer = tracing_subscriber::fmt::layer().with_writer(queue.clone()).with_target(false);
        let layer = match format.unwrap_or(if is_terminal { LogFormat::Text } else { LogFormat::Json }) {
            LogFormat::Text => layer.with_ansi(is_terminal).boxed(),
            LogFormat::Json => layer.json().flatten_event(true).boxed(),
        };
        // Libraries trace what they send, credentials included, so only their errors are let through.
        let targets = Targets::new().with_target("tactus", level).with_default(level.min(LevelFilter::ERROR));
        // What goes wrong with NATS is reported once, by the engine.
        let targets = targets.with_target("async_nats", LevelFilter::OFF);
        tracing_subscriber::registry().with(layer).with(targets).init();
        log_panics();
        Self { queue, written }
    }
}

/// The usual hook would write to standard error from the thread that panicked, each time. A relay outlives
/// its systems' panics, so there may be many.
fn log_panics() {
    let (usual, last) = (std::panic::take_hook(), Mutex::new(None::<Instant>));
    std::panic::set_hook(Box::new(move |panic| {
        if !thread::current().name().is_some_and(|name| name.starts_with("relay")) {
            return usual(panic);
        }
        if let Ok(mut last) = last.try_lock()
            && last.is_none_or(|last| last.elapsed() >= PANIC_PERIOD)
        {
            *last = Some(Instant::now());
            let at = panic.location().map(tracing::field::display);
            tracing::error!(at, cause = ?panic.payload_as_str().unwrap_or_default(), "panicked");
        }
    }));
}

impl Drop for Logs {
    fn drop(&mut self) {
        let _ = self.queue.lines.try_send(Vec::new());
        let _ = self.written.recv_timeout(LAST_LINES);
    }
}

/// Each event is written in one piece.
impl Write for &Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self.lines.try_send(line.to_vec()).is_err() {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
