//! Keeps a client's session clock in step with its host's.

use std::collections::VecDeque;
use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Awake, Clock, Datagram, Outbox, Path, SessionClock, Time};

/// The first pings come quickly, and may move the clock by any amount.
const FIRST_PINGS: u32 = 4;
const FIRST_INTERVAL: Duration = Duration::from_millis(60);
const INTERVAL: Duration = Duration::from_secs(1);
/// On a silent link pings come faster, so that a few losses don't pass for a dead host.
const SILENT_INTERVAL: Duration = Duration::from_millis(300);

/// The quickest of this many round trips is trusted. More would lag behind drift.
const SAMPLES: usize = 16;

/// Microseconds that a later answer may move the clock: more than any drift, and too little to hear.
const MAX_SLEW: i64 = 1000;

/// An answer that proves the clock to be off by more microseconds than this sets it anew, as NTP
/// does. One end was suspended, or the host's clock was stepped.
pub const STEP_THRESHOLD: u64 = 125_000;

/// On the link to a host.
#[derive(Component, Debug, Default)]
pub struct ClockSync {
    /// Round trips, and the offsets that they gave.
    samples: VecDeque<(Duration, i64)>,
    last_ping: Option<Time>,
    answers: u32,
    applied: u32,
}

impl ClockSync {
    pub fn record(&mut self, sent: Time, session_micros: u64, at: Time) {
        let round_trip = at - sent;
        let offset = session_micros.wrapping_sub((at - round_trip / 2).as_micros()) as i64;
        if self.samples.len() == SAMPLES {
            self.samples.pop_front();
        }
        self.samples.push_back((round_trip, offset));
        self.answers = self.answers.saturating_add(1);
    }

    /// Starts again from the last answer, if no split of its round trip could explain it.
    fn notice_step(&mut self, current: i64) {
        let Some(&last @ (round_trip, offset)) = self.samples.back() else { return };
        let error = Duration::from_micros(offset.wrapping_sub(current).unsigned_abs());
        if error > round_trip / 2 + Duration::from_micros(STEP_THRESHOLD) {
            *self = Self { samples: [last].into(), last_ping: self.last_ping, answers: 1, applied: 0 };
        }
    }
}

pub fn follow_session_clock(
    clock: Res<Clock>,
    mut session: ResMut<SessionClock>,
    mut awake: ResMut<Awake>,
    mut links: Query<(Entity, &mut ClockSync, &Path, &mut Outbox)>,
) {
    let now = clock.now();
    for (link, mut sync, path, mut outbox) in &mut links {
        if sync.applied != sync.answers {
            sync.notice_step(session.offset);
        }
        let is_settled = sync.applied >= FIRST_PINGS;
        if sync.applied != sync.answers
            && let Some(&(_, offset)) = sync.samples.iter().min()
        {
            let step = offset.wrapping_sub(session.offset);
            session.offset =
                session.offset.wrapping_add(if is_settled { step.clamp(-MAX_SLEW, MAX_SLEW) } else { step });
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
