//! Watches the relay from outside its threads.
//!
//! Requests to the admin port read the latest report. However many there are, they cost the calls
//! nothing, and they are answered even if the schedule hangs.

use std::str::FromStr;
use std::sync::{Arc, Weak};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Context;
use tactus_engine::{Relay, Report};
use tokio::sync::watch;

const PERIOD: Duration = Duration::from_millis(250);

/// A hundred missed ticks. Every call on that thread has frozen by then.
const STALLED: Duration = Duration::from_secs(2);

/// How many links get metrics of their own.
#[derive(Clone, Copy, Default)]
pub struct LinkSlots(usize);

impl LinkSlots {
    /// Each slot is four series, and is sampled four times a second.
    const MOST: usize = 10_000;
}

impl FromStr for LinkSlots {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        let slots = text.parse().ok().filter(|slots| *slots <= Self::MOST);
        slots.map(Self).with_context(|| format!("give a number of links from 0 to {}", Self::MOST))
    }
}

#[derive(Clone)]
pub struct Monitor(watch::Receiver<Sample>);

struct Sample {
    report: Arc<Report>,
    /// When the count of ticks was last seen to grow.
    advanced: Instant,
}

impl Monitor {
    pub fn start(relay: &Arc<Relay>, LinkSlots(slots): LinkSlots) -> Self {
        let relay: Weak<Relay> = Arc::downgrade(relay);
        Self::sampling(move || relay.upgrade()?.report_with_links(slots))
    }

    fn sampling(report: impl Fn() -> Option<Report> + Send + 'static) -> Self {
        let first = Sample { report: Arc::new(report().unwrap_or_default()), advanced: Instant::now() };
        let (samples, latest) = watch::channel(first);
        thread::spawn(move || {
            while let Some(report) = report() {
                samples.send_modify(|sample| {
                    if report.ticks > sample.report.ticks {
                        sample.advanced = Instant::now();
                    }
                    sample.report = Arc::new(report);
                });
                thread::sleep(PERIOD);
            }
        });
        Self(latest)
    }

    pub fn report(&self) -> Arc<Report> {
        self.0.borrow().report.clone()
    }

    pub fn is_ticking(&self) -> bool {
        self.0.borrow().advanced.elapsed() < STALLED
    }

    /// Returns once one of the relay's threads has ended.
    pub async fn stopped(&mut self) {
        while self.0.changed().await.is_ok() {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_schedule_that_answers_but_does_not_tick_is_unhealthy() {
        let monitor = Monitor::sampling(|| Some(Report::default()));
        thread::sleep(STALLED + PERIOD);
        assert!(!monitor.is_ticking());
    }
}
