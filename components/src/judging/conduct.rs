//! What a video stream has done lately, from its headers alone.

use std::collections::VecDeque;
use std::time::Duration;

use bevy_ecs::prelude::*;

use super::score::Evidence;
use crate::{Arrival, Bitrate, Demand, FrameNumber, Rating, Time, Verdict};

const SECOND: Duration = Duration::from_secs(1);

/// In seconds.
const WINDOW: usize = 10;

/// Keyframes are remembered for longer, so that one every few seconds makes enough intervals.
const KEYFRAME_WINDOW: Duration = Duration::from_secs(15);

/// Seconds with packets before a first verdict.
const SHORTEST_WINDOW: u32 = 5;

/// With fewer packets in the window there is no verdict. A still screen sends about ten.
const FEWEST_PACKETS: u32 = 30;

/// Seconds for which an earlier, larger budget still holds: the new one has to reach the sender,
/// and its encoder has to settle.
const GRACE: usize = 2;

/// A second is over budget when the budget lies more than 30% under the rate.
const TOLERATED_FALL: f64 = 0.7;

/// Keyframes that may be owed at once. The answers to several requests can be held in one queue.
const MOST_OWED: u32 = 4;

/// A budget that moves by this ratio may cost a keyframe, since some encoders can only start again.
const NEW_BUDGET: f64 = 1.3;

/// A frame that is this far behind the newest is a new numbering and not a late packet.
const LONGEST_REORDERING: i32 = 1024;

/// More unasked keyframes than this in the window tell nothing new.
const MOST_KEYFRAMES: usize = 512;

#[derive(Clone, Copy, Debug, Default)]
struct Second {
    packets: u32,
    /// Those of keyframes that were asked for are left out.
    bytes: usize,
    /// Only the sender says that these are resends, so they are excused only up to `bytes`.
    resent_bytes: usize,
    inter_pictures: u32,
    /// The largest budget in force.
    budget: Bitrate,
    is_over_budget: bool,
}

/// On a client's video stream, at its judge.
#[derive(Component, Clone, Debug, Default)]
pub struct Conduct {
    /// Newest first.
    seconds: VecDeque<Second>,
    current: Second,
    current_ends: Option<Time>,
    /// When each keyframe that nobody asked for began.
    keyframes: VecDeque<Time>,
    /// The newest picture, and whether it is a keyframe that was asked for.
    picture: Option<(FrameNumber, bool)>,
    active_seconds: u32,
    packets_before_keyframe: u32,
    has_keyframe: bool,
    owed: u32,
    /// Keyframe requests since the last keyframe, each with pictures since the one before.
    unanswered: u32,
    moved_since_request: bool,
    last_requests: (Option<Time>, Option<Time>),
    has_budget: bool,
    /// The demand that last excused a keyframe.
    answered: Demand,
}

impl Conduct {
    /// No budget counts as less than this, since an encoder cannot go arbitrarily low.
    pub const LOWEST_BUDGET: Bitrate = Bitrate::kbps(100);

    /// Begins a stream, which owes its first keyframe. What went before still counts.
    pub fn begin(mut self) -> Self {
        (self.picture, self.last_requests) = Default::default();
        self.owed = self.owed.max(1);
        self
    }

    /// Counts a packet.
    pub fn count(&mut self, arrival: &Arrival) {
        let Some(fragment) = &arrival.packet.fragment else { return };
        let (picture, is_key) = (fragment.descriptor.frame.base(), fragment.descriptor.restarts(0));
        if is_key {
            (self.has_keyframe, self.unanswered) = (true, 0);
        } else if !self.has_keyframe {
            self.packets_before_keyframe = self.packets_before_keyframe.saturating_add(1);
        }

        if self.picture.is_none_or(|(newest, _)| !(-LONGEST_REORDERING..=0).contains(&picture.since(newest)))
        {
            self.count_picture(picture, is_key, arrival.at);
        }
        self.current.packets += 1;
        if self.picture != Some((picture, true)) {
            let Second { bytes, resent_bytes, .. } = &mut self.current;
            *if arrival.hop.resend { resent_bytes } else { bytes } += arrival.packet.wire_size();
        }
    }

    fn count_picture(&mut self, picture: FrameNumber, is_key: bool, at: Time) {
        let was_asked = is_key && self.owed > 0;
        self.picture = Some((picture, was_asked));
        if was_asked {
            self.owed -= 1;
        } else if is_key {
            self.keyframes.truncate(MOST_KEYFRAMES - 1);
            self.keyframes.push_front(at);
        } else {
            self.current.inter_pictures += 1;
            self.moved_since_request = true;
        }
    }

    /// Notes when a keyframe and a layer refresh were last asked for. Either may bring a keyframe.
    pub fn note_requests(&mut self, keyframe: Option<Time>, refresh: Option<Time>) {
        let before = std::mem::replace(&mut self.last_requests, (keyframe, refresh));
        if before != self.last_requests {
            self.owed = (self.owed + 1).min(MOST_OWED);
        }
        if before.0 != keyframe && std::mem::take(&mut self.moved_since_request) {
            self.unanswered = self.unanswered.saturating_add(1);
        }
    }

    /// Notes what the sender has been asked for. Other layers, tiles or rates may each bring a keyframe.
    pub fn note_demand(&mut self, demand: Demand) {
        let shape = |it: &Demand| {
            let groups = it.viewers.groups();
            (it.layer, groups.len(), groups.iter().map(|group| group.height).max())
        };
        let budgets = demand.budget.zip(self.answered.budget);
        let has_moved = budgets.is_some_and(|(new, old)| new > old * NEW_BUDGET || old > new * NEW_BUDGET);
        if has_moved || shape(&demand) != shape(&self.answered) {
            (self.answered, self.owed) = (demand, self.owed.max(1));
        }
    }

    /// Notes the budget that the sender has been told, if any.
    pub fn note_budget(&mut self, budget: Option<Bitrate>) {
        self.has_budget = budget.is_some();
        let budget = budget.map_or(Bitrate::bps(u64::MAX), |budget| budget.max(Self::LOWEST_BUDGET));
        self.current.budget = self.current.budget.max(budget);
    }

    /// Moves the window on, and says whether a second has ended.
    pub fn advance(&mut self, now: Time) -> bool {
        if now < *self.current_ends.get_or_insert(now + SECOND) {
            return false;
        }
        self.current_ends = Some(now + SECOND);
        let mut ended = std::mem::take(&mut self.current);
        let budget = self.seconds.iter().take(GRACE).map(|second| second.budget).fold(ended.budget, Ord::max);
        ended.is_over_budget =
            budget < Bitrate::of(ended.bytes.max(ended.resent_bytes), SECOND) * TOLERATED_FALL;
        self.active_seconds = self.active_seconds.saturating_add((ended.packets > 0).into());
        self.seconds.truncate(WINDOW - 1);
        self.seconds.push_front(ended);
        self.keyframes.retain(|at| now - *at <= KEYFRAME_WINDOW);
        true
    }

    /// The verdict that follows the `last`, if there is enough to score.
    pub fn verdict(&self, last: Option<Verdict>, now: Time) -> Option<Verdict> {
        let evidence = self.evidence(now)?;
        let score = evidence.score();
        let rating = Rating::of(score);
        let since = last.filter(|last| last.rating() == rating).map_or(now, |last| last.since);
        Some(Verdict { score, fault: (rating != Rating::Legitimate).then(|| evidence.fault()), since })
    }

    fn evidence(&self, now: Time) -> Option<Evidence> {
        let total = |count: fn(&Second) -> u32| self.seconds.iter().map(count).sum::<u32>();
        let is_enough = self.active_seconds >= SHORTEST_WINDOW && total(|it| it.packets) >= FEWEST_PACKETS;
        is_enough.then(|| Evidence {
            keyframes: self.keyframes.iter().rev().copied().collect(),
            recent_keyframes: self.keyframes.iter().filter(|at| now - **at <= SECOND * WINDOW as u32).count(),
            inter_pictures: total(|it| it.inter_pictures),
            seconds_over_budget: total(|it| it.is_over_budget.into()),
            packets_without_keyframe: if self.has_keyframe { 0 } else { self.packets_before_keyframe },
            unanswered_requests: self.unanswered,
            has_budget: self.has_budget,
        })
    }
}
