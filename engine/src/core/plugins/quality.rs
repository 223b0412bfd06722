//! Coordinated audio quality. A node judges the rooms that are [`Judged`] and follows its host in
//! the others, so clients and relays get the same systems.

use bevy_app::App;
use tactus_components::{Class, Judged, Link};
use tactus_systems::classify::{self, headroom, table};
use tactus_systems::direct::{self, per_listener, per_participant, weakest_link};

use crate::core::schedule::{AddSteps, Step};
use crate::core::variants::AddVariant;
use tactus_components::Job;

pub(crate) fn plugin(app: &mut App) {
    app.register_required_components::<Link, classify::ReportedUplink>()
        .register_required_components::<Class, classify::Conditions>()
        .register_required_components::<Class, headroom::Climbs>()
        .register_required_components::<Class, table::Streaks>()
        .register_required_components::<Judged, direct::Accord>();

    app.on_tick(
        Step::Sample,
        (
            direct::seat_newcomers,
            direct::hear_peers,
            classify::report_uplink,
            classify::hear_uplinks,
            classify::sample_links,
        ),
    )
    .add_variant(Job::Classify, "headroom", headroom::classify)
    .add_variant(Job::Classify, "table", table::classify)
    .on_tick(Step::Score, direct::tally_rooms)
    .add_variant(Job::Direct, "per-listener", per_listener::direct)
    .add_variant(Job::Direct, "weakest-link", weakest_link::direct)
    .add_variant(Job::Direct, "per-participant", per_participant::direct)
    .on_tick(
        Step::Negotiate,
        (
            direct::negotiate,
            direct::pick_copies,
            direct::tell_clients,
            direct::follow_own_judgement,
            direct::follow_judge,
            direct::apply_scheduled,
        ),
    )
    .on_tick(Step::Demand, classify::want_room_for_audio);
}
