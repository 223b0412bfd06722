//! Links: packets in, datagrams routed, packets out.

use bevy_app::App;
use tactus_components::{
    Alarms, AudioProfile, Awake, Clock, Corrections, Counters, Deliveries, DesiredRate, Estimate, Limits,
    Link, Pacer, Probing, ReceiveLimit, Traffic, Window,
};
use tactus_systems::route::{clear_awake, clear_control, route_datagrams};

use crate::core::node::ring_alarms;
use crate::core::schedule::{AddSteps, Step};
use crate::edges::net::tunnel::tend_tunnels;
use crate::edges::net::{
    Arriving, poll_connections, receive_packets, remove_drained, repeat_farewells, transmit, write_control,
};

pub(crate) fn plugin(app: &mut App) {
    app.init_resource::<Clock>()
        .init_resource::<Awake>()
        .init_resource::<Alarms>()
        .init_resource::<Arriving>()
        .init_resource::<Counters>()
        .init_resource::<Corrections>()
        .init_resource::<Limits>()
        .init_resource::<AudioProfile>()
        .register_required_components::<Link, Estimate>()
        .register_required_components::<Link, Window>()
        .register_required_components::<Link, Deliveries>()
        .register_required_components::<Link, DesiredRate>()
        .register_required_components::<Link, ReceiveLimit>()
        .register_required_components::<Link, Traffic>()
        .register_required_components::<Link, Pacer>()
        .register_required_components::<Link, Probing>();

    app.on_wake(Step::Connect, (ring_alarms, receive_packets))
        .on_tick(Step::Connect, poll_connections)
        .on_wake(Step::Route, route_datagrams)
        .on_tick(Step::Transmit, (write_control, repeat_farewells))
        .on_wake(Step::Transmit, transmit)
        .on_wake(Step::Clear, clear_awake)
        .on_tick(Step::Clear, (clear_control, remove_drained, tend_tunnels));
}
