//! Single links in a report. Each has a numbered slot, which a later link reuses, so that the
//! number of series is bounded over any time.

use bevy_ecs::entity::{EntityHashMap, EntityHashSet};
use bevy_ecs::prelude::*;
use tactus_components::{Bitrate, Deliveries, Estimate, Participant, ParticipantId, Peer, Via, Window};

#[derive(Clone, Copy, Debug)]
pub(super) struct LinkRates {
    pub slot: usize,
    pub participant: Option<ParticipantId>,
    pub estimate: Bitrate,
    pub remb: Bitrate,
    pub window: u64,
}

#[derive(Resource, Default)]
struct Slots(Vec<Option<Entity>>);

impl LinkRates {
    /// Links keep their slots from the last report, and others get those that are free.
    pub fn of(world: &mut World, at_most: usize) -> Vec<Self> {
        let mut slots = world.remove_resource::<Slots>().unwrap_or_default().0;
        let people: EntityHashMap<_> =
            world.query::<(&Via, &Participant)>().iter(world).map(|(via, who)| (via.0, who.id)).collect();
        let mut links = world.query::<(Entity, &Peer, &Estimate, &Deliveries, &Window)>();
        slots.resize(at_most.min(slots.len() + links.iter(world).len()), None);
        let placed: EntityHashSet = slots.iter().flatten().copied().collect();
        let mut waiting = links.iter_manual(world).filter(|(link, ..)| !placed.contains(link));
        let mut rates = Vec::new();
        for (slot, holder) in slots.iter_mut().enumerate() {
            let link = holder.and_then(|link| links.get_manual(world, link).ok()).or_else(|| waiting.next());
            *holder = link.map(|(link, ..)| link);
            rates.extend(link.map(|(link, peer, estimate, deliveries, window)| Self {
                slot,
                participant: people.get(&link).copied().filter(|_| *peer != Peer::Trunk),
                estimate: estimate.rate,
                remb: deliveries.limit,
                window: window.0,
            }));
        }
        drop(waiting);
        world.insert_resource(Slots(slots));
        rates
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn join(world: &mut World, kbps: u64) -> Entity {
        let mut estimate = Estimate::default();
        estimate.rate = Bitrate::kbps(kbps);
        world.spawn((Peer::Host, estimate, Deliveries::default(), Window::default())).id()
    }

    fn slots(world: &mut World) -> Vec<(usize, u64)> {
        LinkRates::of(world, 2).iter().map(|it| (it.slot, it.estimate.as_bps() / 1000)).collect()
    }

    #[test]
    fn a_link_keeps_its_slot_and_one_beyond_the_bound_waits_for_a_free_one() {
        let mut world = World::new();
        let first = join(&mut world, 100);
        assert_eq!(slots(&mut world), [(0, 100)]);
        let [_, third] = [200, 300].map(|kbps| join(&mut world, kbps));
        assert_eq!(slots(&mut world), [(0, 100), (1, 200)]);
        world.despawn(first);
        assert_eq!(slots(&mut world), [(0, 300), (1, 200)]);
        world.despawn(third);
        assert_eq!(slots(&mut world), [(1, 200)]);
    }
}
