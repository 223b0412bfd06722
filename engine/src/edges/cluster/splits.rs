//! Notices a room that is split, because a trunk that it needs does not open or has fallen silent.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bevy_ecs::prelude::*;
use tactus_components::{Clock, Path, Peer, Time};

use super::Cluster;
use super::trunks::TrunkTo;

/// Both ends of a trunk ping every second.
const SILENCE: Duration = Duration::from_millis(2500);

/// A trunk has had time to be announced, and dialled more than once.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Resource, Default)]
pub(crate) struct Splits {
    /// The trunks that work.
    pub up: usize,
    /// Those that a room has needed for some time, and that don't.
    pub missing: usize,
    absent: BTreeMap<TrunkTo, Time>,
    /// The relays of the missing ones. Each is logged once, however many rooms it shares.
    cut_off: BTreeSet<u64>,
}

pub(crate) fn watch_trunks(
    clock: Res<Clock>,
    cluster: Res<Cluster>,
    mut splits: ResMut<Splits>,
    trunks: Query<(&TrunkTo, &Path), With<Peer>>,
) {
    let (now, own, before) = (clock.now(), cluster.own.borrow(), std::mem::take(&mut *splits));
    let up: BTreeSet<_> =
        trunks.iter().filter(|(_, path)| now - path.last_heard < SILENCE).map(|it| it.0).collect();
    splits.up = up.len();
    for relay in cluster.members.iter().filter(|relay| !relay.draining && !own.draining) {
        let (address, was_cut_off) = (relay.address, before.cut_off.contains(&relay.id));
        let needed =
            relay.rooms.intersection(&own.rooms).map(|room| TrunkTo { relay: relay.id, room: room.clone() });
        for trunk in needed.filter(|trunk| !up.contains(trunk)) {
            let since = before.absent.get(&trunk).copied().unwrap_or(now);
            if now - since >= PATIENCE {
                splits.missing += 1;
                if splits.cut_off.insert(relay.id) && !was_cut_off {
                    tracing::warn!(%address, room = ?trunk.room, "a room is split, since no trunk to this relay works; let the relays reach each other's UDP ports, and check each one's --address");
                }
            }
            splits.absent.insert(trunk, since);
        }
        if was_cut_off && !splits.cut_off.contains(&relay.id) {
            tracing::info!(%address, "no trunk to this relay is missing any more");
        }
    }
}
