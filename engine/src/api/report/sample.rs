//! One thread's part of a report, and how the parts are put together.

use std::collections::BTreeMap;

use bevy_ecs::prelude::*;
use tactus_components::{
    Class, Clock, Corrections, Counters, Link, Members, Profile, Rating, Room, Stream, Streams, Target,
    Traffic, Variants, Verdict, Workload,
};

use super::links::{LinkRates, is_between_threads};
use super::{KINDS, Report, Spread, ThreadReport};
use crate::core::panics::Panics;
use crate::core::runner::TickTimes;
#[cfg(feature = "cluster")]
use crate::edges::cluster::splits::Splits;
use crate::edges::session::Leaving;
use crate::edges::threads::Handovers;

pub(super) struct Sample {
    /// What adds up over the threads.
    report: Report,
    /// Each thread that has a room knows all who are in it, so these do not add up.
    rooms: BTreeMap<String, Roster>,
    pub links: Vec<LinkRates>,
}

#[derive(Default)]
struct Roster {
    participants: usize,
    streams: [usize; KINDS.len()],
}

impl Sample {
    pub fn of(world: &mut World) -> Self {
        let (clock, rooms, links) = (*world.resource::<Clock>(), rosters(world), LinkRates::of(world));
        let mut report = Report {
            ticks: clock.ticks(),
            draining: world.contains_resource::<Leaving>(),
            #[cfg(feature = "cluster")]
            trunks: world.get_resource::<Splits>().map_or([0; 2], |it| [it.up, it.missing]),
            entities: world.archetypes().iter().map(|archetype| archetype.len() as usize).sum(),
            classes: Profile::ALL.map(|profile| count::<Class>(world, |class| class.profile() == profile)),
            verdicts: Rating::ALL.map(|rating| count::<Verdict>(world, |verdict| verdict.rating() == rating)),
            counters: world.resource::<Counters>().clone(),
            tick_times: world.get_resource::<TickTimes>().cloned().unwrap_or_default(),
            variants: world.resource::<Variants>().clone(),
            corrections: world.resource::<Corrections>().0.clone(),
            panics: world.get_resource::<Panics>().copied().unwrap_or_default(),
            ..Report::default()
        };
        for target in world.query::<&Target>().iter(world) {
            let layer = target.layer.and_then(|layer| report.layers.get_mut(layer.index()));
            *layer.unwrap_or(&mut report.without_layer) += 1;
        }
        for (link, traffic) in world.query_filtered::<(Entity, &Traffic), With<Link>>().iter(world) {
            if !is_between_threads(world, link) {
                report.links += 1;
                report.sent += traffic.sent.meter.rate(clock.now());
                report.received += traffic.received.meter.rate(clock.now());
            }
        }
        report.threads.push(ThreadReport {
            workload: world.resource::<Workload>().0.clamp(0.0, 1.0),
            rooms: rooms.len(),
            links: report.links,
            handovers: world.get_resource::<Handovers>().map_or(0, |it| it.0),
        });
        Self { report, rooms, links }
    }
}

fn rosters(world: &mut World) -> BTreeMap<String, Roster> {
    let roster = |world: &World, members: Option<&Members>| {
        let streams = members.into_iter().flat_map(Members::iter).filter_map(|it| world.get::<Streams>(it));
        let kinds: Vec<_> =
            streams.flat_map(Streams::iter).filter_map(|it| Some(world.get::<Stream>(it)?.kind)).collect();
        let streams = KINDS.map(|(kind, _)| kinds.iter().filter(|it| **it == kind).count());
        Roster { participants: members.map_or(0, Members::len), streams }
    };
    let mut rooms = world.query::<(&Room, Option<&Members>)>();
    rooms.iter(world).map(|(room, members)| (room.name.clone(), roster(world, members))).collect()
}

fn count<C: Component>(world: &mut World, is_counted: impl Fn(&C) -> bool) -> usize {
    world.query::<&C>().iter(world).filter(|component| is_counted(component)).count()
}

impl Report {
    #[cfg(all(test, feature = "cluster", feature = "lab"))]
    pub(crate) fn of_world(world: &mut World) -> Self {
        Self::of(vec![Sample::of(world)])
    }

    pub(super) fn of(samples: Vec<Sample>) -> Self {
        let (mut reports, mut rooms, mut links) = (Vec::new(), BTreeMap::<_, Roster>::new(), Vec::new());
        for sample in samples {
            for (name, roster) in sample.rooms {
                let known = rooms.entry(name).or_default();
                known.participants = known.participants.max(roster.participants);
                known.streams = std::array::from_fn(|kind| known.streams[kind].max(roster.streams[kind]));
            }
            reports.push(sample.report);
            links.extend(sample.links);
        }
        Self {
            rooms: rooms.len(),
            participants: rooms.values().map(|room| room.participants).sum(),
            streams: std::array::from_fn(|kind| rooms.values().map(|room| room.streams[kind]).sum()),
            estimate: Spread::of(links.iter().map(|link| link.estimate).collect()),
            remb: Spread::of(links.iter().map(|link| link.remb).collect()),
            window: Spread::of(links.iter().map(|link| link.window_rate).collect()),
            ..reports.into_iter().reduce(Self::add).unwrap_or_default()
        }
    }

    fn add(mut self, other: Self) -> Self {
        self.ticks = self.ticks.min(other.ticks);
        self.links += other.links;
        self.entities += other.entities;
        self.sent += other.sent;
        self.received += other.received;
        self.without_layer += other.without_layer;
        self.draining |= other.draining;
        add_each(&mut self.trunks, other.trunks);
        add_each(&mut self.layers, other.layers);
        add_each(&mut self.classes, other.classes);
        add_each(&mut self.verdicts, other.verdicts);
        add_each(&mut self.tick_times.counts, other.tick_times.counts);
        self.tick_times.total += other.tick_times.total;
        self.counters.add(&other.counters);
        self.corrections.extend(other.corrections);
        self.panics.count += other.panics.count;
        self.panics.rooms_closed += other.panics.rooms_closed;
        self.threads.extend(other.threads);
        self
    }
}

fn add_each<T: std::ops::AddAssign, const N: usize>(sums: &mut [T; N], parts: [T; N]) {
    sums.iter_mut().zip(parts).for_each(|(sum, part)| *sum += part);
}
