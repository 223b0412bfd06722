//! What outlives a stream, so that publishing again earns no fresh allowance.

use std::collections::BTreeMap;
use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Inbound, MediaKind, ParticipantId, Stream, Time};

use super::{Conduct, Restraint};

/// How long someone whose stream was closed may not send another of its sort.
pub const BAN: Duration = Duration::from_secs(600);

/// Past this many in one room, the ban that ends first makes way.
const MOST_BANS: usize = 1024;

/// On a link: how its last stream of each kind stood when it ended. The next one goes on from there.
#[derive(Component, Debug, Default)]
pub struct Predecessors(pub(super) BTreeMap<MediaKind, (Restraint, Option<Conduct>)>);

pub fn remember_conduct(
    ended: On<Remove<Restraint>>,
    streams: Query<(&Stream, &Inbound, &Restraint, Option<&Conduct>)>,
    mut links: Query<&mut Predecessors>,
) {
    if let Ok((stream, inbound, restraint, conduct)) = streams.get(ended.entity)
        && let Ok(mut predecessors) = links.get_mut(inbound.link)
    {
        // A stream that overran has been closed for it, and its ban takes over.
        let kept = (!restraint.has_overrun).then(|| (restraint.clone(), conduct.cloned()));
        predecessors.0.insert(stream.kind, kept.unwrap_or_default());
    }
}

/// On a room: who may not send sound, or video. It holds across a reconnect.
#[derive(Component, Debug, Default)]
pub struct Bans(BTreeMap<(ParticipantId, bool), Ban>);

#[derive(Clone, Copy, Debug)]
struct Ban {
    until: Time,
    attempts: u32,
}

impl Bans {
    pub(super) fn add(&mut self, sender: ParticipantId, kind: MediaKind, now: Time) {
        if self.0.len() >= MOST_BANS
            && let Some((&first, _)) = self.0.iter().min_by_key(|(_, ban)| ban.until)
        {
            self.0.remove(&first);
        }
        self.0.insert((sender, kind == MediaKind::Audio), Ban { until: now + BAN, attempts: 0 });
    }

    /// Counts an attempt to send against a ban, if there is one, and returns how many there have been.
    pub(super) fn attempt(&mut self, sender: ParticipantId, kind: MediaKind, now: Time) -> Option<u32> {
        let ban = self.0.get_mut(&(sender, kind == MediaKind::Audio)).filter(|ban| now < ban.until)?;
        ban.attempts = ban.attempts.saturating_add(1);
        Some(ban.attempts)
    }
}
