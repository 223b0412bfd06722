//! Whole calls, as scenarios and on the rig.

use std::fs;
use std::sync::Arc;
use std::sync::Mutex;

use bevy_ecs::prelude::*;
use tactus_components::{Counters, DropReason, Estimate, Link};

use super::compare::in_parallel;
use super::*;
use crate::core::steps::{AddSteps, Step};
use crate::{AddVariant, Bitrate};
use crate::{Choice, Forwarding, Job};

/// Each scenario runs with this many seeds, unless `TACTUS_SEEDS` gives another number. One that is
/// longer than [`LONG_SECONDS`] meets as much chance in a single run.
const SEEDS: u64 = 5;
const LONG_SECONDS: f64 = 3600.0;

/// Two people for eight seconds, the second on a lossy link. More can be put after it.
fn short_call(rest: &str) -> Scenario {
    let call = "version = 1\nseconds = 8\n[[participant]]\nname = 'ann'\n[[participant]]\nname = 'bob'
        link = { kbps = 1500, delay_ms = 30, jitter_ms = 5, loss_pct = 3 }";
    Scenario::parse("short.toml", &format!("{call}\n{rest}")).unwrap()
}

/// A line for each of `failures` that is not on record, with its very value, as a miss of this seed's.
fn unknown_misses(scenario: &str, seed: u64, failures: &[String]) -> String {
    let known = fs::read_to_string(concat!(env!("CARGO_MANIFEST_DIR"), "/src/lab/known-misses.txt")).unwrap();
    let lines = failures.iter().map(|failure| format!("{scenario}, seed {seed}: {failure}"));
    lines.filter(|line| !known.lines().any(|it| it == line)).map(|line| line + "\n").collect()
}

#[test]
fn every_scenario_meets_its_expectations() {
    let folder = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../assets/scenarios")).unwrap();
    let paths =
        folder.map(|entry| entry.unwrap().path()).filter(|it| it.extension() == Some("toml".as_ref()));
    let mut scenarios: Vec<_> = paths.map(|path| Scenario::load(path).unwrap()).collect();
    assert!(scenarios.len() > 10 && scenarios.iter().all(|scenario| !scenario.expectations.is_empty()));
    // The longest first, so that the cores finish together.
    scenarios.sort_by_key(|it| std::cmp::Reverse(it.end.as_micros() * it.people.len() as u64));
    let asked = std::env::var("TACTUS_SEEDS").ok().map(|it| it.parse().ok().filter(|seeds| *seeds > 0));
    let asked = asked.map_or(SEEDS, |seeds| seeds.expect("TACTUS_SEEDS must be a whole number above 0"));
    let seeds = |it: &Scenario| if it.end.as_secs_f64() > LONG_SECONDS { 1 } else { asked };
    let runs: Vec<_> = scenarios.iter().flat_map(|it| (1..=seeds(it)).map(move |seed| (it, seed))).collect();
    let failures = in_parallel(runs.len(), |index| {
        let (scenario, seed) = runs[index];
        let outcome = Lab::new().seed(seed).run(scenario).unwrap();
        let mut failures = outcome.failures();
        failures.extend(outcome.corrections().iter().map(|it| format!("a guard made a correction: {it:?}")));
        unknown_misses(&scenario.name(), seed, &failures)
    });
    assert!(failures.concat().is_empty(), "\n{}", failures.concat());
}

/// These files' bounds are as wide as the worst of five seeds needs. The first is held to tighter ones.
#[test]
fn the_first_seed_keeps_the_released_bounds() {
    let bounds = [
        ("loss-5", "min = 0, max = 2 }", "min = 0, max = 1 }"),
        ("loss-stays-local", "min = 85,", "min = 90,"),
        ("quality-thin", "max = 80 }", "max = 40 }"),
        ("twenty-viewers", "from = 8, min = 0, max = 1 }", "from = 8, min = 0, max = 0 }"),
        ("rfc8867-5.8", "min = 0.85,", "min = 0.9,"),
    ];
    for (name, wide, released) in bounds {
        let path = format!("{}/../assets/scenarios/{name}.toml", env!("CARGO_MANIFEST_DIR"));
        let text = fs::read_to_string(&path).unwrap();
        assert!(text.contains(wide), "{name} has no {wide}");
        let scenario = Scenario::parse(&path, &text.replace(wide, released)).unwrap();
        let failures = Lab::new().seed(1).run(&scenario).unwrap().failures();
        assert_eq!(unknown_misses(name, 1, &failures), "");
    }
}

#[test]
fn one_seed_gives_the_same_bytes_and_another_gives_other_figures() {
    let scenario =
        short_call("[[tcp]]\nlink = 'bob.up'\nfrom = 4\n[[event]]\nat = 2\ndo = 'new-address'\nwho = 'bob'");
    let [first, again, other] = [1, 1, 2].map(|seed| Lab::new().seed(seed).run(&scenario).unwrap());
    assert_eq!(first.to_json(), again.to_json());
    let sent = |outcome: &Outcome| outcome.figure("sent_kbps", "bob.up").unwrap();
    assert!(sent(&first) > 100.0);
    assert_ne!(sent(&first), sent(&other));
}

#[test]
fn swapping_mid_call_runs_one_variant_a_tick_and_loses_nothing() {
    /// Which of the two added variants ran in this tick, and in each earlier one.
    #[derive(Resource, Default)]
    struct Runs(Vec<&'static str>, Vec<Vec<&'static str>>);

    let mut rig = Rig::new(1);
    let relay = rig.relay_with(|options| {
        options.extensions.push(Arc::new(|app| {
            app.init_resource::<Runs>().on_tick(Step::Clear, |mut runs: ResMut<Runs>| {
                let this_tick = std::mem::take(&mut runs.0);
                runs.1.push(this_tick);
            });
            for name in ["one", "two"] {
                app.add_variant(Job::Estimate, name, move |mut runs: ResMut<Runs>| runs.0.push(name));
            }
        }));
    });
    let [ann, bob] = ["ann", "bob"].map(|name| rig.client(relay, name, Conditions::new(10_000, 20)));
    rig.run(8.0);
    let estimates = |rig: &mut Rig| -> Vec<(Entity, Bitrate)> {
        let world = rig.world(relay);
        let mut links = world.query_filtered::<(Entity, &Estimate), With<Link>>();
        links.iter(world).map(|(link, estimate)| (link, estimate.rate)).collect()
    };

    // These two leave the estimate alone, so it would move if the default ran beside them.
    let before = estimates(&mut rig);
    rig.world(relay).resource_mut::<Runs>().1.clear();
    for name in ["one", "two", "one"] {
        rig.swap(relay, &format!("estimate={name}"));
        rig.run(0.1);
    }
    let wanted: Vec<_> = ["one", "two", "one"].into_iter().flat_map(|name| vec![vec![name]; 5]).collect();
    assert_eq!(rig.world(relay).resource::<Runs>().1, wanted);
    assert_eq!(estimates(&mut rig), before);
    rig.swap(relay, "estimate=gcc");

    let swaps = [
        "estimate=cwnd-remb",
        "repair=rtt-gate",
        "probe=padding",
        "allocate=table",
        "estimate=gcc",
        "repair=deadline",
        "probe=clusters",
        "allocate=measured",
    ];
    let mut pictures = 0;
    for choice in swaps {
        [relay, ann, bob].into_iter().for_each(|host| rig.swap(host, choice));
        rig.run(1.0);
        let camera = rig.remote(bob, "ann").unwrap().camera.unwrap();
        assert_eq!((camera.picture.unwrap().height, camera.freezes), (720, 0), "after {choice}");
        pictures += camera.pictures as usize;
    }
    assert_eq!(pictures, 30 * swaps.len());
    for host in [relay, ann, bob] {
        let counters = rig.world(host).resource::<Counters>();
        assert_eq!((counters.dropped(DropReason::Duplicate), counters.packets_resent), (0, 0));
        // `table` knows only the fixed ladder, and another number of layers takes a keyframe each way.
        assert_eq!(counters.keyframes_sent, if host == relay { 0 } else { 3 });
    }
}

#[test]
fn a_scenario_swaps_variants_unless_the_lab_has_chosen_one() {
    let scenario = short_call("[[event]]\nat = 4\ndo = 'swap'\nwho = 'ann'\nuse = { estimate = 'slow' }");
    let lab = Lab::new().extend(|app| {
        app.add_variant(Job::Estimate, "slow", |mut links: Query<&mut Estimate>| {
            links.iter_mut().for_each(|mut estimate| estimate.rate = Bitrate::kbps(77));
        });
    });
    let least = |lab: &Lab| lab.run(&scenario).unwrap().figure("estimate_min_kbps", "ann.up").unwrap();
    assert_eq!(least(&lab), 77.0);
    assert!(least(&lab.choose(Choice::new(Job::Estimate, "gcc"))) > 300.0);

    let error = Lab::new().run(&scenario).unwrap_err().to_string();
    assert_eq!(error, r#"short.toml, line 12: estimate has no variant "slow"; choose from gcc, cwnd-remb"#);
}

#[test]
fn forwarding_on_the_tick_adds_delay() {
    let scenario =
        Scenario::parse("two.toml", "version = 1\nseconds = 5\n[[participant]]\nname = 'a'\ncount = 2")
            .unwrap();
    let [arrival, tick] = [Forwarding::Arrival, Forwarding::Tick].map(|forward| {
        Lab::new().forward(forward).run(&scenario).unwrap().figure("latency_ms", "a-1 sees a-2").unwrap()
    });
    assert!((5.0..80.0).contains(&(tick - arrival)), "{arrival} and {tick} ms");
}

#[test]
fn a_missed_bound_fails_the_run_and_says_by_how_much() {
    let outcome = Lab::new()
        .run(&short_call("[[expect]]\nfigure = 'connected_pct'\nwho = 'ann'\nfrom = 2\nmax = 50"))
        .unwrap();
    assert_eq!(outcome.failures(), ["ann: connected_pct from 2 s is 100, wanted at most 50"]);
    assert!(outcome.to_json().contains(r#""passed":false"#));
}

#[test]
fn names_stay_text_in_reports() {
    let name = r#"</text><script>"&"#;
    let text =
        format!("version = 1\nabout = '{name}'\nseconds = 2\n[[participant]]\nname = '{name}'\ncount = 2");
    let scenarios = [Scenario::parse("<script>.toml", &text).unwrap()];
    let outcome = Lab::new().run(&scenarios[0]).unwrap();
    let comparison = Lab::new().compare(&scenarios, Job::Repair, 1, |_, _| {}).unwrap();
    for page in [report(&[outcome.clone(), outcome]), comparison.report()] {
        assert!(!page.contains("<script") && page.contains("&lt;/text&gt;&lt;script&gt;&quot;&amp;"));
    }
}

#[test]
fn a_comparison_runs_every_variant_with_every_seed() {
    let steps = Mutex::new(Vec::new());
    let progress = |done, total| steps.lock().unwrap().push((done, total));
    let text = Lab::new().compare(&[short_call("")], Job::Repair, 2, progress).unwrap().to_string();
    assert_eq!(steps.into_inner().unwrap().into_iter().max(), Some((4, 4)));
    assert!(text.contains("deadline") && text.contains("rtt-gate") && text.contains(" to "), "{text}");
}

#[cfg(feature = "aom")]
#[test]
fn a_call_with_the_real_codecs_is_seen_heard_and_recorded() {
    let text = "version = 1\nseconds = 2\nmedia = 'real'\n[[participant]]\nname = 'ann'
        [[participant]]\nname = '../bob'\nvideo = 'none'\ntile = 180";
    let folder = tempfile::tempdir().unwrap();
    let outcome = Lab::new().record(folder.path()).run(&Scenario::parse("real.toml", text).unwrap()).unwrap();
    assert!(outcome.passed());
    assert!((22.0..=30.0).contains(&outcome.figure("fps", "../bob sees ann").unwrap()));
    assert!(outcome.figure("heard_pct", "../bob hears ann").unwrap() > 50.0);
    assert!(fs::metadata(folder.path().join("2-___bob/ann.ivf")).unwrap().len() > 5000);
}

#[test]
fn a_share_that_ends_by_itself_is_withdrawn_and_explained() {
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

    use crate::{Captured, Time, VideoSource};

    struct Window(Box<dyn VideoSource>, Arc<AtomicBool>);
    impl VideoSource for Window {
        fn poll(&mut self, now: Time, waker: &std::task::Waker) -> Option<Captured> {
            self.0.poll(now, waker)
        }
        fn problem(&self) -> Option<String> {
            self.has_ended().then(|| "It was closed.".into())
        }
        fn has_ended(&self) -> bool {
            self.1.load(Relaxed)
        }
    }

    let (mut rig, is_closed) = (Rig::new(1), Arc::new(AtomicBool::new(false)));
    let relay = rig.relay();
    let [ann, bob] = ["ann", "bob"].map(|name| rig.client(relay, name, Conditions::default()));
    rig.command(ann, crate::Command::Screen(Some(Box::new(Window(model::screen(true), is_closed.clone())))));
    let is_shared = |rig: &mut Rig| rig.remote(bob, "ann").is_some_and(|ann| ann.screen.is_some());
    rig.wait(2.0, is_shared);
    is_closed.store(true, Relaxed);
    rig.wait(0.5, |rig| !is_shared(rig));
    let view = rig.view(ann);
    assert_eq!((view.me.screen.is_some(), view.me.camera.is_some(), view.me.shares_ended), (false, true, 1));
    assert_eq!(view.notices, ["It was closed."]);
    assert_eq!(Arc::strong_count(&is_closed), 1, "the source is released");
}
