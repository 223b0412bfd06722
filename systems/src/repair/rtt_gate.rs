//! `repair=rtt-gate`: asks for packets on a short path, and for a new picture on a long one.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Awake, Clock, Counters, Inbound, MediaKind, Outbox, Path, Seq, Stream, Time};

use super::gaps::send_nack;
use super::{Gaps, RESEND_WINDOW};
use crate::encode::frame_rate;

/// The rest of a large gap waits for the next tick.
const MAX_PER_TICK: usize = 16;

/// A resend is worth asking for if it takes less than two frame intervals.
fn gate(kind: MediaKind) -> Duration {
    Duration::from_secs_f32(2.0 / frame_rate(kind))
}

pub fn nack_on_short_paths(
    clock: Res<Clock>,
    mut awake: ResMut<Awake>,
    mut counters: ResMut<Counters>,
    mut streams: Query<(&Stream, &Inbound, &mut Gaps)>,
    mut links: Query<(&Path, &mut Outbox)>,
) {
    for (stream, inbound, mut gaps) in &mut streams {
        let Ok((path, mut outbox)) = links.get_mut(inbound.link) else { continue };
        let missing = decide(&mut gaps, clock.now(), path.rtt, stream.kind);
        if !missing.is_empty() {
            send_nack(inbound.id, missing, &mut outbox, &mut counters);
            awake.sending.push(inbound.link);
        }
    }
}

/// With no patience, the incomplete frames are abandoned on this tick and a PLI follows.
fn decide(gaps: &mut Gaps, now: Time, rtt: Duration, kind: MediaKind) -> Vec<Seq> {
    gaps.refill(0.0, Gaps::RATE_CAP);
    gaps.forget(|missing| now - missing.noticed > RESEND_WINDOW);
    let is_short = rtt < gate(kind);
    let asked = if is_short { gaps.ask(now, 2 * rtt, MAX_PER_TICK) } else { Vec::new() };
    let gives_up = !is_short || gaps.is_starved();
    gaps.patience = if gives_up { Duration::ZERO } else { RESEND_WINDOW };
    gaps.forget(|_| gives_up);
    asked
}

#[cfg(test)]
mod tests {
    use super::*;

    fn asked_each_tick(lost: u32, rtt_ms: u64, ticks: u64) -> (Vec<usize>, Gaps) {
        let mut gaps = Gaps::new(Seq(0));
        gaps.record(Seq(lost), Time::ZERO);
        let rtt = Duration::from_millis(rtt_ms);
        let asked = (0..ticks)
            .map(|n| decide(&mut gaps, Time::from_millis(n * 20), rtt, MediaKind::Camera).len())
            .collect();
        (asked, gaps)
    }

    #[test]
    fn a_packet_is_asked_for_once_in_two_round_trips() {
        assert_eq!(asked_each_tick(1, 30, 7).0, [1, 0, 0, 1, 0, 0, 1]);
    }

    #[test]
    fn a_long_path_gets_no_nack() {
        let (asked, gaps) = asked_each_tick(1, 67, 1);
        assert_eq!((asked, gaps.patience), (vec![0], Duration::ZERO));
    }

    #[test]
    fn a_large_gap_is_spread_over_ticks_until_the_budget_is_spent() {
        let (asked, gaps) = asked_each_tick(200, 60, 5);
        assert_eq!(asked, [16, 16, 16, 5, 0]);
        assert!(gaps.is_empty());
    }
}
