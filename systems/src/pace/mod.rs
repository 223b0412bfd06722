//! The pacer lets each link's queues out at a rate that its path can take: audio at once, then
//! resends, parity, video and padding.

#[cfg(test)]
mod tests;
mod turn;

use bevy_ecs::prelude::*;
use tactus_components::{
    Alarms, Awake, Capacity, Clock, CounterOrigin, Counters, DropReason, Estimate, Feature, FecEncoder,
    Outbox, Pacer, PacerBudget, PeerFeatures, Probing, SentLog, Traffic,
};

use turn::{DatagramCounts, Turn};

use crate::forward::Departures;

/// Lets out of each link's pacer what its budget allows, and sets an alarm for the rest.
pub fn pace(
    clock: Res<Clock>,
    awake: Res<Awake>,
    capacity: Option<Res<Capacity>>,
    origin: Option<Res<CounterOrigin>>,
    mut alarms: ResMut<Alarms>,
    mut links: Query<(
        &mut Pacer,
        &mut Probing,
        &mut PacerBudget,
        &mut FecEncoder,
        &mut SentLog,
        &mut Traffic,
        &mut Outbox,
        (&Estimate, &PeerFeatures),
    )>,
    mut shared: ParamSet<(Departures, ResMut<Counters>)>,
) {
    let origin = origin.map_or_else(CounterOrigin::default, |origin| *origin);
    let hold = capacity.map(|capacity| capacity.hold()).unwrap_or_default();
    let mut counts = DatagramCounts::default();
    let mut departures = shared.p0();
    for &link in &awake.sending {
        let Ok((
            mut pacer,
            mut probing,
            mut budget,
            mut fec,
            mut log,
            mut traffic,
            mut outbox,
            (estimate, features),
        )) = links.get_mut(link)
        else {
            continue;
        };
        let turn = Turn {
            now: clock.now(),
            origin,
            hold,
            takes_pieces: features.has(Feature::Pieces),
            estimate: *estimate,
            probing: &mut probing,
            budget: &mut budget,
            fec: &mut fec,
            log: &mut log,
            traffic: &mut traffic,
            outbox: &mut outbox,
            counts: &mut counts,
            room: 0,
        };
        if let Some(at) = turn.take(&mut pacer, &mut departures)
            && budget.needs_alarm(at, clock.now())
        {
            alarms.wake_link_at(link, at);
        }
    }

    let mut counters = shared.p1();
    counters.packets_sent += counts.sent;
    counters.packets_resent += counts.resent;
    counters.parity_sent += counts.parity;
    counters.drop_many(DropReason::Expired, counts.expired);
}
