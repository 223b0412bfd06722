//! Policing of the streams that come from clients, on a relay and on the host of a direct call.

use bevy_app::App;
use tactus_components::{Bans, Corrections, Job, Link, Predecessors, Room};
use tactus_systems::police::{self, enforce, observe};

use crate::core::schedule::{AddSteps, Step};
use crate::core::variants::{AddParameter, AddVariant};

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<Corrections>()
        .register_required_components::<Link, Predecessors>()
        .register_required_components::<Room, Bans>()
        .add_observer(police::remember_conduct);

    app.on_tick(Step::Route, police::watch_new_streams)
        .on_wake(Step::Throttle, police::throttle)
        .on_tick(Step::Score, police::score_streams)
        .on_tick(Step::Before(Job::Police), police::gather_offences)
        .add_variant(Job::Police, "enforce", enforce::police)
        .add_parameter(enforce::CEILING)
        .add_parameter(enforce::PATIENCE)
        .add_variant(Job::Police, "observe", observe::police)
        .on_tick(
            Step::After(Job::Police),
            (police::check_sanctions, police::impose_limits, police::close_streams),
        );
}
