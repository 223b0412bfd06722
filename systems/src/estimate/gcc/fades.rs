//! Keeps a margin on a link whose rate keeps collapsing, as a moving radio's does.
//!
//! A fade is seen only a round trip after it began, and all that was sent meanwhile is a queue that
//! freezes the picture. Twice the rate adds little to a picture and doubles that queue. So each fade
//! lowers a limit, which rises again for as long as none comes.

use std::time::Duration;

use tactus_components::{Bitrate, Time};

/// The share of the rate before a fade that is allowed after it.
const KEPT: f64 = 0.6;
/// An earlier fade may still be holding the rate down, so at least this share of its limit counts as in use.
const HELD_DOWN: f64 = 0.7;
/// Under this, a lower rate costs more in picture than it saves in queue.
const FLOOR: Bitrate = Bitrate::kbps(350);
/// Signs of a fade this close together are of the same one.
const SAME_FADE: Duration = Duration::from_secs(1);
/// The limit rises, slowly at first. It has doubled after this long, and ends after twice that.
const DOUBLING: Duration = Duration::from_secs(20);

#[derive(Debug, Default)]
pub(super) struct Fades {
    /// The limit just after the last fade, and when that was last seen.
    last: Option<(Bitrate, Time)>,
}

impl Fades {
    /// Notes a sign of a fade, on a link that was sending `used` before it.
    pub fn note(&mut self, used: Bitrate, now: Time) {
        let limit = self.limit(now);
        if self.last.is_some_and(|(_, began)| now - began < SAME_FADE) || (limit.is_none() && used < FLOOR) {
            return;
        }
        let before = limit.map_or(used, |limit| used.max(limit * HELD_DOWN).min(limit));
        self.last = Some(((before * KEPT).max(FLOOR), now));
    }

    pub fn limit(&self, now: Time) -> Option<Bitrate> {
        let (limit, seen) = self.last?;
        let age = (now - seen).div_duration_f64(DOUBLING);
        (age < 2.0).then(|| limit * (age * age).exp2())
    }
}
