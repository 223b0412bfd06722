//! What the shared systems do for a variant of `estimate` or `probe`, and about one that writes nonsense.

use std::time::Duration;

use tactus_components::{Corrections, Datagram, Outbox, ProbeCluster, ProbeRequest, ProbeStatus, Window};

use super::*;
use crate::core::steps::{AddSteps, Step};
use crate::{AddVariant, Job};

fn wide() -> Conditions {
    Conditions::new(10_000, 50)
}

fn estimator(app: &mut App, name: &'static str, write: fn(&mut Estimate)) {
    let each = move |mut links: Query<&mut Estimate>| links.iter_mut().for_each(|mut it| write(&mut it));
    app.add_variant(Job::Estimate, name, each);
}

fn window_setter(app: &mut App, name: &'static str, bytes: u64) {
    let once = move |mut links: Query<&mut Window>, mut is_done: Local<bool>| {
        if !std::mem::replace(&mut *is_done, true) {
            links.iter_mut().for_each(|mut window| window.0 = bytes);
        }
    };
    app.add_variant(Job::Estimate, name, once);
}

fn prober(app: &mut App, name: &'static str, write: fn(&mut ProbeRequest)) {
    let each = move |mut links: Query<&mut ProbeRequest>| links.iter_mut().for_each(|mut it| write(&mut it));
    app.add_variant(Job::Probe, name, each);
}

impl Call {
    fn use_for(&mut self, choice: &str, seconds: f64) {
        self.rig.swap(self.ann, choice);
        self.rig.run(seconds);
    }

    fn window(&mut self) -> u64 {
        self.read(self.ann, |window: &Window| window.0)
    }

    /// Runs each variant for a second. It must be reported for its fault, and the call must go on.
    fn survive(&mut self, job: Job, faults: &[(&str, &str)], afterwards: &str) {
        self.rig.run(3.0);
        let opened = self.read(self.ann, tactus_components::Link::opened);
        for (variant, _) in faults {
            self.use_for(&format!("{job}={variant}"), 1.0);
            let estimate = self.read(self.ann, |estimate: &Estimate| *estimate);
            assert!((Estimate::MIN..=Estimate::MAX).contains(&estimate.rate), "{variant}: {estimate:?}");
            assert!((0.0..=1.0).contains(&estimate.random_loss), "{variant}: {estimate:?}");
            assert_within(self.window(), 6000..=1 << 30);
        }
        self.rig.swap(self.ann, afterwards);
        self.rig.wait(20.0, |rig| rig.height(self.bob, "ann") == 720);
        assert_eq!(self.read(self.ann, tactus_components::Link::opened), opened);
        let corrections = &self.rig.world(self.ann).resource::<Corrections>().0;
        assert_eq!(Vec::from_iter(corrections.iter().map(|it| (it.variant, it.fault))), faults);
    }
}

#[test]
fn the_window_follows_the_estimate_until_the_variant_writes_it() {
    let mut call = Call::new(wide(), |app| {
        estimator(app, "fast", |estimate| estimate.rate = Bitrate::kbps(8000));
        estimator(app, "slow", |estimate| estimate.rate = Bitrate::kbps(1000));
        window_setter(app, "own", 33_000);
    });
    // Twice the rate, for a round trip of 100 ms and as long again for the acknowledgement.
    call.use_for("estimate=fast", 2.0);
    assert_within(call.window(), 400_000..=460_000);
    call.use_for("estimate=own", 1.0);
    assert_eq!(call.window(), 33_000);
    call.use_for("estimate=slow", 1.0);
    assert_within(call.window(), 50_000..=58_000);
}

#[test]
fn every_estimator_stays_under_the_remb_even_if_it_never_reads_it() {
    let mut call = Call::new(wide(), |app| estimator(app, "fast", |it| it.rate = Bitrate::kbps(8000)));
    call.rig.world(call.relay).insert_resource(tactus_components::Workload(1.0));
    call.rig.run(14.0);
    for choice in ["estimate=gcc", "estimate=fast", "estimate=cwnd-remb"] {
        call.use_for(choice, 2.0);
        assert_eq!(call.remb_at(call.ann), 400);
        assert_within(call.uplink_kbps(), 250..=360);
    }
    assert_eq!(call.rig.world(call.ann).resource::<Corrections>().0, []);
}

#[test]
fn nonsense_from_an_estimator_is_clamped_and_named() {
    let mut call = Call::new(wide(), |app| {
        estimator(app, "huge", |estimate| estimate.rate = estimate.rate * f64::INFINITY);
        estimator(app, "zero", |estimate| estimate.rate = Bitrate::ZERO);
        estimator(app, "nan", |estimate| estimate.rate = estimate.rate * f64::NAN);
        estimator(app, "tiny", |estimate| estimate.rate = Bitrate::bps(1));
        estimator(app, "closed", |estimate| estimate.limit = Bitrate::ZERO);
        estimator(app, "lossy", |estimate| estimate.random_loss = f32::NAN);
        window_setter(app, "shut", 0);
        window_setter(app, "open", u64::MAX);
    });
    let faults = [
        ("huge", "a rate over Estimate::MAX"),
        ("zero", "a rate of zero or NaN"),
        ("nan", "a rate of zero or NaN"),
        ("tiny", "a rate under Estimate::MIN"),
        ("closed", "a limit under Estimate::MIN"),
        ("lossy", "a random loss that is not from 0 to 1"),
        ("shut", "a window of under two packets"),
        ("open", "a window of over a terabyte"),
    ];
    call.survive(Job::Estimate, &faults, "estimate=gcc");
}

fn cluster(kbps: u64, millis: u64) -> Option<ProbeCluster> {
    Some(ProbeCluster::new(Bitrate::kbps(kbps), Duration::from_millis(millis)))
}

#[test]
fn nonsense_from_a_prober_is_clamped_and_named() {
    let mut call = Call::new(wide(), |app| {
        prober(app, "flood", |request| request.padding = Bitrate::bps(u64::MAX));
        prober(app, "still", |request| request.cluster = cluster(0, 20));
        prober(app, "fast", |request| request.cluster = cluster(u64::MAX, 20));
        prober(app, "long", |request| request.cluster = cluster(1000, u64::MAX));
        prober(app, "empty", |request| {
            request.cluster = cluster(1000, 20);
            request.cluster.iter_mut().for_each(|cluster| cluster.packets = 0);
        });
    });
    let faults = [
        ("flood", "padding of over twice the estimate"),
        ("still", "a cluster at a rate of zero, NaN or under Estimate::MIN"),
        ("fast", "a cluster far faster than the link has use for"),
        ("long", "a cluster of over 250 ms"),
        ("empty", "a cluster of under 3 or over 64 packets"),
    ];
    call.survive(Job::Probe, &faults, "probe=clusters");
}

#[test]
fn a_cluster_that_is_only_asked_for_is_sent_measured_and_shown_to_the_estimator() {
    let mut call = Call::new(Conditions::new(4000, 50), |app| {
        prober(app, "always", |request| request.cluster = cluster(8000, 20));
    });
    call.use_for("probe=off", 2.0);
    assert_within(call.uplink_kbps(), 500..=700);
    call.use_for("probe=always", 0.04);
    call.rig.swap(call.ann, "probe=off");
    let status = |call: &mut Call| call.read(call.ann, |status: &ProbeStatus| *status);
    while status(&mut call).is_pending {
        call.rig.run(0.02);
    }
    let result = status(&mut call).result.unwrap();
    assert_within(kbps(result.sent), 7500..=8000);
    assert_within(kbps(result.arrived), 3600..=4300);
    call.rig.run(0.02);
    assert!(!status(&mut call).has_ended);
    assert_within(call.uplink_kbps(), 3400..=4100);
}

#[test]
fn absurd_reports_raise_the_rate_no_higher_than_a_perfect_link_would() {
    let lies: [fn(&mut tactus_components::Feedback, &mut fastrand::Rng); 3] = [
        |report, _| report.arrivals.fill(Some(0)),
        |report, random| report.arrivals.fill_with(|| Some(random.u32(..))),
        |report, random| report.base = report.base.plus(random.i32(-20..20)),
    ];
    for lie in lies {
        let mut rig = Rig::new(1);
        let relay = rig.relay_with(move |options| {
            options.extensions.push(Arc::new(move |app| {
                let mut random = fastrand::Rng::with_seed(1);
                app.on_tick(Step::Pace, move |mut links: Query<&mut Outbox>| {
                    for datagram in links.iter_mut().flat_map(|it| &mut it.into_inner().datagrams) {
                        if let Datagram::Feedback(report) = datagram {
                            lie(report, &mut random);
                        }
                    }
                });
            }));
        });
        let [ann, _] = ["ann", "bob"].map(|name| rig.client(relay, name, Conditions::new(100_000, 50)));
        for _ in 0..12 {
            rig.run(1.0);
            let network = rig.view(ann).network;
            // Probing ends at 3.3 times what the link wants.
            assert_within(kbps(network.estimate), 24..=10_000);
            assert_within(kbps(network.sent), 5..=3500);
        }
    }
}
