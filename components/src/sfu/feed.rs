//! Which copy of a speaker's sound a listener is sent, and how they are moved to the other.

use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{AudioCopy, Pick, Time};

/// A listener who can tell the copies apart gets both for this long. That is time to deepen the
/// jitter buffer for longer frames, and for a second decoder to settle.
const OVERLAP: Duration = Duration::from_millis(200);

/// Any other is moved in a pause, where the cut is not heard, if one comes within this long.
const PAUSE_WAIT: Duration = Duration::from_millis(400);

/// On audio subscriptions: the copy that is being sent.
#[derive(Component, Debug, Default)]
pub struct Feed {
    /// `None` until the first packet.
    is_thin: Option<bool>,
    /// Since when the other copy has been wanted.
    leaving: Option<Time>,
}

impl Feed {
    /// Whether a packet is sent. A move ends on a thin packet, because both copies end there.
    pub fn passes(
        &mut self,
        copy: AudioCopy,
        pick: Pick,
        can_overlap: bool,
        is_pause: bool,
        now: Time,
    ) -> bool {
        if copy == AudioCopy::Only || pick == Pick::Both {
            *self = Self { is_thin: Some(false), leaving: None };
            return true;
        }
        let wants_thin = pick == Pick::Thin;
        let is_thin = *self.is_thin.get_or_insert(wants_thin);
        let is_current = is_thin == (copy == AudioCopy::Thin);
        if is_thin == wants_thin {
            self.leaving = None;
            return is_current;
        }
        let waited = now - *self.leaving.get_or_insert(now);
        let is_due = if can_overlap { waited >= OVERLAP } else { is_pause || waited >= PAUSE_WAIT };
        if copy == AudioCopy::Thin && is_due {
            *self = Self { is_thin: Some(wants_thin), leaving: None };
        }
        is_current || can_overlap
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// How many times each block reaches a listener, with one pick for each three blocks.
    fn deliveries(picks: &[(bool, bool)], can_overlap: bool) -> Vec<u8> {
        let (mut feed, mut counts) = (Feed::default(), vec![0; 3 * picks.len()]);
        for block in 0..counts.len() {
            let (wants_thin, is_pause) = picks[block / 3];
            let pick = if wants_thin { Pick::Thin } else { Pick::Full };
            let now = Time::from_millis(20 * block as u64);
            counts[block] += u8::from(feed.passes(AudioCopy::Full, pick, can_overlap, is_pause, now));
            if block % 3 == 2 && feed.passes(AudioCopy::Thin, pick, can_overlap, is_pause, now) {
                counts[block - 2..=block].iter_mut().for_each(|count| *count += 1);
            }
        }
        counts
    }

    #[test]
    fn the_copies_overlap_for_a_fifth_of_a_second() {
        let picks = [[(false, false); 10], [(true, false); 10], [(false, false); 10]].concat();
        assert_eq!(deliveries(&picks, true).iter().filter(|count| **count == 2).count(), 2 * 12);
    }

    proptest! {
        #[test]
        fn however_the_pick_changes_no_block_is_missed(picks: Vec<(bool, bool)>, run in 1..10usize) {
            let picks: Vec<_> = picks.into_iter().flat_map(|pick| vec![pick; run]).collect();
            prop_assert!(deliveries(&picks, false).iter().all(|count| *count == 1));
            prop_assert!(deliveries(&picks, true).iter().all(|count| (1..=2).contains(count)));
        }
    }
}
