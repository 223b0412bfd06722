//! Cameras, screens and microphones that run on a node's clock.

use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use tactus_components::{Picture, Time};

use crate::edges::device::{AudioSource, Captured, VideoSource};

/// Numbered pictures at a steady rate.
pub(in crate::lab) struct Reel<F> {
    period: Duration,
    /// Gives nothing for a picture that is to be left out.
    frame: F,
    /// The next picture's number and time.
    next: Option<(u64, Time)>,
}

impl<F: FnMut(u64) -> Option<Arc<Picture>> + Send + Sync + 'static> Reel<F> {
    pub fn boxed(period: Duration, frame: F) -> Box<dyn VideoSource> {
        Box::new(Self { period, frame, next: None })
    }
}

impl<F: FnMut(u64) -> Option<Arc<Picture>> + Send + Sync> VideoSource for Reel<F> {
    fn poll(&mut self, now: Time, _: &Waker) -> Option<Captured> {
        let (next, due) = self.next.get_or_insert((0, now));
        let mut newest = None;
        while *due <= now {
            newest = Some((*next, now - *due));
            (*next, *due) = (*next + 1, *due + self.period);
        }
        newest.and_then(|(number, age)| Some(Captured { picture: (self.frame)(number)?, age }))
    }

    fn next_due(&self) -> Option<Time> {
        self.next.map(|(_, due)| due)
    }
}

fn blank(width: u32, height: u32) -> Arc<Picture> {
    Arc::new(Picture { width, height, ..Picture::default() })
}

/// 720p at 30 pictures a second.
pub(crate) fn camera() -> Box<dyn VideoSource> {
    Reel::boxed(Duration::from_secs(1) / 30, |_| Some(blank(1280, 720)))
}

/// 1080p at 15 pictures a second, or one picture and no more.
pub(crate) fn screen(is_still: bool) -> Box<dyn VideoSource> {
    Reel::boxed(Duration::from_secs(1) / 15, move |number| {
        (number == 0 || !is_still).then(|| blank(1920, 1080))
    })
}

/// The sound model makes up its own talker, and needs only to know that there is a microphone.
pub(crate) fn microphone() -> Box<dyn AudioSource> {
    struct Modelled;

    impl AudioSource for Modelled {
        fn read(&mut self, _: Time, _: &mut Vec<f32>) {}
    }
    Box::new(Modelled)
}
