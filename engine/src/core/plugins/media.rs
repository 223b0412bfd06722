//! A stream's way through a node: assembly, allocation, repair, protection and forwarding.

use bevy_app::App;
use tactus_components::{Link, Protection};
use tactus_systems::allocate::{self, Allocated, Capacity, Workload, measured, table};
use tactus_systems::protect::{self, adaptive};
use tactus_systems::repair::{self, deadline, rtt_gate};
use tactus_systems::{direct, forward};

use crate::core::schedule::{AddSteps, Step};
use crate::core::variants::AddVariant;
use tactus_components::Job;

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<Capacity>()
        .init_resource::<Workload>()
        .register_required_components::<Link, Allocated>()
        .register_required_components::<Link, Protection>()
        .register_required_components::<Link, protect::Encoder>()
        .register_required_components::<Link, adaptive::LossPattern>()
        .on_wake(Step::Assemble, (repair::assemble_video, repair::assemble_audio))
        .on_tick(Step::Rank, (forward::detect_speech, forward::rank_speakers, allocate::price_layers))
        .add_variant(Job::Allocate, "measured", measured::allocate_by_measured_rates)
        .add_variant(Job::Allocate, "table", table::allocate_by_table)
        .on_tick(
            Step::Demand,
            (
                allocate::gather_viewers,
                direct::gather_listeners,
                allocate::tell_senders,
                allocate::tell_receivers,
                allocate::drop_backlogs,
            ),
        )
        .add_variant(Job::Repair, "deadline", deadline::nack_until_deadline)
        .add_variant(Job::Repair, "rtt-gate", rtt_gate::nack_on_short_paths)
        .add_variant(Job::Protect, "adaptive", adaptive::protect_against_random_loss)
        .add_variant(Job::Protect, "off", protect::off)
        .on_tick(Step::Evict, (protect::apply_protection, protect::rest_decoders))
        .on_tick(
            Step::Evict,
            (
                repair::evict_sent_packets,
                repair::abandon_frames,
                repair::collect_requests,
                repair::pass_on_requests,
            ),
        )
        .on_wake(Step::Forward, (forward::meter_streams, forward::forward_video, forward::forward_audio));
}

/// For a node that serves many links, and may run out of processor time.
pub(crate) fn shedding(app: &mut App) {
    app.on_tick(Step::Rank, allocate::follow_workload);
}
