//! Feedback, estimation, probing and pacing. A client and a relay run them alike.

use bevy_app::App;
use tactus_components::Link;
use tactus_systems::estimate::{self, cwnd_remb, gcc};
use tactus_systems::probe::{self, clusters, padding};
use tactus_systems::{feedback, pace};

use crate::core::schedule::{AddSteps, Step};
use crate::core::variants::AddVariant;
use tactus_components::Job;

pub(crate) fn plugin(app: &mut App) {
    app.register_required_components::<Link, feedback::Arrivals>()
        .register_required_components::<Link, feedback::SentLog>()
        .register_required_components::<Link, gcc::Gcc>()
        .register_required_components::<Link, cwnd_remb::BestDelivery>()
        .register_required_components::<Link, clusters::Clusters>()
        .register_required_components::<Link, padding::Padding>()
        .register_required_components::<Link, pace::Budget>();

    app.on_tick(Step::Assume, estimate::assume_plain_path)
        .add_variant(Job::Estimate, "gcc", gcc::estimate)
        .add_variant(Job::Estimate, "cwnd-remb", cwnd_remb::estimate)
        .add_variant(Job::Probe, "clusters", clusters::probe)
        .add_variant(Job::Probe, "padding", padding::probe)
        .add_variant(Job::Probe, "off", probe::off)
        .on_tick(Step::Report, feedback::write_reports)
        .on_wake(Step::Pace, pace::pace)
        .on_tick(Step::Clear, feedback::clear_deliveries);
}
