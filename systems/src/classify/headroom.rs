//! `classify=headroom`: the best profile that the estimate has room for.
//!
//! Distance is not congestion, and loss only raises a profile's cost by its redundancy. A link is
//! lowered when it lacks the room, or when audio keeps a queue standing on it.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Bitrate, Class, Clock, Estimate, Lean, Path, Profile, Time};

use super::conditions::{Conditions, Direction};
use super::cost::{GOOD_BESIDE_VIDEO, MARGIN, audio_cost};
use super::table::{Row, STREAK, extend};
use super::uplink::ReportedUplink;

/// How often the estimate is checked between reports. Audio that does not fit is lost meanwhile.
const CHECK_INTERVAL: Duration = Duration::from_millis(100);

/// A link that is silent for this long is down, not thin, and a lower profile would not help it.
const SILENCE: Duration = Duration::from_millis(700);

/// After a silence, the time that an estimate is given to find its way back.
const RECOVERY: Duration = Duration::from_millis(2500);

/// Clean reports before a step up. Each step that has to be taken back doubles them.
const LEAST_PATIENCE: u32 = 4;
const MOST_PATIENCE: u32 = 32;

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
        let legs = || conditions.newest(RECENT).map(|report| report.leg(direction));
        let newest = legs().next().copied().unwrap_or_default();
        Self {
            estimate,
            carried: newest.carried,
            streams: legs().map(|leg| leg.audio_streams).max().unwrap_or(0),
            has_video: newest.has_video,
            is_squeezed: newest.has_video && legs().any(|leg| leg.carried >= estimate * SQUEEZED_FROM),
            loss: conditions.loss(direction, RECENT),
            queue: Duration::ZERO,
        }
    }

    fn cost(&self, profile: Profile) -> Bitrate {
        audio_cost(profile, self.streams, self.loss)
    }

    /// The estimate with which `profile` also leaves video its share.
    fn comfort(&self, profile: Profile) -> Bitrate {
        let cost = self.cost(profile);
        match profile {
            _ if !self.has_video || self.streams == 0 => cost,
            Profile::Critical | Profile::Degraded => cost,
            Profile::Good => cost.max(GOOD_BESIDE_VIDEO),
            _ if self.is_squeezed => (cost * VIDEO_SHARE).max(audio_cost(profile, 1, 0.0) * SQUEEZED_SHARE),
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

fn best(fits: impl Fn(Profile) -> bool) -> Profile {
    Profile::ALL.into_iter().rev().find(|profile| fits(*profile)).unwrap_or(Profile::Critical)
}

/// How each direction of a link has fared lately.
#[derive(Component, Debug, Default)]
pub struct Climbs {
    up: Climb,
    down: Climb,
    /// The link is not judged before this.
    recovers: Time,
}

#[derive(Debug)]
struct Climb {
    /// Clean reports in a row, and the best profile that all of them had room for.
    clean: Option<(u32, Profile)>,
    queued: u32,
    crowded: u32,
    patience: u32,
    is_lean: bool,
    /// Reports in a row that have said otherwise.
    lean_doubts: u32,
    /// Reports since a step up that is still on probation.
    risen: Option<u32>,
}

impl Default for Climb {
    fn default() -> Self {
        Self {
            clean: None,
            queued: 0,
            crowded: 0,
            patience: LEAST_PATIENCE,
            is_lean: false,
            lean_doubts: 0,
            risen: None,
        }
    }
}

pub fn classify(
    clock: Res<Clock>,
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
    for (link, conditions, path, estimate, uplink, mut climbs, mut class, mut lean) in &mut links {
        if !conditions.is_fresh && !clock.is_turn_of(link, CHECK_INTERVAL) {
            continue;
        }
        if clock.now() - path.last_heard >= SILENCE {
            climbs.recovers = clock.now() + RECOVERY;
        }
        if clock.now() < climbs.recovers {
            continue;
        }
        let mut up = Lane::new(conditions, Direction::Up, uplink.rate());
        let mut down = Lane::new(conditions, Direction::Down, estimate.rate);
        class.uplink = climbs.up.check(class.uplink, &up);
        class.downlink = climbs.down.check(class.downlink, &down);
        if conditions.is_fresh {
            // A round trip does not say where its queue is, so the tighter direction answers for it.
            let tighter = if up.estimate <= down.estimate { &mut up } else { &mut down };
            tighter.queue = conditions.queue(path.min_rtt);
            class.uplink = climbs.up.report(class.uplink, &up);
            class.downlink = climbs.down.report(class.downlink, &down);
            *lean = Lean { uplink: climbs.up.leans(&up), downlink: climbs.down.leans(&down) };
        }
    }
}

impl Climb {
    /// Steps down to what the estimate can carry.
    fn check(&mut self, class: Profile, lane: &Lane) -> Profile {
        let parts = |profile| if lane.has_video && profile > Profile::Good { LEAST_VIDEO_SHARE } else { 1.0 };
        self.lower(class, best(|profile| lane.cost(profile) * parts(profile) <= lane.estimate))
    }

    fn report(&mut self, class: Profile, lane: &Lane) -> Profile {
        self.risen = self.risen.map(|reports| reports + 1);
        if self.risen.take_if(|reports| *reports > PROBATION).is_some() {
            self.patience = LEAST_PATIENCE;
        }
        let queue = lane.audio_queue();
        let comfortable = best(|profile| lane.comfort(profile) <= lane.estimate).max(Profile::Degraded);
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
            let has_room =
                |profile| lane.comfort(profile) * MARGIN < lane.estimate && queue < Row::of(profile).rtt;
            let is_clear = best(|profile| lane.cost(profile) * CLEAR_MARGIN < lane.estimate) > class;
            self.raise(class, best(has_room), if is_clear { LEAST_PATIENCE } else { self.patience })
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
                self.patience = (self.patience * 2).min(MOST_PATIENCE);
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
mod tests {
    use Profile::{Critical, Degraded, Excellent, Good, Studio};

    use super::*;

    fn lane(kbps: u64) -> Lane {
        Lane { estimate: Bitrate::kbps(kbps), streams: 1, ..Lane::default() }
    }

    fn queued(millis: u64) -> Lane {
        Lane { queue: Duration::from_millis(millis), ..lane(200) }
    }

    /// Runs phases of (seconds, lane) and lists each change with its second.
    fn changes(phases: &[(usize, Lane)]) -> Vec<(u32, Profile)> {
        let (mut climb, mut class) = (Climb::default(), Good);
        let lanes = phases.iter().flat_map(|(seconds, lane)| std::iter::repeat_n(lane, *seconds));
        let change = |(second, lane)| {
            let checked = climb.check(class, lane);
            let before = std::mem::replace(&mut class, climb.report(checked, lane));
            (class != before).then_some((second, class))
        };
        (1..).zip(lanes).filter_map(change).collect()
    }

    #[test]
    fn a_wide_link_reaches_studio_after_four_reports() {
        assert_eq!(changes(&[(60, lane(5000))]), [(4, Studio)]);
    }

    #[test]
    fn a_step_up_needs_thirty_percent_to_spare() {
        assert_eq!(changes(&[(60, lane(132))]), []);
        assert_eq!(changes(&[(60, lane(133))]), [(4, Excellent)]);
    }

    #[test]
    fn fifty_kilobits_settle_at_critical_and_stay() {
        assert_eq!(changes(&[(5, lane(45)), (30, lane(60)), (30, lane(40))]), [(1, Critical)]);
    }

    #[test]
    fn three_speakers_need_three_times_the_room() {
        assert_eq!(changes(&[(60, Lane { streams: 3, ..lane(150) })]), [(1, Degraded)]);
    }

    #[test]
    fn loss_lowers_a_link_only_when_redundancy_does_not_fit() {
        assert_eq!(changes(&[(60, Lane { loss: 0.2, ..lane(3000) })]), [(4, Studio)]);
        assert_eq!(changes(&[(60, Lane { loss: 0.2, ..lane(100) })]), [(1, Degraded)]);
    }

    #[test]
    fn a_standing_queue_lowers_a_link_with_little_to_spare() {
        assert_eq!(changes(&[(60, queued(200))]), [(1, Critical)]);
        assert_eq!(changes(&[(60, queued(100))]), [(3, Degraded)]);
        assert_eq!(changes(&[(60, queued(60))]), []);
    }

    #[test]
    fn a_queue_on_a_roomy_link_counts_only_if_audio_overflows_it() {
        let roomy = Lane { estimate: Bitrate::kbps(1000), ..queued(300) };
        let overflowing = Lane { loss: 0.1, ..roomy };
        let busy = Lane { has_video: true, carried: Bitrate::kbps(900), ..overflowing };
        assert_eq!(changes(&[(60, roomy)]), [(4, Studio)]);
        assert_eq!(changes(&[(60, overflowing)]), [(1, Critical)]);
        assert_eq!(changes(&[(60, busy)]), [(4, Studio)]);
    }

    #[test]
    fn fine_sound_gives_way_to_video() {
        let with_video = |kbps| Lane { has_video: true, ..lane(kbps) };
        assert_eq!(changes(&[(10, with_video(1000)), (60, with_video(250))]), [(4, Studio), (11, Good)]);
    }

    #[test]
    fn a_picture_that_fills_its_link_keeps_the_sound_plain_and_on_a_thin_one_cheap() {
        let filled = |kbps| Lane { has_video: true, is_squeezed: true, ..lane(kbps) };
        let settled = [150, 300, 600, 1000, 1400, 3000].map(|kbps| changes(&[(60, filled(kbps))]).pop());
        assert_eq!(settled, [Some((1, Degraded)), None, None, None, Some((4, Excellent)), Some((4, Studio))]);

        let mut climb = Climb::default();
        let leans = [500, 500, 1000, 600, 600, 600, 800, 800, 800, 950, 950, 950];
        let leans = leans.map(|kbps| u8::from(climb.leans(&filled(kbps))));
        assert_eq!(leans, [0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 0]);
    }

    /// The seconds at which a link rises when it keeps going from 40 kbit/s to `kbps`.
    fn rises(kbps: u64) -> Vec<u32> {
        let phases = [4, 8, 40, 9].map(|seconds| [(1, lane(40)), (seconds, lane(kbps))]);
        let changes = changes(phases.as_flattened()).into_iter();
        changes.filter_map(|(second, class)| (class > Critical).then_some(second)).collect()
    }

    #[test]
    fn each_step_taken_back_doubles_the_wait_until_one_lasts() {
        assert_eq!(rises(70), [5, 14, 31, 60]);
    }

    #[test]
    fn a_link_with_plenty_of_room_is_not_kept_waiting() {
        assert_eq!(rises(500), [5, 10, 19, 60]);
    }
}
