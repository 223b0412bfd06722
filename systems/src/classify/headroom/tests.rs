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
        let before =
            std::mem::replace(&mut class, climb.report(checked, lane, Tuning::of(&Variants::default())));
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
