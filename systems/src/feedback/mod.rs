//! Transport-wide feedback (TWCC). Each end of a link notes what arrives and reports it with its own
//! limit (REMB), and the other end matches the reports with what it sent.

mod remb;

use bevy_ecs::prelude::*;
pub use remb::{limit_to_load, limit_to_playout};
use tactus_components::{
    Arrivals, Awake, Clock, Counters, Datagram, Deliveries, Estimate, Outbox, PlayoutLimits, ReceiveLimit,
    SentLog, Traffic,
};

/// Writes each link's TWCC report, with its REMB, when one is due.
pub fn write_reports(
    clock: Res<Clock>,
    mut awake: ResMut<Awake>,
    mut counters: ResMut<Counters>,
    mut links: Query<(
        Entity,
        &mut Arrivals,
        &mut Traffic,
        &mut Outbox,
        &Estimate,
        &ReceiveLimit,
        Option<&mut PlayoutLimits>,
    )>,
) {
    for (link, mut arrivals, mut traffic, mut outbox, estimate, limit, playout) in &mut links {
        if let Some(mut report) = arrivals.report(clock.now(), estimate.rate, limit.0, &mut traffic.received)
        {
            if let Some(named) = playout.and_then(|mut playout| playout.next_named()) {
                (report.stream, report.limit) = named;
            }
            outbox.datagrams.push(Datagram::Feedback(report));
            counters.reports_sent += 1;
            awake.sending.push(link);
        }
    }
}

/// Ends a tick: its feedback has been seen.
pub fn clear_deliveries(mut links: Query<(&mut Deliveries, &SentLog)>) {
    for (mut deliveries, log) in &mut links {
        deliveries.packets.clear();
        deliveries.in_flight = log.in_flight();
    }
}
