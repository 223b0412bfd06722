//! Single links in a report. Each has a numbered slot, which a later link reuses, so that the
//! number of series is bounded over any time.

use std::collections::BTreeMap;

use bevy_ecs::prelude::*;
use tactus_components::{
    Behind, Bitrate, Deliveries, Estimate, Participant, ParticipantId, Path, Peer, Window,
};

use crate::edges::net::Quic;
use crate::edges::threads::is_sibling;

#[derive(Clone, Copy, Debug)]
pub(super) struct LinkRates {
    link: Entity,
    pub participant: Option<ParticipantId>,
    pub estimate: Bitrate,
    pub remb: Bitrate,
    pub window: u64,
    /// The window over the round trip.
    pub window_rate: Bitrate,
}

impl LinkRates {
    /// Those of the links that have joined.
    pub fn of(world: &mut World) -> Vec<Self> {
        let mut links = world.query::<(Entity, &Peer, &Estimate, &Deliveries, &Window, &Path)>();
        let participant =
            |link| Some(world.get::<Participant>(world.get::<Behind>(link)?.iter().next()?)?.id);
        let links = links.iter(world).filter(|(link, ..)| !is_between_threads(world, *link));
        links
            .map(|(link, peer, estimate, deliveries, window, path)| Self {
                link,
                participant: participant(link).filter(|_| *peer != Peer::Trunk),
                estimate: estimate.rate,
                remb: deliveries.limit,
                window: window.0,
                window_rate: Bitrate::of(window.0 as usize, path.rtt),
            })
            .collect()
    }
}

/// Such a trunk is the relay's own affair, and is left out of what it reports.
pub(super) fn is_between_threads(world: &World, link: Entity) -> bool {
    world.get::<Quic>(link).is_some_and(|quic| is_sibling(quic.peer_address()))
}

/// The thread and the link that hold each slot.
#[derive(Default)]
pub(crate) struct Slots(Vec<Option<(usize, Entity)>>);

impl Slots {
    /// Links keep their slots from the last report, and others get those that are free.
    pub(super) fn fill<'a>(
        &mut self,
        threads: impl Iterator<Item = &'a [LinkRates]>,
        at_most: usize,
    ) -> Vec<(usize, LinkRates)> {
        let keyed =
            |(thread, links): (_, &'a [LinkRates])| links.iter().map(move |it| ((thread, it.link), *it));
        let mut waiting: BTreeMap<_, _> = threads.enumerate().flat_map(keyed).collect();
        self.0.resize(at_most.min(self.0.len() + waiting.len()), None);
        let kept: Vec<_> = self.0.iter().map(|holder| waiting.remove_entry(holder.as_ref()?)).collect();
        let held: Vec<_> = kept.into_iter().map(|kept| kept.or_else(|| waiting.pop_first())).collect();
        self.0 = held.iter().map(|held| held.map(|(holder, _)| holder)).collect();
        held.into_iter().enumerate().filter_map(|(slot, held)| Some((slot, held?.1))).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn join(world: &mut World, kbps: u64) -> Entity {
        let mut estimate = Estimate::default();
        estimate.rate = Bitrate::kbps(kbps);
        world.spawn((Peer::Host, estimate, Deliveries::default(), Window::default(), Path::default())).id()
    }

    #[test]
    fn a_link_keeps_its_slot_and_one_beyond_the_bound_waits_for_a_free_one() {
        let (mut worlds, mut slots) = ([World::new(), World::new()], Slots::default());
        let mut slots = |worlds: &mut [World; 2]| -> Vec<_> {
            let links = worlds.each_mut().map(LinkRates::of);
            let filled = slots.fill(links.iter().map(Vec::as_slice), 2);
            filled.iter().map(|(slot, it)| (*slot, it.estimate.as_bps() / 1000)).collect()
        };
        let first = join(&mut worlds[1], 100);
        assert_eq!(slots(&mut worlds), [(0, 100)]);
        let [_, third] = [(0, 200), (1, 300)].map(|(thread, kbps)| join(&mut worlds[thread], kbps));
        assert_eq!(slots(&mut worlds), [(0, 100), (1, 200)]);
        worlds[1].despawn(first);
        assert_eq!(slots(&mut worlds), [(0, 300), (1, 200)]);
        worlds[1].despawn(third);
        assert_eq!(slots(&mut worlds), [(1, 200)]);
    }
}
