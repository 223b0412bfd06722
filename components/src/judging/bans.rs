//! What outlives a stream, so that publishing again earns no fresh allowance.

use std::collections::BTreeMap;
use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{Conduct, MediaKind, ParticipantId, RateLimiter, Time, Verdict};

/// How long someone whose stream was closed may not send another of its sort.
pub const BAN: Duration = Duration::from_secs(600);

/// Past this many in one room, the ban that ends first makes way.
const MOST_BANS: usize = 1024;

/// On a link: how its last stream of each kind stood when it ended. The next one goes on from there.
#[derive(Component, Debug, Default)]
pub struct Predecessors(pub BTreeMap<MediaKind, (RateLimiter, Option<Conduct>, Option<Verdict>)>);

/// On a room: who may not send sound, or video. It holds across a reconnect.
#[derive(Component, Debug, Default)]
pub struct Bans(BTreeMap<(ParticipantId, bool), Ban>);

#[derive(Clone, Copy, Debug)]
struct Ban {
    until: Time,
    attempts: u32,
}

impl Bans {
    /// Begins a ban.
    pub fn add(&mut self, sender: ParticipantId, kind: MediaKind, now: Time) {
        if self.0.len() >= MOST_BANS
            && let Some((&first, _)) = self.0.iter().min_by_key(|(_, ban)| ban.until)
        {
            self.0.remove(&first);
        }
        self.0.insert((sender, kind == MediaKind::Audio), Ban { until: now + BAN, attempts: 0 });
    }

    /// Whether a ban is in force.
    pub fn forbid(&self, sender: ParticipantId, kind: MediaKind, now: Time) -> bool {
        self.0.get(&(sender, kind == MediaKind::Audio)).is_some_and(|ban| now < ban.until)
    }

    /// Counts an attempt to send against a ban, if there is one, and returns how many there have been.
    pub fn attempt(&mut self, sender: ParticipantId, kind: MediaKind, now: Time) -> Option<u32> {
        let ban = self.0.get_mut(&(sender, kind == MediaKind::Audio)).filter(|ban| now < ban.until)?;
        ban.attempts = ban.attempts.saturating_add(1);
        Some(ban.attempts)
    }
}
