//! What every `repair` variant shares: its view of the path, the budget, and the sending of NACKs.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{
    Awake, Clock, Counters, Datagram, FecDecoder, Gaps, Guard, Inbound, Job, Nack, Outbox, Path, Stream,
    Traffic,
};

use super::loss;

/// A stream may ask for as many packets as it carries, and save up about a second of that.
const BUDGET_PER_PACKET: f32 = 1.0;
const MAX_BUDGET: f32 = 256.0;

/// Over TCP, only what was on its way as the link left UDP can still come.
const TUNNEL_PATIENCE: Duration = Duration::from_millis(40);

/// Tells each stream's `Gaps` of the path that it comes over.
pub fn gather_gaps(
    clock: Res<Clock>,
    mut streams: Query<(&Stream, &Inbound, &FecDecoder, &mut Gaps)>,
    links: Query<(&Path, &Traffic)>,
) {
    for (stream, inbound, decoder, mut gaps) in &mut streams {
        let Ok((path, traffic)) = links.get(inbound.link) else { continue };
        (gaps.kind, gaps.rtt, gaps.loss) = (stream.kind, path.rtt, loss(traffic));
        gaps.is_tunnelled = path.is_tunnelled;
        gaps.refill(BUDGET_PER_PACKET, MAX_BUDGET);
        gaps.open(decoder.supply(clock.now()), clock.now());
    }
}

/// Sends the NACKs that the variant asked for, within their limit.
pub fn send_nacks(
    clock: Res<Clock>,
    mut awake: ResMut<Awake>,
    mut counters: ResMut<Counters>,
    mut guard: Guard,
    mut streams: Query<(&Inbound, &mut Gaps)>,
    mut links: Query<&mut Outbox>,
) {
    for (inbound, mut gaps) in &mut streams {
        if gaps.patience > Gaps::MAX_PATIENCE {
            guard.report(Job::Repair, "a patience of over 2 s");
            gaps.patience = Gaps::MAX_PATIENCE;
        }
        if gaps.is_tunnelled {
            gaps.patience = gaps.patience.min(TUNNEL_PATIENCE);
            gaps.forget(|_| true);
        }
        let missing = gaps.close(clock.now());
        if !missing.is_empty()
            && let Ok(mut outbox) = links.get_mut(inbound.link)
        {
            counters.nacks_sent += missing.len() as u64;
            outbox.datagrams.push(Datagram::Nack(Nack { stream: inbound.id, missing }));
            awake.sending.push(inbound.link);
        }
    }
}

#[cfg(test)]
mod tests {
    use bevy_ecs::system::RunSystemOnce;
    use tactus_components::{Corrections, Seq, StreamId, Time, Variants};

    use super::*;

    /// The NACKs sent and the patience left when a variant asks for all of 300 lost packets.
    fn ask_for_all(is_tunnelled: bool) -> (u64, Duration) {
        let mut world = World::new();
        world.init_resource::<Clock>();
        world.init_resource::<Awake>();
        world.init_resource::<Counters>();
        world.init_resource::<Variants>();
        world.init_resource::<Corrections>();
        let (link, mut gaps) = (world.spawn(Outbox::default()).id(), Gaps::new(Seq(0)));
        gaps.record(Seq(300), Time::ZERO);
        gaps.missing_mut().for_each(|missing| missing.nack = true);
        gaps.is_tunnelled = is_tunnelled;
        let stream = world.spawn((Inbound { link, id: StreamId(1), paused: false }, gaps)).id();
        world.run_system_once(send_nacks).unwrap();
        (world.resource::<Counters>().nacks_sent, world.get::<Gaps>(stream).unwrap().patience)
    }

    #[test]
    fn a_variant_gets_no_more_nacks_than_the_budget_and_none_over_tcp() {
        assert_eq!([false, true].map(ask_for_all), [(50, Gaps::RESEND_WINDOW), (0, TUNNEL_PATIENCE)]);
    }
}
