//! A call over a known link is imported from either end, and what comes out is held against what went in.

use super::*;
use crate::edges::emulator::wire::Discipline;
use crate::lab::compare::in_parallel;
use crate::lab::scenario::Action;

/// The sender's uplink as she captured it, and the viewer's downlink as he did. Each is given with the call
/// that it was captured in, and its own name for the link.
fn imported(seconds: u32, link: &str) -> Vec<(Outcome, Scenario, &'static str)> {
    in_parallel(2, |end| {
        let (way, file) = [("up", "1-ann.capture"), ("down", "2-bob.capture")][end];
        let mut links = [String::new(), String::new()];
        links[end] = format!("link.delay_ms = 40\n{way} = {{ {link} }}");
        let [up, down] = links;
        let (outcome, folder) = captured(&scenario(&format!(
            "seconds = {seconds}\n[[participant]]\nname = 'ann'\ntile = 0\n{up}
            [[participant]]\nname = 'bob'\nvideo = 'none'\naudio = 'none'\n{down}"
        )));
        let written =
            Capture::load(folder.path().join(file)).unwrap().import(folder.path().join("call.toml"));
        (outcome, Scenario::load(&written.unwrap()[0]).unwrap(), way)
    })
}

fn conditions(scenario: &Scenario, way: &str) -> Conditions {
    scenario.links.iter().find(|link| link.name == format!("client.{way}")).unwrap().conditions
}

#[track_caller]
fn assert_near(found: f64, wanted: f64, share: f64, what: &str) {
    assert!((found - wanted).abs() <= share * wanted, "{what} is {found}, and was {wanted}");
}

#[test]
fn a_link_that_narrows_does_so_again_at_the_same_time() {
    for (real, scenario, way) in imported(14, "kbps = { 0 = 900, 8 = 300 }") {
        let changes = scenario.events.iter().filter_map(|event| match event.action {
            Action::Set(_, _, kbps) => Some((event.at.as_secs_f64(), kbps)),
            _ => None,
        });
        let [(at, kbps)] = changes.collect::<Vec<_>>()[..] else { panic!("{way}: {:?}", scenario.events) };
        assert_near(conditions(&scenario, way).capacity.as_bps() as f64, 900e3, 0.1, way);
        assert_near(at, 8.0, 0.04, way);
        assert_near(kbps, 300.0, 0.1, way);
        let was = real.figure("delivered_kbps", if way == "up" { "ann.up" } else { "bob.down" });
        let is = Lab::new().run(&scenario).unwrap().figure("delivered_kbps", &format!("client.{way}"));
        assert_near(is.unwrap(), was.unwrap(), 0.15, way);
    }
}

#[test]
fn bursts_of_loss_are_found_with_the_rate_and_the_delay() {
    for (_, scenario, way) in imported(20, "kbps = 700, loss_pct = 8, burst = 3") {
        let found = conditions(&scenario, way);
        assert_near(found.capacity.as_bps() as f64, 700e3, 0.15, way);
        assert_near(found.delay.as_secs_f64(), 0.04, 0.1, way);
        assert_near(found.loss, 0.08, 0.4, way);
        assert_near(found.burst, 3.0, 0.4, way);
    }
}

#[test]
fn a_policer_is_told_from_a_queue_and_from_chance() {
    for (_, scenario, way) in imported(12, "kbps = 600, queue = 'policer', queue_ms = 200") {
        let found = conditions(&scenario, way);
        assert_eq!((found.discipline, found.loss), (Discipline::Policer, 0.0), "{way}");
        assert_near(found.capacity.as_bps() as f64, 600e3, 0.1, way);
        assert_near(found.queue.as_secs_f64(), 0.2, 0.25, way);
    }
}

#[test]
fn a_cellular_link_becomes_a_trace() {
    for (_, scenario, way) in imported(20, "cellular_kbps = 600, queue_ms = 2000") {
        let traces: Vec<_> =
            scenario.links.iter().filter(|it| it.varying.is_some()).map(|it| &*it.name).collect();
        assert_eq!(traces, [format!("client.{way}")]);
    }
}
