//! `classify=headroom`: the best profile that the estimate has room for.
//!
//! Distance is not congestion, and loss only raises a profile's cost by its redundancy. A link is
//! lowered when it lacks the room, or when audio keeps a queue standing on it.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Bitrate, Class, Clock, Conditions, Direction, Estimate, Job, Lean, Parameter, Path, Profile,
    ReportedUplink, Time, Variants,
};

use super::desired_rate::{GOOD_BESIDE_VIDEO, MARGIN};
use super::table::{Row, extend};

/// A profile is taken up only when the estimate exceeds its cost by this factor.
pub const STEP_UP_MARGIN: Parameter = Parameter::new(Job::Classify, "headroom", "margin", MARGIN, 1.0..=3.0);

/// Clean reports before a step up. Each step that has to be taken back doubles them.
pub const PATIENCE: Parameter =
    Parameter::new(Job::Classify, "headroom", "patience_s", 4.0, 1.0..=MOST_PATIENCE as f64);
const MOST_PATIENCE: u32 = 32;

/// Reports in a row before a queue, a crowded picture or a lean link is believed.
const STREAK: u32 = 3;

/// How often the estimate is checked between reports. Audio that does not fit is lost meanwhile.
const CHECK_INTERVAL: Duration = Duration::from_millis(100);

/// A link that is silent for this long is down, not thin, and a lower profile would not help it.
const SILENCE: Duration = Duration::from_millis(700);

/// After a silence, the time that an estimate is given to find its way back.
const RECOVERY: Duration = Duration::from_millis(2500);

/// With this many times the next profile's cost, a step up is in no doubt and waits the least.
const CLEAR_MARGIN: f64 = 3.0;

/// Reports after which a step up has proved itself.
const PROBATION: u32 = 20;

/// Reports over which loss and the number of speakers are taken, so that neither flickers.
const RECENT: usize = 5;

/// Beside video, a profile above Good may take one part in this many. Finer sound is not worth a
/// paused picture.
const VIDEO_SHARE: f64 = 3.0;
/// One that takes more than a part in this many is given up at once.
const LEAST_VIDEO_SHARE: f64 = 2.7;

/// Where the picture could use all that it is given, one speaker may take one part in this many.
const SQUEEZED_SHARE: f64 = 10.0;

/// Video that brings the traffic to this share of the estimate is taken to want more.
const SQUEEZED_FROM: f64 = 0.6;

/// Under this, the headers that long frames save are worth more to a picture than 20 ms of delay.
const LEAN_UNDER: Bitrate = Bitrate::kbps(700);

/// The variant's parameters.
#[derive(Clone, Copy, Debug)]
struct Tuning {
    margin: f64,
    patience: u32,
}

impl Tuning {
    fn of(variants: &Variants) -> Self {
        Self { margin: variants.value(&STEP_UP_MARGIN), patience: variants.value(&PATIENCE) as u32 }
    }
}

/// One direction of a link, as it is now.
#[derive(Clone, Copy, Debug, Default)]
struct Lane {
    estimate: Bitrate,
    carried: Bitrate,
    streams: u8,
    has_video: bool,
    /// The video has lately taken most of the estimate.
    is_squeezed: bool,
    loss: f64,
    /// The standing queue, if it is this direction's.
    queue: Duration,
}

impl Lane {
    fn new(conditions: &Conditions, direction: Direction, estimate: Bitrate) -> Self {
        let ways = || conditions.newest(RECENT).map(|report| report.way(direction));
        let newest = ways().next().copied().unwrap_or_default();
        Self {
            estimate,
            carried: newest.carried,
            streams: ways().map(|way| way.audio_streams).max().unwrap_or(0),
            has_video: newest.has_video,
            is_squeezed: newest.has_video && ways().any(|way| way.carried >= estimate * SQUEEZED_FROM),
            loss: conditions.loss(direction, RECENT),
            queue: Duration::ZERO,
        }
    }

    fn cost(&self, profile: Profile) -> Bitrate {
        profile.cost(self.streams, self.loss)
    }

    /// The estimate with which `profile` also leaves video its share.
    fn comfort(&self, profile: Profile) -> Bitrate {
        let cost = self.cost(profile);
        match profile {
            _ if !self.has_video || self.streams == 0 => cost,
            Profile::Critical | Profile::Degraded => cost,
            Profile::Good => cost.max(GOOD_BESIDE_VIDEO),
            _ if self.is_squeezed => (cost * VIDEO_SHARE).max(profile.cost(1, 0.0) * SQUEEZED_SHARE),
            _ => cost * VIDEO_SHARE,
        }
    }

    /// The queue that a lower profile could shorten. There is none where video is most of the
    /// traffic, or where the estimate is ample and no loss belies it.
    fn audio_queue(&self) -> Duration {
        let ample = self.cost(Profile::Good) * VIDEO_SHARE;
        let is_mostly_video = self.has_video && self.carried > ample;
        let is_roomy = self.estimate > ample && self.loss < Row::of(Profile::Degraded).loss;
        if self.streams == 0 || is_mostly_video || is_roomy { Duration::ZERO } else { self.queue }
    }
}

/// How each direction of a link has fared lately.
#[derive(Component, Debug, Default)]
pub struct Climbs {
    up: Climb,
    down: Climb,
    /// The link is not judged before this.
    recovers: Time,
}

#[derive(Debug, Default)]
struct Climb {
    /// Clean reports in a row, and the best profile that all of them had room for.
    clean: Option<(u32, Profile)>,
    queued: u32,
    crowded: u32,
    /// Steps up that were taken back since one lasted.
    setbacks: u32,
    is_lean: bool,
    /// Reports in a row that have said otherwise.
    lean_doubts: u32,
    /// Reports since a step up that is still on probation.
    risen: Option<u32>,
}

/// Runs `classify=headroom`.
pub fn classify(
    clock: Res<Clock>,
    variants: Res<Variants>,
    mut links: Query<(
        Entity,
        &Conditions,
        &Path,
        &Estimate,
        &ReportedUplink,
        &mut Climbs,
        &mut Class,
        &mut Lean,
    )>,
) {
    let tuning = Tuning::of(&variants);
    for (link, conditions, path, estimate, uplink, mut climbs, mut class, mut lean) in &mut links {
        if !conditions.is_fresh() && !clock.is_turn_of(link, CHECK_INTERVAL) {
            continue;
        }
        if clock.now() - path.last_heard >= SILENCE {
            climbs.recovers = clock.now() + RECOVERY;
        }
        if clock.now() < climbs.recovers {
            (lean.uplink, lean.downlink) = (climbs.up.is_lean, climbs.down.is_lean);
            continue;
        }
        let mut up = Lane::new(conditions, Direction::Up, uplink.rate());
        let mut down = Lane::new(conditions, Direction::Down, estimate.rate);
        class.uplink = climbs.up.check(class.uplink, &up);
        class.downlink = climbs.down.check(class.downlink, &down);
        if conditions.is_fresh() {
            // A round trip does not say where its queue is, so the tighter direction answers for it.
            let tighter = if up.estimate <= down.estimate { &mut up } else { &mut down };
            tighter.queue = conditions.queue(path.min_rtt);
            class.uplink = climbs.up.report(class.uplink, &up, tuning);
            class.downlink = climbs.down.report(class.downlink, &down, tuning);
            (lean.uplink, lean.downlink) = (climbs.up.leans(&up), climbs.down.leans(&down));
        }
    }
}

impl Climb {
    /// Steps down to what the estimate can carry.
    fn check(&mut self, class: Profile, lane: &Lane) -> Profile {
        let parts = |profile| if lane.has_video && profile > Profile::Good { LEAST_VIDEO_SHARE } else { 1.0 };
        self.lower(class, Profile::best(|profile| lane.cost(profile) * parts(profile) <= lane.estimate))
    }

    fn report(&mut self, class: Profile, lane: &Lane, tuning: Tuning) -> Profile {
        self.risen = self.risen.map(|reports| reports + 1);
        if self.risen.take_if(|reports| *reports > PROBATION).is_some() {
            self.setbacks = 0;
        }
        let queue = lane.audio_queue();
        let comfortable =
            Profile::best(|profile| lane.comfort(profile) <= lane.estimate).max(Profile::Degraded);
        extend(&mut self.queued, queue >= Row::of(Profile::Degraded).rtt);
        extend(&mut self.crowded, comfortable < class);

        if queue >= Row::of(Profile::Critical).rtt {
            self.clean = None;
            self.lower(class, Profile::Critical)
        } else if self.queued >= STREAK {
            self.lower(class, Profile::Degraded)
        } else if self.crowded >= STREAK || (comfortable < class && comfortable < Profile::Good) {
            self.lower(class, comfortable)
        } else {
            let has_room = |profile| {
                lane.comfort(profile) * tuning.margin < lane.estimate && queue < Row::of(profile).rtt
            };
            let is_clear = Profile::best(|profile| lane.cost(profile) * CLEAR_MARGIN < lane.estimate) > class;
            let patience = tuning.patience << if is_clear { 0 } else { self.setbacks };
            self.raise(class, Profile::best(has_room), patience.min(MOST_PATIENCE))
        }
    }

    /// Whether the direction is [`Lean`], after one more report.
    fn leans(&mut self, lane: &Lane) -> bool {
        let limit = if self.is_lean { LEAN_UNDER * MARGIN } else { LEAN_UNDER };
        // A picture that is paused for lack of room does not show in the traffic.
        let is_starved = lane.has_video && lane.estimate < GOOD_BESIDE_VIDEO;
        extend(
            &mut self.lean_doubts,
            (is_starved || (lane.is_squeezed && lane.estimate < limit)) != self.is_lean,
        );
        if self.lean_doubts >= STREAK || (is_starved && !self.is_lean) {
            (self.is_lean, self.lean_doubts) = (!self.is_lean, 0);
        }
        self.is_lean
    }

    fn lower(&mut self, class: Profile, limit: Profile) -> Profile {
        if limit < class {
            self.clean = None;
            if self.risen.take().is_some() {
                self.setbacks = (self.setbacks + 1).min(MOST_PATIENCE.ilog2());
            }
        }
        class.min(limit)
    }

    fn raise(&mut self, class: Profile, offer: Profile, patience: u32) -> Profile {
        let (reports, lowest) = self.clean.take().unwrap_or((0, offer));
        let (reports, offer) = (reports + 1, lowest.min(offer));
        if offer <= class {
            class
        } else if reports < patience {
            self.clean = Some((reports, offer));
            class
        } else {
            self.risen = Some(0);
            offer
        }
    }
}

#[cfg(test)]
mod tests;
