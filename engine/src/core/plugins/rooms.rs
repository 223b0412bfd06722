//! Rooms: the roster, and the two ways into one.

use bevy_app::App;
use tactus_systems::roster::{announce, mirror};
use tactus_systems::sync::follow_session_clock;

use crate::core::schedule::{AddSteps, Step};
use crate::edges::client::publish::{heed_policing, publish_audio, publish_video};
use crate::edges::net::accept_connections;
use crate::edges::session::{admit_clients, dial, follow_link, renew_passes};

pub(crate) fn plugin(app: &mut App) {
    app.add_observer(announce::greet_link)
        .add_observer(announce::announce_arrival)
        .add_observer(announce::announce_departure)
        .add_observer(announce::announce_stream)
        .add_observer(announce::withdraw_stream)
        .on_tick(
            Step::Roster,
            (mirror::mirror_rosters, announce::announce_muting, mirror::remove_empty_rooms),
        );
}

/// For a node that others join.
pub(crate) fn door(app: &mut App) {
    app.on_tick(Step::Admit, (accept_connections, admit_clients, renew_passes));
}

/// For a node that joins another.
pub(crate) fn dialer(app: &mut App) {
    app.on_tick(Step::Admit, (follow_link, dial, follow_session_clock));
}

/// For a node with media of its own.
pub(crate) fn own_streams(app: &mut App) {
    app.on_tick(Step::Roster, (heed_policing, publish_audio, publish_video));
}
