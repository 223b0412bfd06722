//! In a room of many relays, each takes a stream from its parent in a tree, and not from the sender's relay.
//!
//! The roster still goes straight from each relay to every other, so nothing has to be agreed. Each relay
//! works its own parent out, and that always comes before it in an order that all share. So there is no
//! loop even while they differ on who is alive.

use std::time::Duration;

use bevy_ecs::prelude::*;
use bevy_ecs::system::SystemParam;
use tactus_components::{
    Awake, Behind, Clock, Control, Datagram, Fetching, Inbound, Inbox, Link, Links, Loudness, Outbox,
    Participant, Path, Peer, Provenance, Room, Serves, Standby, Stranded, Streams, SubscribedTo,
    Subscriptions,
};
use tactus_systems::roster::handover::{self, Upstreams};

use super::Cluster;
use super::trunks::TrunkTo;

/// The most relays that one sends a stream to. Fewer would add hops, each with its delay: with this
/// many, 7 relays are a full mesh, 43 are two hops deep and 259 three.
const FAN_OUT: usize = 6;

/// In a tree, a trunk that has been quiet for the first is pinged. After the second, its relay is no parent.
const QUIET: Duration = Duration::from_millis(250);
const SILENT: Duration = Duration::from_millis(800);

/// A relay that has not said by then whether it is a branch is of a release that has no tree.
const GREETING_TIME: Duration = Duration::from_secs(3);

const PERIOD: Duration = Duration::from_millis(100);

/// A parent may not have heard of a stream yet, so it is asked again after this and a round trip. A stream
/// that does not flow is asked of its sender's relay after this many tries.
const RETRY: Duration = Duration::from_millis(150);
const TRIES: u32 = 3;

/// Over one trunk's streams, on one tick. Each costs the parent a search of the room.
const MAX_FETCHES: usize = 64;

/// On a trunk: whether each end may be asked for others' streams, as last said.
#[derive(Component, Default)]
pub(crate) struct Branches {
    theirs: Option<bool>,
    ours: Option<bool>,
}

/// The relay that `own` takes the streams of `origin` from, if not from that. `branches` are the candidates.
fn parent<T>(origin: u64, own: u64, branches: impl Iterator<Item = (u64, T)>) -> Option<T> {
    // Counting on from the origin gives each its own tree, which shares the work out.
    let rank = |id: u64| id.wrapping_sub(origin);
    let mut before: Vec<_> = branches.filter(|(id, _)| (1..rank(own)).contains(&rank(*id))).collect();
    before.sort_by_key(|(id, _)| rank(*id));
    let place = (before.len() / FAN_OUT).checked_sub(1)?;
    Some(before.swap_remove(place).1)
}

pub(crate) fn exchange_branches(
    cluster: Res<Cluster>,
    mut trunks: Query<(&TrunkTo, &Inbox, &mut Outbox, &mut Branches), With<Serves>>,
) {
    let own = cluster.own.borrow();
    for (trunk, inbox, mut outbox, mut branches) in &mut trunks {
        for message in &inbox.control {
            if let &Control::Branch { is_open } = message {
                branches.theirs = Some(is_open);
            }
        }
        let is_open = !own.draining && own.rooms.contains(&trunk.room);
        if branches.ours.replace(is_open) != Some(is_open) {
            outbox.control.push(Control::Branch { is_open });
        }
    }
}

#[derive(SystemParam)]
pub(crate) struct Trunks<'w, 's> {
    clock: Res<'w, Clock>,
    links: Query<'w, 's, (Entity, &'static TrunkTo, &'static Link, &'static Path, &'static Branches)>,
}

impl Trunks<'_, '_> {
    fn is_silent(&self, link: Entity) -> bool {
        self.links
            .get(link)
            .is_ok_and(|(.., path, _)| self.clock.now() - path.last_heard > SILENT + path.min_rtt)
    }

    /// The relays that can be parents, with their trunks. There are none where an older relay takes part.
    fn branches(&self, room: &Links) -> Vec<(u64, Entity)> {
        let mut open = Vec::new();
        for (entity, trunk, link, _, branches) in self.links.iter_many(room.iter()).flatten() {
            match branches.theirs {
                Some(true) if !self.is_silent(entity) => open.push((trunk.relay, entity)),
                None if self.clock.now() - link.opened() > GREETING_TIME => return Vec::new(),
                _ => {}
            }
        }
        open
    }
}

/// A parent's death must be noticed sooner than a trunk's own pings would show it.
pub(crate) fn ping_branches(
    trunks: Trunks,
    rooms: Query<&Links, With<Room>>,
    mut outboxes: Query<&mut Outbox>,
    mut awake: ResMut<Awake>,
) {
    let now = trunks.clock.now();
    let of_room = |room: &Links| trunks.links.iter_many(room.iter()).flatten().collect::<Vec<_>>();
    for (link, .., path, _) in rooms.iter().map(of_room).filter(|all| all.len() > FAN_OUT).flatten() {
        if let Some(mut outbox) = outboxes.get_mut(link).ok().filter(|_| now - path.last_heard > QUIET) {
            outbox.datagrams.push(Datagram::Ping { sent: now });
            awake.sending.push(link);
        }
    }
}

/// Asks for each stream where it should come from, if it does not.
pub(crate) fn follow_tree(
    cluster: Res<Cluster>,
    trunks: Trunks,
    origins: Query<(Entity, &TrunkTo, &Branches, &Serves, &Behind)>,
    rooms: Query<&Links>,
    people: Query<(&Participant, &Streams)>,
    streams: Query<
        (Entity, Ref<Provenance>, &Inbound, Option<&Standby>, Option<&Fetching>, Has<Loudness>),
        Without<Stranded>,
    >,
    new_streams: Query<(), Added<Provenance>>,
    upstreams: Upstreams,
    mut outboxes: Query<(&mut Outbox, &Path)>,
    mut commands: Commands,
) {
    let now = trunks.clock.now();
    for (origin, trunk, said, room, behind) in &origins {
        // An older relay would never offer a stream a second time.
        if said.theirs.is_none() || (!trunks.clock.is_turn_of(origin, PERIOD) && new_streams.is_empty()) {
            continue;
        }
        let branches = rooms.get(room.0).map(|links| trunks.branches(links)).unwrap_or_default();
        let parent = parent(trunk.relay, cluster.id(), branches.into_iter()).unwrap_or(origin);
        let mut fetches = 0;
        for (who, published) in people.iter_many(behind.iter()).flatten() {
            for (stream, provenance, inbound, standby, fetching, is_sound) in
                streams.iter_many(published.iter()).flatten()
            {
                let is_fed = handover::is_fed(stream, inbound, &upstreams);
                if is_fed && inbound.link == parent {
                    if standby.is_some() || fetching.is_some() {
                        commands.entity(stream).remove::<Fetching>();
                        commands.queue(move |world: &mut World| handover::stand_down(world, stream));
                    }
                    continue;
                }
                // Nobody has asked for it yet, and the sender's relay must not send everyone its first keyframe.
                if provenance.is_added() && !is_sound {
                    let &Inbound { link, id, .. } = inbound;
                    commands.queue(move |world: &mut World| handover::release(world, link, id));
                }
                let tries = fetching.map_or(0, |it| it.tries);
                let flows = is_fed && !trunks.is_silent(inbound.link);
                let link = if tries >= TRIES && !flows { origin } else { parent };
                let Ok((mut outbox, path)) = outboxes.get_mut(link) else { continue };
                let is_awaited = fetching.is_some_and(|it| now - it.at < RETRY + path.rtt);
                if is_awaited || standby.is_some_and(|it| it.link == link) || fetches == MAX_FETCHES {
                    continue;
                }
                fetches += 1;
                outbox.control.push(Control::Fetch {
                    participant: who.id,
                    since: who.since,
                    original: provenance.original,
                });
                commands.entity(stream).insert(Fetching { link, at: now, tries: tries.saturating_add(1) });
            }
        }
    }
}

/// What a relay passes from one trunk to another.
#[derive(SystemParam)]
pub(crate) struct Conduits<'w, 's> {
    rooms: Query<'w, 's, &'static Links>,
    trunks: Query<'w, 's, &'static Subscriptions, With<TrunkTo>>,
    subscriptions: Query<'w, 's, &'static SubscribedTo>,
    streams: Query<'w, 's, &'static Inbound>,
    peers: Query<'w, 's, &'static Peer>,
}

impl Conduits<'_, '_> {
    /// Whether another relay still takes a stream of `room` here that is not from a client of this one.
    pub fn feed_others(&self, room: Entity) -> bool {
        let trunks = self.trunks.iter_many(self.rooms.get(room).into_iter().flat_map(Links::iter)).flatten();
        let taken = self.subscriptions.iter_many(trunks.flat_map(Subscriptions::iter)).flatten();
        let mut streams = self.streams.iter_many(taken.map(|stream| stream.0)).flatten();
        streams.any(|inbound| !matches!(self.peers.get(inbound.link), Ok(Peer::Client { .. })))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn relays_that_agree_make_a_shallow_tree_with_a_bounded_fan_out(
            ids in prop::collection::btree_set(any::<u64>(), 2..260),
            origin: prop::sample::Index,
        ) {
            let origin = *origin.get(&Vec::from_iter(ids.clone()));
            let parent_of = |own| parent(origin, own, ids.iter().map(|id| (*id, *id))).unwrap_or(origin);
            let parents: BTreeMap<_, _> = ids.iter().filter(|id| **id != origin).map(|id| (*id, parent_of(*id))).collect();
            for id in &ids {
                prop_assert!(parents.values().filter(|parent| *parent == id).count() <= FAN_OUT);
                let hops = std::iter::successors(parents.get(id), |it| parents.get(it)).take(9).count();
                let most = [7, 43].into_iter().take_while(|size| ids.len() > *size).count() + 1;
                prop_assert!(hops <= most);
            }
        }

        #[test]
        fn relays_that_disagree_make_no_loop(
            origin in 0..40u64,
            views in prop::collection::vec(prop::collection::btree_set(0..40u64, 0..40), 40),
        ) {
            let parent_of = |own: &u64| parent(origin, *own, views[*own as usize].iter().map(|id| (*id, *id)));
            for id in 0..40 {
                let mut passed = BTreeSet::new();
                prop_assert!(std::iter::successors(Some(id), parent_of).all(|it| passed.insert(it)));
            }
        }
    }
}
