use super::*;

fn plan(height: u32, kbps: u64) -> LayerPlan {
    let layer = LayerSpec::new(height * 16 / 9, height, Bitrate::kbps(kbps));
    let top = Some(LayerId::new(0, 1));
    let mut plan = LayerPlan::default();
    (plan.layers, plan.top, plan.is_flat, plan.is_fitted) = ([layer].into_iter().collect(), top, true, true);
    plan
}

#[test]
fn the_frame_rate_comes_back_after_pictures_that_were_far_too_large() {
    let plan = plan(720, 1200);
    let mut shooting = Shooting::new(MediaKind::Camera, true, Time::ZERO);
    let is_coded = |number: &u64| {
        let now = Time::from_micros(number * 33_333);
        let Some(order) = shooting.next(&plan, true, None, now) else { return false };
        let hardness = if *number < 150 { 8.0 } else { 1.0 };
        let bytes = (hardness * 150_000.0 / order.shot.frame_rate) as usize;
        shooting.record(&[Coded { bytes, quantizer: Some(100), detail: 0.0 }], None, Duration::ZERO, now);
        true
    };
    let coded: Vec<u64> = (0..300).filter(is_coded).collect();
    assert!((17..=21).contains(&coded.partition_point(|number| *number < 150)));
    assert!((140..=150).contains(&coded.iter().filter(|number| **number >= 150).count()));
}

#[test]
fn a_slower_camera_keeps_a_size_that_a_faster_one_leaves_no_time_for() {
    let max_pixels = |interval_ms: u64| {
        let (mut shooting, mut busy_until) = (Shooting::new(MediaKind::Camera, true, Time::ZERO), Time::ZERO);
        let (took, coded) =
            (Duration::from_millis(45), Coded { bytes: 5000, quantizer: Some(100), detail: 0.0 });
        for now in (0..200).map(|number| Time::from_millis(number * interval_ms)) {
            shooting.note_capture(now);
            if now >= busy_until && shooting.next(&plan(1080, 4000), true, None, now).is_some() {
                busy_until = now + took;
                shooting.record(&[coded], None, took, busy_until);
            }
        }
        shooting.status().max_pixels
    };
    assert_eq!(max_pixels(66), u64::MAX);
    assert!((1280 * 720..1920 * 1080).contains(&max_pixels(33)));
}

#[test]
fn a_fall_in_the_rate_leaves_no_picture_out() {
    let mut shooting = Shooting::new(MediaKind::Camera, true, Time::ZERO);
    for number in 0..60 {
        let (kbps, now) = (if number < 30 { 2400 } else { 120 }, Time::from_micros(number * 33_333));
        assert!(shooting.next(&plan(720, kbps), true, None, now).is_some(), "picture {number}");
        let coded = Coded { bytes: kbps as usize * 125 / 30, quantizer: Some(100), detail: 0.0 };
        shooting.record(&[coded], None, Duration::ZERO, now);
    }
}

#[test]
fn an_encoder_without_layers_changes_size_once_a_second_at_most() {
    let mut shooting = Shooting::new(MediaKind::Camera, false, Time::ZERO);
    let order = |number: u64| {
        let plan = plan([720, 90, 360][number as usize / 2 % 3], 1000);
        shooting.next(&plan, true, None, Time::from_millis(number * 40)).unwrap()
    };
    let orders: Vec<Order> = (0..100).map(order).collect();
    let changes: Vec<usize> = (1..100).filter(|it| orders[*it].layers != orders[it - 1].layers).collect();
    assert!(
        changes.len() >= 2 && changes.windows(2).all(|it| (25..30).contains(&(it[1] - it[0]))),
        "{changes:?}"
    );
}

#[test]
fn a_screen_whose_page_cannot_be_sent_is_smaller_until_there_is_room() {
    let mut shooting = Shooting::new(MediaKind::Screen, true, Time::ZERO);
    let most_pixels = [(150, 0), (120, 10), (120, 20), (300, 30)].map(|(kbps, second)| {
        let (now, bytes) = (Time::from_millis(second * 1000), if second < 20 { 68_000 } else { 100 });
        shooting.next(&plan(1080, kbps), true, Some(0), now).unwrap();
        shooting.record(&[Coded { bytes, quantizer: Some(160), detail: 0.0 }], Some(0), Duration::ZERO, now);
        shooting.status().max_pixels
    });
    assert_eq!(most_pixels, [u64::MAX, 1920 * 540, 1920 * 540, u64::MAX]);
}
