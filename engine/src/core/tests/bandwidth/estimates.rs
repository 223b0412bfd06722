//! The built-in estimators and probers on one link, in cases too small for a scenario of their own.

use crate::lab::{Lab, Scenario};

/// A figure of the link, the seconds that it is taken over, and its bounds.
type Bound = (&'static str, std::ops::Range<u32>, f64, f64);

/// A sender and a viewer, 50 ms from their relay, on the one link that is narrow.
struct Trial {
    link: &'static str,
    conditions: String,
    video: &'static str,
    choices: &'static [&'static str],
    seed: u64,
    /// More of the scenario.
    rest: &'static str,
}

impl Trial {
    /// The sender's uplink, which its encoder follows.
    fn up(conditions: impl Into<String>) -> Self {
        Self {
            link: "sender.up",
            conditions: conditions.into(),
            video: "camera",
            choices: &[],
            seed: 1,
            rest: "",
        }
    }

    /// The viewer's downlink, which the relay estimates.
    fn down(conditions: impl Into<String>) -> Self {
        Self { link: "viewer.down", ..Self::up(conditions) }
    }

    fn run(&self, seconds: u32, bounds: &[Bound]) -> crate::lab::Outcome {
        let Self { link, conditions, video, rest, .. } = self;
        let narrow = format!("link = {{ delay_ms = 50 }}\n{} = {{ {conditions} }}", &link["sender.".len()..]);
        let (up, down) = if *link == "sender.up" { (&*narrow, "") } else { ("", &*narrow) };
        let mut text = format!(
            "version = 1\nseconds = {seconds}\n[[participant]]\nname = 'sender'\nvideo = '{video}'\n{up}
            [[participant]]\nname = 'viewer'\nvideo = 'none'\naudio = 'none'\n{down}\n{rest}\n"
        );
        for (figure, std::ops::Range { start, end }, min, max) in bounds {
            text += &format!("[[expect]]\nfigure = '{figure}'\nlink = '{link}'\n");
            text += &format!("from = {start}\nuntil = {end}\nmin = {min}\nmax = {max}\n");
        }
        let lab =
            self.choices.iter().fold(Lab::new().seed(self.seed), |lab, it| lab.choose(it.parse().unwrap()));
        let outcome = lab.run(&Scenario::parse("trial.toml", &text).unwrap()).unwrap();
        assert_eq!(outcome.corrections(), []);
        outcome
    }

    /// Runs until the last of the bounds, and holds the link to them.
    #[track_caller]
    fn check(&self, bounds: &[Bound]) {
        let outcome = self.run(bounds.iter().map(|(_, seconds, ..)| seconds.end).max().unwrap(), bounds);
        assert!(outcome.passed(), "{} {:?}: {:#?}", self.conditions, self.choices, outcome.failures());
    }
}

/// The estimate stays from `least` to `most` kbit/s.
fn estimates(seconds: std::ops::Range<u32>, least: f64, most: f64) -> [Bound; 2] {
    ["estimate_min_kbps", "estimate_max_kbps"].map(|figure| (figure, seconds.clone(), least, most))
}

#[test]
fn an_encoder_follows_the_capacity_up_and_down_through_jitter_with_a_short_queue() {
    Trial::up("kbps = { 0 = 1000, 20 = 2500, 40 = 600, 60 = 1000 }, jitter_ms = 30").check(&[
        ("delivered_kbps", 3..20, 780.0, 1000.0),
        ("delivered_kbps", 24..40, 1700.0, 2500.0),
        ("delivered_kbps", 40..60, 490.0, 610.0),
        ("delivered_kbps", 65..80, 800.0, 1000.0),
        ("queue_p95_ms", 0..80, 5.0, 40.0),
    ]);
}

#[test]
fn random_loss_is_not_congestion() {
    for (seed, loss) in [(1, 5), (2, 20)] {
        Trial { seed, ..Trial::down(format!("kbps = 3000, loss_pct = {loss}")) }.check(&estimates(
            7..30,
            2150.0,
            3300.0,
        ));
    }
}

#[test]
fn a_policer_is_found_and_nearly_filled_whatever_its_bucket() {
    for (kbps, bucket_millis) in [(400, 40), (400, 1000), (1500, 20), (1500, 1000)] {
        // A small bucket spills between the first bursts, which show only the least that it allows.
        let at_first = if bucket_millis < 100 { 65.0 } else { 80.0 };
        Trial::up(format!("kbps = {kbps}, queue = 'policer', queue_ms = {bucket_millis}")).check(&[
            ("share_pct", 5..40, at_first, 100.0),
            ("share_pct", 45..60, 80.0, 100.0),
            ("overflow_pct", 5..40, 0.0, 2.0),
        ]);
    }
}

#[test]
fn a_policer_that_has_gone_is_forgotten() {
    Trial::down("kbps = { 0 = 600, 5 = 10000 }, queue = 'policer', queue_ms = 200")
        .check(&[estimates(3..5, 500.0, 620.0), estimates(55..60, 2150.0, 10_000.0)].concat());
}

#[test]
fn the_estimate_falls_at_once_in_a_dip_and_comes_back_within_seconds() {
    let [dip, back] = [estimates(7..20, 24.0, 85.0), estimates(23..25, 2150.0, 3100.0)];
    Trial::down("kbps = { 0 = 3000, 5 = 60, 20 = 3000 }")
        .check(&[&dip[..], &back, &[("overflow_pct", 8..20, 0.0, 0.0)]].concat());
}

#[test]
fn a_link_with_only_audio_is_measured_too() {
    for (kbps, least, most) in [(50, 30.0, 52.0), (80, 65.0, 90.0), (5000, 300.0, 1200.0)] {
        Trial { video: "none", ..Trial::up(format!("kbps = {kbps}")) }.check(&estimates(5..15, least, most));
    }
}

#[test]
fn a_link_that_tcp_joins_is_neither_given_up_nor_taken_over_and_drains_afterwards() {
    Trial { rest: "[[tcp]]\nlink = 'sender.up'\nfrom = 5\nuntil = 50", ..Trial::up("kbps = 2000") }
        .check(&[("delivered_kbps", 5..50, 600.0, 1500.0), ("queue_p95_ms", 55..65, 0.0, 45.0)]);
}

#[test]
fn clusters_find_headroom_in_seconds_and_without_them_only_the_media_does() {
    let wide = |choices| Trial { choices, ..Trial::down("kbps = 10000") };
    wide(&[]).check(&estimates(3..5, 6000.0, 10_000.0));
    wide(&["probe=clusters:headroom=1.5"]).check(&estimates(3..5, 2150.0, 5000.0));
    wide(&["probe=padding"])
        .check(&[estimates(1..4, 500.0, 800.0), estimates(35..40, 2150.0, 4500.0)].concat());
    // Sound alone shows nothing of the room, so only padding raises the estimate.
    let quiet = |choices| Trial { video: "none", ..wide(choices) };
    quiet(&["probe=off"]).check(&estimates(1..20, 500.0, 500.0));
}

#[test]
fn padding_a_full_link_loses_nothing() {
    let [least, most] = estimates(25..40, 800.0, 1300.0);
    Trial { choices: &["probe=padding"], ..Trial::down("kbps = 1000") }.check(&[
        least,
        most,
        ("overflow_pct", 0..40, 0.0, 0.0),
    ]);
}

#[test]
fn a_swap_carries_on_from_the_estimate() {
    let rest = "[[event]]\nat = 5\ndo = 'swap'\nuse = { estimate = 'cwnd-remb' }
        [[event]]\nat = 15\ndo = 'swap'\nuse = { estimate = 'gcc' }";
    Trial { rest, ..Trial::up("kbps = 1000") }.check(&estimates(2..25, 700.0, 1300.0));
}

#[test]
fn an_estimate_that_gets_no_reports_falls_to_the_floor_and_recovers() {
    let rest = "[[event]]\nat = 3\ndo = 'outage'\nlink = 'viewer'\nseconds = 5";
    Trial { rest, ..Trial::down("kbps = 3000") }
        .check(&[estimates(6..8, 24.0, 24.0), estimates(12..14, 2150.0, 3100.0)].concat());
}

#[test]
fn each_parameter_moves_its_figure_its_own_way() {
    let (rises, steady) = ("kbps = { 0 = 400, 8 = 1500 }", "kbps = 1000");
    let (estimate, queue) = ("estimate_kbps", "queue_p95_ms");
    let cases: [(_, _, [&[&str]; 2]); 7] = [
        (
            estimate,
            rises,
            [&["probe=off", "estimate=gcc:backoff=0.5"], &["probe=off", "estimate=gcc:backoff=0.9"]],
        ),
        (
            estimate,
            rises,
            [&["probe=off", "estimate=gcc:growth=0.02"], &["probe=off", "estimate=gcc:growth=0.3"]],
        ),
        (
            queue,
            steady,
            [&["probe=off", "estimate=gcc:threshold_ms=2"], &["probe=off", "estimate=gcc:threshold_ms=40"]],
        ),
        (estimate, rises, [&["estimate=cwnd-remb:half_life_s=30"], &["estimate=cwnd-remb:half_life_s=1"]]),
        (estimate, rises, [&["probe=clusters:pause_s=60"], &["probe=clusters:pause_s=0.5"]]),
        ("sent_kbps", "kbps = 10000", [&["probe=padding:calm_s=60"], &["probe=padding:calm_s=0"]]),
        (
            "sent_kbps",
            "kbps = 10000",
            [&["probe=padding:calm_s=0:extra=0.05"], &["probe=padding:calm_s=0:extra=0.5"]],
        ),
    ];
    let figures = cases.map(|(figure, link, low_and_high)| {
        low_and_high.map(|choices| {
            Trial { choices, ..Trial::up(link) }.run(20, &[]).figure(figure, "sender.up").unwrap()
        })
    });
    assert!(figures.iter().all(|[low, high]| low * 1.03 < *high && *high < low * 5.0), "{figures:?}");
}
