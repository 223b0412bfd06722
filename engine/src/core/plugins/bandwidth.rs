//! Feedback (TWCC and REMB), estimation (BWE), probing and pacing. A client and a relay run them alike.

use bevy_app::App;
use tactus_components::{
    Arrivals, ClusterLog, Job, Link, PacerBudget, PlayoutLimits, ProbeRequest, ProbeStatus, SentLog, Serves,
    StreamRemb, Target, WindowSource,
};
use tactus_systems::estimate::{self, cwnd_remb, gcc};
use tactus_systems::probe::{self, clusters, padding};
use tactus_systems::{feedback, pace};

use crate::core::schedule::{AddSteps, Step};
use crate::core::variants::{AddParameter, AddVariant};

pub(crate) fn plugin(app: &mut App) {
    app.register_required_components::<Link, Arrivals>()
        .register_required_components::<Link, SentLog>()
        .register_required_components::<Link, PlayoutLimits>()
        .register_required_components::<Target, StreamRemb>()
        .register_required_components::<Link, WindowSource>()
        .register_required_components::<Link, gcc::Gcc>()
        .register_required_components::<Link, cwnd_remb::BestDelivery>()
        .register_required_components::<Serves, ProbeRequest>()
        .register_required_components::<Link, ProbeStatus>()
        .register_required_components::<Link, ClusterLog>()
        .register_required_components::<Link, clusters::Clusters>()
        .register_required_components::<Link, padding::Padding>()
        .register_required_components::<Link, PacerBudget>();

    app.on_tick(Step::Before(Job::Estimate), estimate::assume_plain_path)
        .add_variant(Job::Estimate, "gcc", gcc::estimate)
        .add_parameter(gcc::tuning::BACKOFF)
        .add_parameter(gcc::tuning::GROWTH)
        .add_parameter(gcc::tuning::THRESHOLD)
        .add_variant(Job::Estimate, "cwnd-remb", cwnd_remb::estimate)
        .add_parameter(cwnd_remb::HALF_LIFE)
        .on_tick(Step::After(Job::Estimate), estimate::guard_estimates)
        .on_tick(Step::Before(Job::Probe), probe::measure_clusters)
        .add_variant(Job::Probe, "clusters", clusters::probe)
        .add_parameter(clusters::GAIN)
        .add_parameter(clusters::PAUSE)
        .add_parameter(clusters::HEADROOM)
        .add_variant(Job::Probe, "padding", padding::probe)
        .add_parameter(padding::CALM)
        .add_parameter(padding::MAX_EXTRA)
        .add_variant(Job::Probe, "off", probe::off)
        .on_tick(Step::After(Job::Probe), probe::send_probes)
        .on_tick(Step::Report, (feedback::limit_to_playout, feedback::limit_to_load, feedback::write_reports))
        .on_wake(Step::Pace, pace::pace)
        .on_tick(Step::Clear, feedback::clear_deliveries);
}
