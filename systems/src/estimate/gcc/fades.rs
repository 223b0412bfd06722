//! Keeps a margin on a link whose rate keeps collapsing, as a moving radio's does.
//!
//! A fade is seen only a round trip after it began, and all that was sent meanwhile is a queue that
//! freezes the picture. Twice the rate adds little to a picture and doubles that queue. So each fade
//! lowers a limit, which rises again for as long as none comes. It binds only once the link has
//! come back and faded again, since any link may fall, have an outage or meet a download's start.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use tactus_components::{Bitrate, Time};

/// The share of the rate before a fade that is allowed after it. The next fade's queue is shorter
/// by as much, and the picture keeps its size.
const KEPT: f64 = 0.6;
/// An earlier fade may still be holding the rate down, so at least this share of its limit counts as in use.
const HELD_DOWN: f64 = 0.7;
/// Under this, a lower rate costs more in picture than it saves in queue.
const FLOOR: Bitrate = Bitrate::kbps(350);
/// Signs of a fade this close together are of the same one, since its queue takes about this long to drain.
const SAME_FADE: Duration = Duration::from_secs(1);
/// A link has come back from a fade when it sends this many times what came through it. With
/// less, it is falling in steps.
const COME_BACK: f64 = 1.5;
/// The limit rises, slowly at first. It has doubled after this long, about the time between a
/// moving radio's fades.
const DOUBLING: Duration = Duration::from_secs(20);
/// It ends after this many times that, when it is sixteen times what it was and holds nothing back.
const LIFE: f64 = 2.0;

#[derive(Debug, Default, Serialize, Deserialize)]
pub(super) struct Fades {
    /// The limit just after the last fade, and when that began.
    last: Option<(Bitrate, Time)>,
    /// The rate that came through that fade.
    depth: Bitrate,
    is_repeated: bool,
}

impl Fades {
    /// Notes a sign of a fade, that lets `depth` through, on a link that was sending `used` before it.
    pub fn note(&mut self, used: Bitrate, depth: Bitrate, now: Time) {
        let limit = self.remembered(now);
        let is_same = self.last.is_some_and(|(_, began)| now - began < SAME_FADE);
        if is_same || (self.limit(now).is_none() && used < FLOOR) {
            self.depth = self.depth.min(depth);
            return;
        }
        self.is_repeated = limit.is_some() && (self.is_repeated || used > self.depth * COME_BACK);
        self.depth = depth;
        let before = limit.map_or(used, |limit| used.max(limit * HELD_DOWN).min(limit));
        self.last = Some(((before * KEPT).max(FLOOR), now));
    }

    pub fn limit(&self, now: Time) -> Option<Bitrate> {
        self.remembered(now).filter(|_| self.is_repeated)
    }

    fn remembered(&self, now: Time) -> Option<Bitrate> {
        let (limit, seen) = self.last?;
        let age = (now - seen).div_duration_f64(DOUBLING);
        (age < LIFE).then(|| limit * (age * age).exp2())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The limit in kbit/s after fades five seconds apart, each from one rate to another.
    fn limit_after(fades: &[(u64, u64)]) -> Option<u64> {
        let (mut memory, mut now) = (Fades::default(), Time::ZERO);
        for (used, depth) in fades {
            now += Duration::from_secs(5);
            memory.note(Bitrate::kbps(*used), Bitrate::kbps(*depth), now);
        }
        assert_eq!(memory.limit(now + DOUBLING * 2), None);
        memory.limit(now).map(|limit| limit.as_bps() / 1000)
    }

    #[test]
    fn only_a_link_that_comes_back_and_fades_again_is_limited() {
        assert_eq!(limit_after(&[(2500, 0)]), None);
        assert_eq!(limit_after(&[(2500, 600), (550, 45)]), None);
        assert_eq!(limit_after(&[(2500, 600), (1500, 45)]), Some(900));
        assert_eq!(limit_after(&[(500, 0); 4]), Some(350));
    }
}
