//! Keeps a client's session clock in step with its host's.

use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Awake, Clock, ClockSync, Datagram, Outbox, Path, SessionClock};

/// The first pings come quickly, and may move the clock by any amount.
const FIRST_PINGS: u32 = 4;
const FIRST_INTERVAL: Duration = Duration::from_millis(60);
const INTERVAL: Duration = Duration::from_secs(1);
/// On a silent link pings come faster, so that a few losses don't pass for a dead host.
const SILENT_INTERVAL: Duration = Duration::from_millis(300);

/// Microseconds that a later answer may move the clock: more than any drift, and too little to hear.
const MAX_SLEW: i64 = 1000;

/// The first answers may all have waited in a queue. One that is this much quicker sets the clock anew,
/// since slewing away their error would take minutes.
const MUCH_QUICKER: Duration = Duration::from_millis(40);

/// An answer that proves the clock to be off by more microseconds than this sets it anew, as NTP
/// does. One end was suspended, or the host's clock was stepped.
pub const STEP_THRESHOLD: u64 = 125_000;

/// Starts again from the last answer, if no split of its round trip could explain it.
fn notice_step(sync: &mut ClockSync, current: i64) {
    let Some(&last @ (round_trip, offset)) = sync.samples.back() else { return };
    let error = Duration::from_micros(offset.wrapping_sub(current).unsigned_abs());
    if error > round_trip / 2 + Duration::from_micros(STEP_THRESHOLD) {
        *sync = ClockSync {
            samples: [last].into(),
            last_ping: sync.last_ping,
            answers: 1,
            ..ClockSync::default()
        };
    }
}

/// Pings the host, and moves the session clock by its answers.
pub fn follow_session_clock(
    clock: Res<Clock>,
    mut session: ResMut<SessionClock>,
    mut awake: ResMut<Awake>,
    mut links: Query<(Entity, &mut ClockSync, &Path, &mut Outbox)>,
) {
    let now = clock.now();
    for (link, mut sync, path, mut outbox) in &mut links {
        if sync.applied != sync.answers {
            notice_step(&mut sync, session.offset);
        }
        let is_settled = sync.applied >= FIRST_PINGS;
        if sync.applied != sync.answers
            && let Some(&(round_trip, offset)) = sync.samples.iter().min()
        {
            let error = offset.wrapping_sub(session.offset);
            let may_step = !is_settled || round_trip + MUCH_QUICKER < sync.set_by;
            let step = if may_step { error } else { error.clamp(-MAX_SLEW, MAX_SLEW) };
            session.offset = session.offset.wrapping_add(step);
            if may_step || (step == error && round_trip < sync.set_by) {
                sync.set_by = round_trip;
            }
            sync.applied = sync.answers;
        }
        let interval = match is_settled {
            false => FIRST_INTERVAL.max(path.rtt / 2),
            true if now - path.last_heard > INTERVAL => SILENT_INTERVAL,
            true => INTERVAL,
        };
        if sync.last_ping.is_none_or(|last| now - last >= interval) {
            sync.last_ping = Some(now);
            outbox.datagrams.push(Datagram::Ping { sent: now });
            awake.sending.push(link);
        }
    }
}

#[cfg(test)]
mod tests {
    use bevy_ecs::system::RunSystemOnce;

    use super::*;
    use tactus_components::Time;

    /// The clock's error in milliseconds after each answer, given by how long it took there and back.
    fn errors<const N: usize>(trips: [(u64, u64); N]) -> [i64; N] {
        let mut world = World::new();
        world.init_resource::<Clock>();
        world.init_resource::<SessionClock>();
        world.init_resource::<Awake>();
        let link = world.spawn((ClockSync::default(), Path::default(), Outbox::default())).id();
        trips.map(|(there, back)| {
            let mut sync = world.get_mut::<ClockSync>(link).unwrap();
            sync.record(Time::ZERO, there * 1000, Time::from_millis(there + back));
            world.run_system_once(follow_session_clock).unwrap();
            world.resource::<SessionClock>().offset / 1000
        })
    }

    #[test]
    fn a_clock_that_was_set_through_a_queue_steps_once_and_then_only_slews() {
        let queued = (240, 40);
        assert_eq!(
            errors([queued, queued, queued, queued, queued, (40, 40), (20, 40)]),
            [100, 100, 100, 100, 100, 0, -1]
        );
    }
}
