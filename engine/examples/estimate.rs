//! A variant of `estimate`: additive increase and multiplicative decrease (AIMD) on delay and loss.
//!
//! It writes only the rate and whether the link is congested. QUIC's window and the receiver's limit
//! (REMB) are looked after for it.

mod common;

use std::time::Duration;

use tactus_engine::world::bevy_ecs::{self, prelude::*};
use tactus_engine::world::{App, Clock, Deliveries, Estimate, Link, Path, ProbeStatus, TICK, Traffic};
use tactus_engine::{AddParameter, AddVariant, Bitrate, Job, Parameter, Time, Variants};

/// The share of the rate that is kept on congestion. Try `estimate=aimd:backoff=0.6`.
const BACKOFF: Parameter = Parameter::new(Job::Estimate, "aimd", "backoff", 0.85, 0.3..=0.95);
const INCREASE_PER_SECOND: Bitrate = Bitrate::kbps(150);
/// A report is congestion if even its quickest packet waited this long, or the link loses this share.
const QUEUE_MICROS: i64 = 25_000;
const LOSS: f32 = 0.1;
/// A decrease shows in the feedback this much later than a round trip.
const SETTLING: Duration = Duration::from_millis(150);

#[derive(Component, Default)]
struct Aimd {
    /// The transit time of an empty path, which includes the difference between the two clocks.
    shortest: Option<i64>,
    next_decrease: Time,
}

fn aimd(
    clock: Res<Clock>,
    variants: Res<Variants>,
    mut links: Query<(&mut Estimate, &mut Aimd, &Deliveries, &ProbeStatus, &Traffic, &Path)>,
) {
    let (now, backoff) = (clock.now(), variants.value(&BACKOFF));
    for (mut estimate, mut aimd, deliveries, probe, traffic, path) in &mut links {
        if let Some(transit) = deliveries.packets.iter().filter_map(|packet| packet.transit()).min() {
            let shortest = aimd.shortest.unwrap_or(transit).min(transit);
            aimd.shortest = Some(shortest);
            estimate.congested = transit - shortest > QUEUE_MICROS || traffic.sent.loss > LOSS;
        }
        let sent = traffic.sent.meter.rate(now);
        if !estimate.congested {
            // A link that sends little has not shown that it can carry more, unless a probe has.
            let grown = (estimate.rate + INCREASE_PER_SECOND * TICK.as_secs_f64()).min(sent * 1.5);
            let probed = probe.result.map_or(Bitrate::ZERO, |result| result.rate() * backoff);
            estimate.rate = estimate.rate.max(grown).max(probed).min(Estimate::MAX);
        } else if now >= aimd.next_decrease {
            estimate.rate = (estimate.rate.min(sent) * backoff).max(Estimate::MIN);
            aimd.next_decrease = now + path.rtt + SETTLING;
        }
    }
}

pub fn extend(app: &mut App) {
    app.register_required_components::<Link, Aimd>()
        .add_variant(Job::Estimate, "aimd", aimd)
        .add_parameter(BACKOFF);
}

fn main() -> common::Result {
    common::main(Job::Estimate, "aimd", "rfc8867-5.1", extend)
}

#[test]
fn it_fills_a_changing_link_with_a_short_queue_and_less_so_with_a_deeper_backoff() -> common::Result {
    let figures = |choice| -> common::Result<[f64; 2]> {
        let outcome = common::lab("rfc8867-5.1", choice, extend)?;
        Ok(["utilisation_pct", "queue_p95_ms"].map(|name| outcome.figure(name, "sender.up").unwrap()))
    };
    let ([used, queue], [timid, _]) = (figures("estimate=aimd")?, figures("estimate=aimd:backoff=0.4")?);
    assert!((75.0..=100.0).contains(&used) && (1.0..=60.0).contains(&queue), "{used}% with {queue} ms");
    assert!((30.0..used - 8.0).contains(&timid), "{timid}% against {used}%");
    Ok(())
}

#[test]
fn it_runs_in_a_real_call() -> common::Result {
    let estimate = common::call("estimate=aimd:backoff=0.8", extend)?.network.estimate;
    assert!((Estimate::MIN..Estimate::MAX).contains(&estimate), "{estimate}");
    Ok(())
}
