//! Wakes the window when there is something new to show.

use std::io;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError, SyncSender};
use std::task::Wake;
use std::thread;
use std::time::Duration;

use eframe::egui::Context;

use crate::stop::Stop;

/// Pictures from many senders that fall within one screen refresh are drawn together.
const SHORTEST_GAP: Duration = Duration::from_millis(16);
/// How soon an idle window notices a signal.
const STOP_POLL: Duration = Duration::from_millis(100);

/// Asking egui for a repaint takes a lock that a hung window may hold, so a thread in between
/// does the asking and the call never waits.
pub struct Repaint(SyncSender<()>);

impl Repaint {
    pub fn start(ctx: Context, stop: Stop) -> io::Result<Arc<Self>> {
        let (sender, requests) = mpsc::sync_channel(1);
        thread::Builder::new().name("repaint".into()).spawn(move || {
            loop {
                match requests.recv_timeout(STOP_POLL) {
                    Err(RecvTimeoutError::Disconnected) => return,
                    Err(RecvTimeoutError::Timeout) if !stop.is_requested() => {}
                    _ => {
                        // With no delay at all, egui would paint twice.
                        ctx.request_repaint_after(Duration::from_micros(1));
                        thread::sleep(SHORTEST_GAP);
                    }
                }
            }
        })?;
        Ok(Arc::new(Self(sender)))
    }

    pub fn request(&self) {
        _ = self.0.try_send(());
    }
}

impl Wake for Repaint {
    fn wake(self: Arc<Self>) {
        self.request();
    }
}
