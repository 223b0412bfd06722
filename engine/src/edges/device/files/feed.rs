//! Plays numbered pictures in real time, on a thread of its own.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::task::Waker;
use std::thread;
use std::time::{Duration, Instant};

use tactus_components::Picture;

use super::SourceError;
use crate::edges::device::Captured;

/// Endless numbered pictures, fetched on the caller's thread.
pub(crate) trait Footage: Send + Sync {
    /// The time from one picture to the next.
    fn period(&self) -> Duration;

    fn frame(&mut self, number: u64) -> Result<Arc<Picture>, SourceError>;
}

/// The thread starts at the first poll and ends once this is dropped.
pub(super) struct Feed {
    footage: Option<Box<dyn Footage>>,
    /// A picture that equals the one before it is left out.
    pub skips_repeats: bool,
    mailbox: Arc<Mutex<Mailbox>>,
}

#[derive(Default)]
struct Mailbox {
    newest: Option<(Arc<Picture>, Instant)>,
    waker: Option<Waker>,
    rewound: Option<Instant>,
    problem: Option<String>,
}

impl Feed {
    pub fn new(footage: Box<dyn Footage>) -> Self {
        Self { footage: Some(footage), skips_repeats: false, mailbox: Arc::default() }
    }

    pub fn poll(&mut self, waker: &Waker) -> Option<Captured> {
        let mut mailbox = lock(&self.mailbox);
        mailbox.waker = Some(waker.clone());
        if let Some(footage) = self.footage.take() {
            let (shared, skips_repeats) = (Arc::downgrade(&self.mailbox), self.skips_repeats);
            let started = thread::Builder::new()
                .name("video-source".into())
                .spawn(move || play(footage, skips_repeats, &shared));
            mailbox.problem = started.err().map(|error| format!("cannot start the video source: {error}"));
        }
        mailbox.newest.take().map(|(picture, taken)| Captured { picture, age: taken.elapsed() })
    }

    pub fn rewind(&self) {
        lock(&self.mailbox).rewound = Some(Instant::now());
    }

    pub fn problem(&self) -> Option<String> {
        lock(&self.mailbox).problem.clone()
    }
}

fn play(mut footage: Box<dyn Footage>, skips_repeats: bool, mailbox: &Weak<Mutex<Mailbox>>) {
    let (mut start, period) = (Instant::now(), footage.period());
    let (mut number, mut previous) = (0, None);
    loop {
        // Fetching comes before the wait, so that a slow disk does not make pictures uneven.
        let frame = footage.frame(number);
        thread::sleep(period.mul_f64(number as f64).saturating_sub(start.elapsed()));
        let Some(mailbox) = mailbox.upgrade() else { return };
        match frame {
            Ok(picture) if skips_repeats && previous.as_ref() == Some(&picture) => {}
            Ok(picture) => {
                previous = skips_repeats.then(|| Arc::clone(&picture));
                deliver(&mailbox, picture);
            }
            Err(error) => lock(&mailbox).problem = Some(error.to_string()),
        }
        if let Some(rewound) = lock(&mailbox).rewound.take() {
            (start, number) = (rewound, 0);
        }
        number = (number + 1).max(start.elapsed().div_duration_f64(period) as u64);
    }
}

fn deliver(mailbox: &Mutex<Mailbox>, picture: Arc<Picture>) {
    let mut mailbox = lock(mailbox);
    (mailbox.newest, mailbox.problem) = (Some((picture, Instant::now())), None);
    let waker = mailbox.waker.take();
    drop(mailbox);
    if let Some(waker) = waker {
        waker.wake();
    }
}

fn lock(mailbox: &Mutex<Mailbox>) -> MutexGuard<'_, Mailbox> {
    mailbox.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use tactus_components::Colour;

    use super::*;

    /// The same picture every millisecond.
    struct Still {
        _alive: Arc<()>,
    }

    impl Footage for Still {
        fn period(&self) -> Duration {
            Duration::from_millis(1)
        }

        fn frame(&mut self, _: u64) -> Result<Arc<Picture>, SourceError> {
            Ok(Arc::new(Picture::new(2, 2, Colour::default())))
        }
    }

    fn within(limit: Duration, mut is_done: impl FnMut() -> bool) -> bool {
        let start = Instant::now();
        while start.elapsed() < limit {
            if is_done() {
                return true;
            }
            thread::sleep(Duration::from_millis(1));
        }
        false
    }

    /// Each picture's width tells its number.
    struct Counting;

    impl Footage for Counting {
        fn period(&self) -> Duration {
            Duration::from_millis(1)
        }

        fn frame(&mut self, number: u64) -> Result<Arc<Picture>, SourceError> {
            Ok(Arc::new(Picture::new(2 + 2 * number as u32, 2, Colour::default())))
        }
    }

    #[test]
    fn a_feed_that_is_rewound_goes_back() {
        let (mut feed, mut widest) = (Feed::new(Box::new(Counting)), 0);
        assert!(within(Duration::from_secs(20), || {
            if widest > 40 {
                feed.rewind();
            }
            let Some(captured) = feed.poll(Waker::noop()) else { return false };
            widest = widest.max(captured.picture.width);
            captured.picture.width < widest
        }));
    }

    #[test]
    fn a_still_camera_repeats_a_still_screen_does_not_and_both_stop_when_dropped() {
        const PATIENCE: Duration = Duration::from_secs(20);
        for (skips_repeats, wait) in [(false, PATIENCE), (true, Duration::from_millis(50))] {
            let alive = Arc::new(());
            let mut feed = Feed::new(Box::new(Still { _alive: Arc::clone(&alive) }));
            feed.skips_repeats = skips_repeats;
            assert!(within(PATIENCE, || feed.poll(Waker::noop()).is_some()));
            assert_eq!(within(wait, || feed.poll(Waker::noop()).is_some()), !skips_repeats);
            drop(feed);
            assert!(within(PATIENCE, || Arc::strong_count(&alive) == 1));
        }
    }
}
