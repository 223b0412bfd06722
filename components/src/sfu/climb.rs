//! Goes down a fixed ladder of layers at once, and up only on room that lasts.

use std::time::Duration;

use crate::{LayerId, Time};

/// A higher layer needs this much more than it costs, so that an estimate's usual swing does not
/// take it away again.
const CLIMB_MARGIN: f64 = 1.2;

/// With this much more there is no doubt about it, whatever happened before.
const CLEAR_MARGIN: f64 = 1.7;

/// How long the room for a higher layer must last.
const SUSTAIN: Duration = Duration::from_millis(600);

/// A new subscription takes what there is at once, so that a call is at its best from the start.
const FRESH_SPAN: Duration = Duration::from_secs(3);

/// After a size is lost within `HELD_LONG` of being gained, the wait for the next try grows.
const FIRST_PENALTY: Duration = Duration::from_secs(20);
const LONGEST_PENALTY: Duration = Duration::from_secs(180);
const HELD_LONG: Duration = Duration::from_secs(60);

/// One subscription's record of going up and down.
#[derive(Clone, Copy, Debug, Default)]
pub struct Climb {
    began: Option<Time>,
    /// Since when there has been room for a higher layer.
    room_since: Option<Time>,
    grew: Option<Time>,
    paused: Option<Time>,
    /// The spatial layer that was last lost, when, and how long it is barred for.
    barred: Option<(u8, Time, Duration)>,
}

impl Climb {
    /// How many times its cost a higher `layer` needs.
    pub fn margin(&self, layer: LayerId, now: Time) -> f64 {
        let is_barred =
            self.barred.is_some_and(|(spatial, at, span)| layer.spatial >= spatial && now - at < span);
        if is_barred { CLEAR_MARGIN } else { CLIMB_MARGIN }
    }

    /// The layer to have now, when there is room for `affordable`.
    pub fn step(
        &mut self,
        current: Option<LayerId>,
        affordable: Option<LayerId>,
        now: Time,
    ) -> Option<LayerId> {
        let is_fresh = now - *self.began.get_or_insert(now) < FRESH_SPAN;
        if affordable > current && !is_fresh && now - *self.room_since.get_or_insert(now) < SUSTAIN {
            return current;
        }
        self.room_since = None;

        let (from, to) = (current.map(|it| it.spatial), affordable.map(|it| it.spatial));
        // Each return from a pause costs everyone a keyframe, but one pause may be a passing outage.
        let is_excused = to.is_none()
            && from.is_some()
            && self.paused.replace(now).is_none_or(|last| now - last >= HELD_LONG);
        if to > from {
            self.grew = Some(now);
        } else if let Some(from) = from.filter(|_| to < from && !is_excused) {
            let was_brief = self.grew.is_some_and(|grew| now - grew < HELD_LONG);
            let span = self
                .barred
                .filter(|_| was_brief)
                .map_or(FIRST_PENALTY, |(.., span)| (span * 6).min(LONGEST_PENALTY));
            self.barred = Some((from, now, span));
        }
        affordable
    }
}
