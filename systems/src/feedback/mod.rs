//! Transport feedback. Each end of a link notes what arrives and reports it, and the other end
//! matches the reports with what it sent.

mod arrivals;
mod sent_log;
#[cfg(test)]
mod tests;

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Awake, Clock, Counters, Datagram, Deliveries, Estimate, Flow, Outbox, ReceiveLimit, Traffic,
};

pub use arrivals::Arrivals;
pub use sent_log::SentLog;

pub fn write_reports(
    clock: Res<Clock>,
    mut awake: ResMut<Awake>,
    mut counters: ResMut<Counters>,
    mut links: Query<(Entity, &mut Arrivals, &mut Traffic, &mut Outbox, &Estimate, &ReceiveLimit)>,
) {
    for (link, mut arrivals, mut traffic, mut outbox, estimate, limit) in &mut links {
        if let Some(report) = arrivals.report(clock.now(), estimate.rate, limit.0, &mut traffic.received) {
            outbox.datagrams.push(Datagram::Feedback(report));
            counters.reports_sent += 1;
            awake.sending.push(link);
        }
    }
}

pub fn clear_deliveries(mut links: Query<(&mut Deliveries, &SentLog)>) {
    for (mut deliveries, log) in &mut links {
        deliveries.packets.clear();
        deliveries.in_flight = log.in_flight();
    }
}

/// Loss is averaged over about this many packets: half a second of 720p, or 2.5 s of speech.
const LOSS_MEMORY: f32 = 128.0;

fn count_fate(flow: &mut Flow, is_lost: bool) {
    flow.packets += 1;
    flow.lost += u64::from(is_lost);
    flow.loss += (f32::from(u8::from(is_lost)) - flow.loss) / LOSS_MEMORY;
}

/// RFC 3550's running mean of the change in transit time. One stall counts for no more than this.
const MAX_JITTER_STEP: Duration = Duration::from_millis(250);

fn count_jitter(flow: &mut Flow, change_micros: u64) {
    flow.jitter = (flow.jitter * 15 + Duration::from_micros(change_micros).min(MAX_JITTER_STEP)) / 16;
}
