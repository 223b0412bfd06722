//! Logs what happens in a call, writes its statistics and times it, on a thread of its own so
//! that a hung window holds up none of it.

mod meeting;

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use tactus_engine::{Call, Connection, Grant, View};
use tracing::{info, warn};

use crate::reach::Announcer;
use crate::stats::StatsFile;
use crate::stop::Stop;
use crate::terminal::{plain, say};

/// How often the call is looked at. It divides a second, so that statistics fall on the second.
const PERIOD: Duration = Duration::from_millis(100);

/// Runs until it is dropped.
pub struct Journal(Option<(mpsc::Sender<()>, JoinHandle<()>)>);

pub struct Duties {
    pub announcer: Announcer,
    pub stats: Option<StatsFile>,
    /// When to request `stop`.
    pub seconds: Option<Duration>,
    pub stop: Stop,
    /// Whether to log who comes and goes.
    pub narrate: bool,
}

impl Journal {
    pub fn start(call: Arc<Call>, duties: Duties) -> io::Result<Self> {
        let (keep_alive, dropped) = mpsc::channel();
        let thread =
            thread::Builder::new().name("journal".into()).spawn(move || keep(&call, duties, &dropped))?;
        Ok(Self(Some((keep_alive, thread))))
    }
}

impl Drop for Journal {
    fn drop(&mut self) {
        if let Some((keep_alive, thread)) = self.0.take() {
            drop(keep_alive);
            _ = thread.join();
        }
    }
}

fn keep(call: &Call, mut duties: Duties, dropped: &mpsc::Receiver<()>) {
    let start = Instant::now();
    let until_next =
        || PERIOD - Duration::from_nanos((start.elapsed().as_nanos() % PERIOD.as_nanos()) as u64);
    let mut told = Arc::new(View::default());
    let mut roster = Arc::clone(&told);
    let mut written = 0;
    let mut owes_link = call.link().grant().is_some_and(Grant::moderates);
    while dropped.recv_timeout(until_next()) == Err(RecvTimeoutError::Timeout) {
        let (elapsed, view) = (start.elapsed(), call.view());
        if elapsed.as_secs() > written {
            written = elapsed.as_secs();
            if let Some(Err(error)) = duties.stats.as_mut().map(|stats| stats.write(elapsed, &view)) {
                warn!("cannot write statistics any more: {error}");
                duties.stats = None;
            }
        }
        if let Some(reach) = call.reach() {
            duties.announcer.update(reach);
        }
        // Nothing is said before the call is joined, so that a failure to join is the only line.
        if matches!(view.connection, Connection::Connected | Connection::Reconnecting) {
            if duties.narrate {
                narrate_connection(&told, &view);
                // Nobody is known while reconnecting, which is not to say that they left.
                if view.connection == Connection::Connected {
                    narrate_roster(&roster, &view);
                    meeting::narrate(&roster, &view);
                    roster = Arc::clone(&view);
                }
            }
            if let Some(link) = view.invitation.as_ref().filter(|_| owes_link) {
                info!("send guests this link, and keep the one that you joined with to yourself");
                say(link);
                owes_link = false;
            }
            for notice in view.notices.iter().filter(|notice| !told.notices.contains(notice)) {
                warn!("{}", plain(notice));
            }
            told = view;
        }
        if duties.seconds.is_some_and(|seconds| elapsed >= seconds) {
            duties.stop.request();
        }
    }
}

fn narrate_connection(before: &View, now: &View) {
    match (&before.connection, &now.connection) {
        (before, now) if before == now => {}
        (_, Connection::Reconnecting) => warn!("the connection was lost; reconnecting"),
        (Connection::Reconnecting, _) => info!("reconnected"),
        _ if now.encrypted => info!("in the call, encrypted end to end"),
        _ => info!("in the call, not encrypted end to end: the link has no #secret"),
    }
}

fn narrate_roster(before: &View, now: &View) {
    for remote in &now.remotes {
        let known = before.remotes.iter().find(|known| known.id == remote.id);
        if known.is_none() {
            info!("{} joined", plain(&remote.name));
        }
        if remote.wrong_secret && !known.is_some_and(|known| known.wrong_secret) {
            warn!("{} has a different secret and is not played; use the same link", plain(&remote.name));
        }
    }
    for gone in before.remotes.iter().filter(|known| now.remotes.iter().all(|remote| remote.id != known.id)) {
        info!("{} left", plain(&gone.name));
    }
}
