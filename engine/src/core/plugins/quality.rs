//! Coordinated audio quality. A node judges the rooms that are [`Judged`] and follows its host in
//! the others, so clients and relays get the same systems.

use bevy_app::App;
use tactus_components::{Class, Corrections, Job, Judged, RoomNegotiation};
use tactus_systems::classify::{self, headroom, table};
use tactus_systems::direct::{self, per_listener, per_participant, weakest_link};

use crate::core::schedule::{AddSteps, Step};
use crate::core::variants::{AddParameter, AddVariant};

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<Corrections>()
        .register_required_components::<Class, headroom::Climbs>()
        .register_required_components::<Class, table::Streaks>()
        .register_required_components::<Judged, RoomNegotiation>();

    app.on_tick(
        Step::Sample,
        (direct::enrol_newcomers, direct::judge_host, direct::hear_peers, classify::report_uplink),
    )
    .on_tick(Step::Before(Job::Classify), (classify::hear_uplinks, classify::sample_links))
    .add_variant(Job::Classify, "headroom", headroom::classify)
    .add_parameter(headroom::STEP_UP_MARGIN)
    .add_parameter(headroom::PATIENCE)
    .add_variant(Job::Classify, "table", table::classify)
    .add_parameter(table::STREAK)
    .add_parameter(table::HOLD)
    .on_tick(Step::After(Job::Classify), (classify::check_classes, direct::signal_stability))
    .on_tick(Step::Before(Job::Direct), direct::gather_classes)
    .add_variant(Job::Direct, "per-listener", per_listener::direct)
    .add_parameter(per_listener::NOTICE)
    .add_parameter(per_listener::COPY_MARGIN)
    .add_variant(Job::Direct, "weakest-link", weakest_link::direct)
    .add_parameter(weakest_link::NOTICE)
    .add_variant(Job::Direct, "per-participant", per_participant::direct)
    .add_parameter(per_participant::NOTICE)
    .on_tick(Step::After(Job::Direct), direct::check_grants)
    .on_tick(
        Step::Negotiate,
        (
            direct::negotiate,
            direct::pick_copies,
            direct::tell_clients,
            direct::follow_own_judgement,
            direct::follow_judges,
            direct::apply_orders,
        ),
    )
    .on_tick(Step::Demand, classify::want_room_for_audio);
}
