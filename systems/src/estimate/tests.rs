use std::time::Duration;

use tactus_components::Bitrate;

use super::model::{Model, Source};
use super::{cwnd_remb, gcc};
use crate::probe::{self, clusters, padding};

macro_rules! assert_within {
    ($value:expr, $range:expr) => {
        let value = $value;
        assert!($range.contains(&value), "{} is {value:?}", stringify!($value));
    };
}

#[track_caller]
fn assert_estimates(model: &Model, seconds: std::ops::Range<usize>, at_least: u64, at_most: u64) {
    let (lowest, highest) = model.estimates(seconds);
    assert!(lowest >= at_least && highest <= at_most, "the estimate went from {lowest} to {highest}");
}

#[test]
fn an_encoder_follows_the_capacity_up_and_down_with_a_short_queue() {
    for (seed, jitter) in [(1, 0), (2, 30)] {
        let mut model = Model::new(1000, seed);
        model.jitter = Duration::from_millis(jitter);
        model.join(Source::Encoder).run(20);
        for kbps in [2500, 600, 1000] {
            model.kbps = kbps;
            model.run(20);
        }
        assert_within!(model.used_kbps(0, 0..20), 820..1000);
        assert_within!(model.used_kbps(0, 24..40), 1700..2000);
        assert_within!(model.used_kbps(0, 40..60), 490..610);
        assert_within!(model.used_kbps(0, 65..80), 800..1000);
        assert_within!(model.queue_ms(0..80), 5..=40);
    }
}

#[test]
fn random_loss_is_not_congestion() {
    for (seed, loss) in [(1, 0.05), (2, 0.2), (3, 0.2)] {
        let mut model = Model::new(3000, seed);
        model.loss = loss;
        model.join(Source::Layers).run(30);
        assert_estimates(&model, 3..30, 2150, 3300);
    }
}

#[test]
fn a_policer_is_found_and_nearly_filled_whatever_its_bucket() {
    for (kbps, bucket_millis) in [(400, 20), (400, 1000), (1000, 200), (1500, 20), (1500, 1000)] {
        let mut model = Model::new(kbps, 1);
        model.bucket = Some(Duration::from_millis(bucket_millis));
        model.join(Source::Encoder).run(60);
        // A small bucket spills between the first bursts, which show only the least that it allows.
        let at_first = if bucket_millis < 100 { 65 } else { 80 };
        assert_within!(model.used_kbps(0, 5..40) as u64 * 100 / kbps, at_first..=100);
        assert_within!(model.used_kbps(0, 45..60) as u64 * 100 / kbps, 80..=100);
        assert_within!(model.overflowed(5..40), 0..80);
    }
}

#[test]
fn a_policer_that_has_gone_is_forgotten() {
    let mut model = Model::new(600, 1);
    model.bucket = Some(Duration::from_millis(200));
    model.join(Source::Layers).run(5).kbps = 10_000;
    model.run(55);
    assert_estimates(&model, 2..5, 500, 620);
    assert_estimates(&model, 55..60, 2150, 6500);
}

#[test]
fn the_estimate_falls_at_once_in_a_dip_and_comes_back_within_seconds() {
    let mut model = Model::new(3000, 1);
    model.join(Source::Layers).run(5).kbps = 60;
    model.run(15).kbps = 3000;
    model.run(5);
    assert_estimates(&model, 5..20, 30, 85);
    assert_eq!(model.overflowed(7..20), 0);
    assert_estimates(&model, 22..25, 2150, 3100);
}

#[test]
fn a_link_with_only_audio_is_measured_too() {
    for (kbps, at_least, at_most) in [(50, 30, 50), (80, 65, 90), (5000, 300, 600)] {
        let mut model = Model::new(kbps, 1);
        model.join(Source::Audio).run(15);
        assert_estimates(&model, 1..15, at_least, at_most);
    }
}

#[test]
fn flows_that_join_later_get_an_equal_share() {
    let mut model = Model::new(3500, 1);
    model.join(Source::Encoder).run(10).join(Source::Encoder).run(10).join(Source::Encoder).run(50);
    for sender in 0..3 {
        assert_within!(model.used_kbps(sender, 30..70), 750..1450);
    }
}

#[test]
fn a_link_shared_with_tcp_is_neither_given_up_nor_taken_over() {
    let mut model = Model::new(2000, 1);
    model.join(Source::Encoder).run(5).tcp = Some(4.0);
    model.run(45).tcp = None;
    model.run(15);
    assert_within!(model.used_kbps(0, 5..50), 600..1500);
    assert_within!(model.queue_ms(55..65), 0..45);
}

#[test]
fn clusters_find_headroom_in_a_second_padding_in_a_minute_and_off_never() {
    let run = |choose: fn(&mut Model), seconds| {
        let mut model = Model::new(10_000, 1);
        choose(&mut model);
        model.join(Source::Layers).run(seconds);
        model
    };
    assert_estimates(&run(|_| {}, 3), 0..3, 5000, 6500);
    let padded = run(|model| model.choose((gcc::estimate, padding::probe)), 40);
    assert_estimates(&padded, 0..9, 500, 600);
    assert_estimates(&padded, 35..40, 2150, 3000);
    assert_estimates(&run(|model| model.choose((gcc::estimate, probe::off)), 20), 0..20, 500, 600);
}

#[test]
fn probing_a_full_link_loses_nothing() {
    for (kbps, is_padded) in [(250, false), (1000, false), (1000, true)] {
        let mut model = Model::new(kbps, 1);
        if is_padded {
            model.choose((gcc::estimate, padding::probe));
        }
        model.join(Source::Layers).run(40);
        assert_eq!(model.overflowed(0..40), 0);
        assert_estimates(&model, 25..40, kbps * 8 / 10, kbps * 12 / 10);
    }
}

#[test]
fn a_swap_carries_on_from_the_estimate() {
    let mut model = Model::new(1000, 1);
    model.join(Source::Encoder).run(5).choose((cwnd_remb::estimate, clusters::probe));
    model.run(10).choose((gcc::estimate, clusters::probe));
    model.run(10);
    assert_estimates(&model, 0..25, 700, 1300);
}

#[test]
fn both_variants_stay_under_the_receivers_limit() {
    let mut model = Model::new(10_000, 1);
    model.tamper = |report, _| report.limit = Bitrate::kbps(1000);
    model.join(Source::Encoder).run(5).choose((cwnd_remb::estimate, clusters::probe));
    model.run(5);
    assert_estimates(&model, 0..10, 850, 900);
}

#[test]
fn an_estimate_that_gets_no_reports_falls_to_the_floor_and_recovers() {
    let mut model = Model::new(3000, 1);
    model.join(Source::Layers).run(3).loss = 1.0;
    model.run(10).loss = 0.0;
    model.run(6);
    assert_estimates(&model, 7..13, 24, 24);
    assert_estimates(&model, 17..19, 2150, 3100);
}

#[test]
fn absurd_reports_raise_the_rate_no_higher_than_a_perfect_link_would() {
    let lies: [fn(&mut tactus_components::Feedback, &mut fastrand::Rng); 3] = [
        |report, _| report.arrivals.fill(Some(0)),
        |report, random| report.arrivals.fill_with(|| Some(random.u32(..))),
        |report, random| report.base = report.base.plus(random.i32(-20..20)),
    ];
    for lie in lies {
        let mut model = Model::new(100_000, 1);
        model.tamper = lie;
        model.join(Source::Layers).run(20);
        assert_estimates(&model, 0..20, 24, 6500);
        assert_within!(model.used_kbps(0, 0..20), 50..2100);
    }
}
