//! Sends each listener one copy of each speaker's sound, and moves them from one copy to the other.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    AudioCopy, Awake, Clock, Counters, Feature, FreshAudio, Loudness, Over, Pacer, Peer, PeerFeatures, Pick,
    Subscribers, Time,
};

use super::{enqueue, queued};

/// A listener who can tell the copies apart gets both for this long. That is time to deepen the
/// jitter buffer for longer frames, and for a second decoder to settle.
const OVERLAP: Duration = Duration::from_millis(200);

/// Any other is moved in a pause, where the cut is not heard, if one comes within this long.
const PAUSE_WAIT: Duration = Duration::from_millis(400);

/// A pause is this many decibels below the stream's recent level.
const PAUSE_DEPTH: f32 = 15.0;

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

/// Only the room's speakers have subscribers.
pub fn forward_audio(
    clock: Res<Clock>,
    awake: ResMut<Awake>,
    mut counters: ResMut<Counters>,
    mut streams: Query<(&mut FreshAudio, &mut Loudness, Option<&Subscribers>)>,
    mut subscriptions: Query<(&Over, &mut Feed)>,
    mut links: Query<(&mut Pacer, &Pick, &Peer, &PeerFeatures)>,
) {
    let (now, Awake { streams: awake, sending, .. }) = (clock.now(), awake.into_inner());
    for &stream in &*awake {
        let Ok((mut fresh, mut loudness, subscribers)) = streams.get_mut(stream) else { continue };
        let Some(&(last, _)) = fresh.packets.last() else { continue };
        for subscription in subscribers.into_iter().flat_map(Subscribers::iter) {
            let Ok((&Over(link), mut feed)) = subscriptions.get_mut(subscription) else { continue };
            let Ok((mut pacer, &pick, peer, features)) = links.get_mut(link) else { continue };
            // A relay that takes one copy has no choice to make, and must pass that one to everyone.
            let knows_copies =
                features.has(Feature::ThinAudio) && (pick == Pick::Both || *peer != Peer::Trunk);
            for (copy, packet) in &fresh.packets {
                let is_pause = f32::from(packet.level.0) < loudness.level - PAUSE_DEPTH;
                if feed.passes(*copy, pick, knows_copies, is_pause, now) {
                    let top = if knows_copies { *copy } else { AudioCopy::Only } as u8;
                    enqueue(&mut pacer.audio, queued(packet, subscription, 0, top, now), &mut counters);
                    sending.push(link);
                }
            }
        }
        fresh.has_thin_copy = last != AudioCopy::Only;
        let loudest = fresh.packets.drain(..).map(|(_, packet)| packet.level).max();
        loudness.peak = loudness.peak.max(loudest);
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
