//! A stream's way through a node: assembly, allocation, repair, protection and forwarding.

use bevy_app::App;
use tactus_components::{
    Allocated, Allocation, FecEncoder, Gaps, Job, Link, LossPattern, Protection, Target,
};
use tactus_systems::allocate::{self, Capacity, Workload, measured, table};
use tactus_systems::protect::{self, adaptive};
use tactus_systems::repair::{self, deadline, rtt_gate};
use tactus_systems::{direct, forward};

use crate::core::schedule::{AddSteps, Step};
use crate::core::variants::{AddParameter, AddVariant};

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<Capacity>()
        .init_resource::<Workload>()
        .register_required_components::<Link, Allocated>()
        .register_required_components::<Link, Allocation>()
        .register_required_components::<Link, Protection>()
        .register_required_components::<Link, FecEncoder>()
        .register_required_components::<Link, LossPattern>()
        .register_required_components::<Target, measured::Pauses>()
        .register_required_components::<Gaps, rtt_gate::Spent>()
        .on_wake(Step::Assemble, (repair::assemble_video, repair::assemble_audio))
        .on_tick(Step::Rank, (forward::detect_speech, forward::rank_speakers, allocate::price_layers))
        .on_tick(Step::Before(Job::Allocate), allocate::gather_claims)
        .add_variant(Job::Allocate, "measured", measured::share_by_weight)
        .add_parameter(measured::PINNED)
        .add_parameter(measured::SCREEN)
        .add_parameter(measured::SPEAKER)
        .add_variant(Job::Allocate, "table", table::allocate_by_table)
        .add_parameter(table::SCALE)
        .on_tick(Step::After(Job::Allocate), allocate::grant_claims)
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
        .on_tick(Step::Before(Job::Repair), repair::gather_gaps)
        .add_variant(Job::Repair, "deadline", deadline::nack_until_deadline)
        .add_parameter(deadline::DEADLINE)
        .add_parameter(deadline::PARITY_WAIT)
        .add_variant(Job::Repair, "rtt-gate", rtt_gate::nack_on_short_paths)
        .add_parameter(rtt_gate::FRAMES)
        .add_parameter(rtt_gate::RATE)
        .on_tick(Step::After(Job::Repair), repair::send_nacks)
        .on_tick(Step::Before(Job::Protect), protect::measure_loss)
        .add_variant(Job::Protect, "adaptive", adaptive::protect_against_random_loss)
        .add_parameter(adaptive::DEVIATIONS)
        .add_parameter(adaptive::MAX_RATIO)
        .add_variant(Job::Protect, "off", protect::off)
        .on_tick(Step::After(Job::Protect), protect::apply_protection)
        .on_tick(
            Step::Evict,
            (
                protect::rest_decoders,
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
