//! Policing of the streams that come from clients, on a relay and on the host of a direct call.

use bevy_app::App;
use tactus_components::{Link, Room};
use tactus_systems::police::{self, enforce, observe};

use crate::core::schedule::{AddSteps, Step};
use crate::core::variants::AddVariant;
use tactus_components::Job;

pub(crate) fn plugin(app: &mut App) {
    app.register_required_components::<Link, police::Predecessors>()
        .register_required_components::<Room, police::Bans>()
        .add_observer(police::remember_conduct);

    app.on_tick(Step::Route, police::watch_new_streams)
        .on_wake(Step::Throttle, police::throttle)
        .on_tick(Step::Score, police::score_streams)
        .add_variant(
            Job::Police,
            "enforce",
            (enforce::restrain, enforce::tell_of_ceiling, enforce::close_abusers),
        )
        .add_variant(Job::Police, "observe", observe::lift_restraints);
}
