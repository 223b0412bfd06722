//! How the relays that share a room agree on its profile.
//!
//! They need no leader. Each tells the others its [`Standing`], and the room's profile is the
//! lowest that any of them has agreed to, so all reach the same one. The last to agree names the
//! time of the switch.

use bevy_ecs::entity::EntityIndexSet;
use bevy_ecs::prelude::*;

use crate::{Class, Profile, RoomClasses, RoomGrant, Standing, Timestamp};

/// On a judged room: who takes part in its negotiations, and what they have agreed.
#[derive(Component, Debug, Default)]
#[require(RoomClasses)]
pub struct RoomNegotiation {
    /// Each has a [`crate::Negotiation`].
    pub senders: EntityIndexSet,
    /// Each has [`TrunkStandings`].
    pub trunks: Vec<Entity>,
    /// In a direct call, this node's own participant.
    pub myself: Option<Entity>,
    /// The best profile in use.
    pub best: Profile,
    standing: Option<Standing>,
}

impl RoomNegotiation {
    /// This node's standing, now that its senders have `agreed`.
    pub fn stand(
        &mut self,
        agreed: Profile,
        classes: &RoomClasses,
        grant: &RoomGrant,
        now: Timestamp,
    ) -> Standing {
        let Class { uplink, downlink } = classes.local.weakest();
        let unchanged = self.standing.filter(|standing| standing.agreed == agreed);
        let switch_at = unchanged.map_or(grant.switch_at(now), |standing| standing.switch_at);
        let picks = grant.picks_copies || grant.thin_up_to.is_some();
        let listeners = picks.then(|| classes.local.listeners(None));
        *self.standing.insert(Standing { uplink, downlink, agreed, switch_at, listeners })
    }
}

/// On a trunk: the standings that last crossed it.
#[derive(Component, Debug, Default)]
pub struct TrunkStandings {
    /// The other relay's.
    pub heard: Option<Standing>,
    /// This one's.
    pub told: Option<Standing>,
}

impl RoomGrant {
    /// The time of a switch that is agreed `now`.
    #[doc(hidden)]
    pub fn switch_at(&self, now: Timestamp) -> Timestamp {
        now.plus(self.notice.as_millis() as i32)
    }

    /// The room's profile, and when to switch if that is a step up. The latest time named stands,
    /// unless it leaves no notice or comes from a clock that is far off.
    #[doc(hidden)]
    pub fn settle(&self, standings: impl Iterator<Item = Standing>, now: Timestamp) -> (Profile, Timestamp) {
        let [least, most] = [*Self::NOTICES.start(), *Self::NOTICES.end()].map(|it| it.as_millis() as i32);
        let (mut profile, mut wait) = (Profile::Studio, None);
        for standing in standings {
            profile = profile.min(standing.agreed);
            let named = standing.switch_at.since(now);
            wait = wait.max((least..=most).contains(&named).then_some(named));
        }
        (profile, wait.map_or(self.switch_at(now), |wait| now.plus(wait)))
    }
}
