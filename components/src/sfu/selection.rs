//! Judges each frame of scalable video (SVC) for one subscriber, by its dependency descriptor alone.
//! Choosing the target is the `allocate` job's work.
//!
//! Sets of spatial layers are bit masks here, since a layer need not build on those below it.

use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{Descriptor, FrameNumber, History, LayerId, MAX_SPATIAL, Reassembly, Templates, Time};

/// A PLI that comes within a round trip and this of a restart crossed it on the way.
const CROSSING_MARGIN: Duration = Duration::from_millis(100);

/// What a subscriber gets of one picture.
#[derive(Clone, Copy, Debug)]
struct Plan {
    base: FrameNumber,
    /// The subscriber's target when the picture began.
    target: LayerId,
    /// The layers whose decode targets are followed.
    followed: u8,
    /// The frames that are sent, or that will be when they come.
    frames: u8,
    /// Those of them that have turned out to be T1.
    t1: u8,
    /// The frames whose fate is known, so that their further packets cost one look.
    judged: u8,
    /// Its layers build on one another.
    is_stacked: bool,
}

/// On a video subscription: what the subscriber has been sent, and what it lacks.
#[derive(Component, Debug)]
pub struct Selection {
    plans: [Option<Plan>; History::PICTURES],
    /// The subscriber has viewers of its own, so it needs every layer up to its target.
    is_relay: bool,
    /// The newest picture judged.
    newest: Option<FrameNumber>,
    /// The last keyframe that was meant to go out.
    keyframe: Option<FrameNumber>,
    /// The layers that the subscriber can go on decoding.
    flowing: u8,
    /// The highest layer that is followed.
    current: u8,
    /// The newest picture's layers build on one another.
    is_stacked: bool,
    /// How many layers reached this node in the newest picture.
    offered: u8,
    /// When each layer's chain last started afresh for this subscriber.
    restarted: [Option<Time>; MAX_SPATIAL],
    /// The layers that the subscriber has said it can't decode.
    lost: u8,
    /// The layers whose T1 frames wait for a switch frame, and those whose next T0 frame was none.
    waiting_t1: u8,
    stuck_t1: u8,
}

impl Default for Selection {
    fn default() -> Self {
        Self::new(false)
    }
}

fn layers(mask: u8) -> impl DoubleEndedIterator<Item = u8> {
    (0..MAX_SPATIAL as u8).filter(move |spatial| mask >> spatial & 1 == 1)
}

fn highest(mask: u8) -> u8 {
    mask.checked_ilog2().unwrap_or(0) as u8
}

const fn bit(frame: FrameNumber) -> u8 {
    1 << frame.spatial()
}

impl Selection {
    /// `is_relay` is for a subscriber that passes the stream on.
    pub const fn new(is_relay: bool) -> Self {
        Self {
            plans: [None; History::PICTURES],
            is_relay,
            newest: None,
            keyframe: None,
            flowing: 0,
            current: 0,
            is_stacked: true,
            offered: 0,
            restarted: [None; MAX_SPATIAL],
            lost: 0,
            waiting_t1: 0,
            stuck_t1: 0,
        }
    }

    /// Whether to send a packet of this frame, and if so the top layer sent of its picture.
    ///
    /// A picture's decode target is settled at its first frame. So a new target takes effect at the
    /// next picture, and one whose chain is broken waits for a restart or a switch frame.
    pub fn judge(
        &mut self,
        descriptor: &Descriptor,
        templates: &Templates,
        target: Option<LayerId>,
        upstream: Option<&Reassembly>,
        now: Time,
    ) -> Option<u8> {
        let frame = descriptor.frame;
        let has_references = |this: &Self| templates.dependencies(descriptor).all(|it| this.includes(it));
        let mut plan = match self.plan(frame) {
            Some(plan) => *plan,
            // The subscriber came in the middle of this picture.
            None if templates.dependencies(descriptor).any(|it| it.base() == frame.base()) => return None,
            None => self.settle(descriptor, has_references(self), target, upstream, now),
        };
        if plan.judged & bit(frame) != 0 {
            return (plan.frames & bit(frame) != 0).then(|| highest(plan.frames));
        }
        plan.judged |= bit(frame);
        if self.may_join(&plan, descriptor) && has_references(self) {
            plan.followed = bit(frame) | if self.is_relay { plan.followed } else { 0 };
            (self.flowing, self.current) = (self.flowing | bit(frame), highest(plan.followed));
            self.note_restart(frame.spatial(), now);
        }
        let is_in_target =
            layers(plan.followed).any(|it| descriptor.is_in(LayerId::new(it, plan.target.temporal)));
        if is_in_target && !has_references(self) {
            self.waiting_t1 |= if descriptor.is_t0() { 0 } else { bit(frame) };
            self.withdraw(descriptor);
            return None;
        }
        plan.frames = if is_in_target { plan.frames | bit(frame) } else { plan.frames & !bit(frame) };
        if !descriptor.is_t0() {
            plan.t1 |= bit(frame);
        } else if is_in_target && self.waiting_t1 & bit(frame) != 0 {
            self.stuck_t1 |= bit(frame);
        }
        if is_in_target && descriptor.is_switch(LayerId::new(frame.spatial(), LayerId::TOP.temporal)) {
            (self.waiting_t1, self.stuck_t1) = (self.waiting_t1 & !bit(frame), self.stuck_t1 & !bit(frame));
        }
        self.plans[History::slot(frame)] = Some(plan);
        is_in_target.then(|| highest(plan.frames))
    }

    fn plan(&self, frame: FrameNumber) -> Option<&Plan> {
        self.plans[History::slot(frame)].as_ref().filter(|plan| plan.base == frame.base())
    }

    /// Whether this is a switch frame for a layer that the picture's first frame did not open, and
    /// that is nearer the target than the one followed.
    fn may_join(&self, plan: &Plan, descriptor: &Descriptor) -> bool {
        let (spatial, top) = (descriptor.frame.spatial(), highest(plan.followed));
        let is_nearer = self.is_relay || plan.followed == 0 || spatial > top || top > plan.target.spatial;
        plan.followed >> spatial & 1 == 0
            && spatial <= plan.target.spatial
            && is_nearer
            && descriptor.is_switch(LayerId::new(spatial, plan.target.temporal))
            && descriptor.previous_in_chain(spatial).is_none_or(|it| self.has_begun() && !self.includes(it))
    }

    /// A decoder can't begin at a switch frame, since only a keyframe says what the stream is.
    fn has_begun(&self) -> bool {
        self.restarted.iter().any(Option::is_some)
    }

    fn note_restart(&mut self, spatial: u8, now: Time) {
        self.restarted[usize::from(spatial)] = Some(now);
        self.lost &= !(1 << spatial);
    }

    fn settle(
        &mut self,
        first: &Descriptor,
        has_references: bool,
        target: Option<LayerId>,
        upstream: Option<&Reassembly>,
        now: Time,
    ) -> Plan {
        let (base, own) = (first.frame.base(), first.frame.spatial());
        let offered = upstream.map_or_else(|| first.coded_layers(), |it| it.offered(base));
        // A local encoder follows the target itself, and every layer that it has coded is wanted.
        let target = target.map(|target| if upstream.is_some() { target } else { LayerId::TOP });
        let builds_on_first =
            |spatial: u8| spatial > own && first.is_in(LayerId::new(spatial, LayerId::TOP.temporal));

        let (mut decodable, mut fresh) = (0u8, 0u8);
        for spatial in (0..offered).filter(|spatial| upstream.is_none_or(|it| it.is_intact(*spatial))) {
            let (is_unbroken, is_fresh) = match first.previous_in_chain(spatial) {
                Some(previous) if self.includes(previous) => (true, false),
                Some(_) => {
                    (false, has_references && self.has_begun() && first.is_switch(LayerId::new(spatial, 0)))
                }
                None => (false, spatial >= own),
            };
            if (is_unbroken || is_fresh) && (!builds_on_first(spatial) || decodable >> (spatial - 1) & 1 == 1)
            {
                decodable |= 1 << spatial;
                fresh |= u8::from(is_fresh) << spatial;
            }
        }
        let within = target.map_or(0, |target| decodable & ((2 << target.spatial) - 1));
        // A layer that is too high is kept until a lower one can take over.
        let flowing = if within == 0 && target.is_some() {
            decodable & self.flowing & 1 << self.current
        } else {
            within
        };
        let top = highest(flowing);
        let followed = if self.is_relay { flowing } else { flowing & 1 << top };
        let below = if builds_on_first(top) { (1 << top) - (1 << own) } else { 0 };

        let (judged, target) = target.map_or((u8::MAX, LayerId::BASE), |target| (0, target));
        let is_stacked = own == 0 && first.bypassed_by() == 0;
        let plan = Plan { base, target, followed, frames: followed | below, t1: 0, judged, is_stacked };
        self.plans[History::slot(base)] = Some(plan);
        if fresh & flowing & 1 == 1 {
            self.keyframe = Some(base);
        }
        layers(fresh & flowing).for_each(|spatial| self.note_restart(spatial, now));
        if self.newest.is_none_or(|newest| base.since(newest) > 0) {
            (self.newest, self.flowing, self.current, self.offered) = (Some(base), flowing, top, offered);
            self.is_stacked = is_stacked;
        }
        plan
    }

    /// Whether the subscriber can decode nothing at present.
    pub const fn is_waiting(&self) -> bool {
        self.flowing == 0
    }

    /// The highest spatial layer to keep up for `target`. It is above the target while the subscriber
    /// can decode no lower one.
    pub fn top_for(&self, target: LayerId) -> u8 {
        layers(self.flowing).next().map_or(target.spatial, |lowest| lowest.max(target.spatial))
    }

    /// Goes back to `keyframe`, so that it and what followed can be judged anew. Returns false, and
    /// does nothing, if the subscriber was sent that keyframe.
    pub fn rewind_to(&mut self, keyframe: FrameNumber) -> bool {
        let was_missed = self.keyframe != Some(keyframe);
        if was_missed {
            (self.plans, self.newest, self.keyframe) = ([None; History::PICTURES], None, Some(keyframe));
        }
        was_missed
    }

    /// Whether `frame` is still meant to go out.
    pub fn includes(&self, frame: FrameNumber) -> bool {
        self.plan(frame).is_some_and(|plan| plan.frames & bit(frame) != 0)
    }

    /// Notes that a frame which was meant to go out will not, and so neither will those built on it.
    /// A discardable one takes only its own picture along, and a required T1 frame only T1 frames.
    pub fn withdraw(&mut self, descriptor: &Descriptor) {
        let frame = descriptor.frame;
        if !self.includes(frame) {
            return;
        }
        let from_it_up = !(bit(frame) - 1);
        let built_on_it = from_it_up & !descriptor.bypassed_by();
        // Layers that do without this frame may still build on a later one of its layer, as in K-SVC's keyframe.
        let stacked = self.plans.iter().flatten().filter(|plan| plan.is_stacked);
        let next_stacked = stacked.map(|plan| plan.base.since(frame.base())).filter(|since| *since > 0).min();
        for plan in self.plans.iter_mut().flatten() {
            let taken = match plan.base.since(frame.base()) {
                0 => built_on_it,
                1.. if descriptor.is_discardable() => 0,
                since @ 1.. if descriptor.is_t0() && next_stacked.is_some_and(|it| since >= it) => from_it_up,
                1.. if descriptor.is_t0() => built_on_it,
                1.. => built_on_it & plan.t1,
                _ => 0,
            };
            (plan.frames, plan.judged) = (plan.frames & !taken, plan.judged | taken);
        }
        if descriptor.is_t0() && !descriptor.is_discardable() {
            self.flowing &= !if next_stacked.is_some() { from_it_up } else { built_on_it };
        }
    }

    /// Takes back all that was meant to go out, so that the subscriber starts again at a keyframe.
    pub fn break_off(&mut self) {
        (self.plans, self.flowing) = ([None; History::PICTURES], 0);
    }

    /// Takes in the subscriber's PLI.
    pub fn report_lost(&mut self, spatial: u8, now: Time, rtt: Duration) {
        if let Some(restarted) = self.restarted.get(usize::from(spatial))
            && restarted.is_none_or(|at| now - at > rtt + CROSSING_MARGIN)
        {
            self.lost |= 1 << spatial;
        }
    }

    /// The lowest spatial layer that must restart before the subscriber can decode `target`.
    pub fn lacking(&self, target: LayerId) -> Option<u8> {
        let top = target.spatial.min(self.offered.saturating_sub(1));
        let all = (2 << top) - 1;
        let needed = if self.is_stacked || self.is_relay || self.is_waiting() { all } else { 1 << top };
        let stuck = if target.temporal > 0 { self.stuck_t1 } else { 0 };
        layers(needed & (!self.flowing | stuck) | all & self.lost).next()
    }
}
