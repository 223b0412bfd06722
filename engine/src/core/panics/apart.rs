//! Runs a system once for each room, with every other room's entities disabled.
//!
//! Each entity is still handled once in a run. A system is changed to work so only after it has panicked,
//! and until then nothing here costs anything.

use std::any::type_name_of_val;
use std::panic::{AssertUnwindSafe, catch_unwind};

use bevy_ecs::entity_disabling::Disabled;
use bevy_ecs::prelude::*;
use bevy_ecs::schedule::graph::DiGraph;
use bevy_ecs::schedule::{
    FlattenedDependencies, LogLevel, NodeId, ScheduleBuildError, ScheduleBuildPass, ScheduleBuildSettings,
    ScheduleGraph, SystemKey, SystemSetKey, SystemWithAccess,
};
use bevy_ecs::system::RunSystemError;
use bevy_platform::hash::FixedHasher;
use indexmap::IndexSet;
use tactus_components::{Awake, Layers, Link, Links, Members, Room, Serves, Streams, Subscriptions};
use tactus_systems::allocate;

use super::{blame, message_of, note};
use crate::core::steps::Step;
use crate::edges::net;

/// After each panic, rooms are kept apart until this many entities have been handled so. That is a few runs
/// on a full relay, for which it is dear, and seconds on a quiet one.
const ENTITIES_APART: usize = 50_000;

/// Has `schedule` run the systems of these names apart, where they can be.
pub(super) fn set_apart(world: &mut World, schedule: &mut Schedule, mut systems: Vec<String>) {
    systems.retain(|system| can_run_apart(system));
    if !systems.is_empty() {
        let settings = schedule.get_build_settings();
        schedule
            .set_build_settings(ScheduleBuildSettings { ambiguity_detection: LogLevel::Ignore, ..settings })
            .add_build_pass(Wrap(systems))
            // Any change has it built again.
            .configure_sets(Step::Clear)
            .initialize(world)
            .expect("its order is as it was");
    }
}

/// Most of the edges' systems empty a queue that all rooms share, or must see all rooms at once.
fn can_run_apart(system: &str) -> bool {
    let by_link = [
        type_name_of_val(&net::poll_connections),
        type_name_of_val(&net::write_control),
        type_name_of_val(&net::transmit),
    ];
    let whole = ["tactus_engine::edges", type_name_of_val(&allocate::follow_workload), module_path!()];
    by_link.contains(&system) || !whole.iter().any(|start| system.starts_with(start))
}

/// A schedule lets go of its systems only while it is being built.
#[derive(Debug)]
struct Wrap(Vec<String>);

impl ScheduleBuildPass for Wrap {
    type EdgeOptions = ();

    fn add_dependency(&mut self, _: NodeId, _: NodeId, _: Option<&()>) {}

    fn collapse_set(
        &mut self,
        _: SystemSetKey,
        _: &IndexSet<SystemKey, FixedHasher>,
        _: &DiGraph<NodeId>,
    ) -> impl Iterator<Item = (NodeId, NodeId)> {
        std::iter::empty()
    }

    fn build(
        &mut self,
        world: &mut World,
        graph: &mut ScheduleGraph,
        _: FlattenedDependencies<'_>,
    ) -> Result<(), ScheduleBuildError> {
        let named = graph.systems.iter().filter(|(_, system, _)| self.0.contains(&system.name().to_string()));
        for key in named.map(|(key, ..)| key).collect::<Vec<_>>() {
            let Some(slot) = graph.systems.get_mut(key) else { continue };
            let system = std::mem::replace(slot, SystemWithAccess::new(Box::new(ApplyDeferred)));
            let mut apart = Apart { system, allowance: ENTITIES_APART };
            *slot = SystemWithAccess::new(Box::new(IntoSystem::into_system(move |world: &mut World| {
                apart.run(world);
            })));
            slot.initialize(world);
        }
        Ok(())
    }
}

struct Apart {
    system: SystemWithAccess,
    /// What is left of [`ENTITIES_APART`].
    allowance: usize,
}

impl Apart {
    fn run(&mut self, world: &mut World) {
        let culprits = if self.allowance > 0 {
            self.run_each_room(world)
        } else {
            self.attempt(world);
            Vec::new()
        };
        self.system.apply_deferred(world);
        culprits.into_iter().for_each(|room| blame(world, room));
    }

    /// Returns the rooms for which it panicked.
    fn run_each_room(&mut self, world: &mut World) -> Vec<Entity> {
        let (groups, last_run, mut culprits) = (groups(world), self.system.get_last_run(), Vec::new());
        let all: Vec<Entity> = groups.iter().flat_map(|(_, entities)| entities).copied().collect();
        self.allowance = self.allowance.saturating_sub(all.len().max(1));
        let receiving = world.resource::<Awake>().receiving.clone();
        hide(world, &all);
        for (room, entities) in &groups {
            show(world, entities);
            // Each room must find what has changed since the run before, and what has arrived.
            let mut awake = world.resource_mut::<Awake>();
            if awake.receiving.is_empty() {
                awake.receiving.clone_from(&receiving);
            }
            self.system.set_last_run(last_run);
            if !self.attempt(world) {
                culprits.extend(room);
            }
            hide(world, entities);
        }
        show(world, &all);
        culprits
    }

    /// Returns whether the system ran to its end.
    fn attempt(&mut self, world: &mut World) -> bool {
        let message =
            match catch_unwind(AssertUnwindSafe(|| self.system.run_without_applying_deferred((), world))) {
                Ok(Ok(()) | Err(RunSystemError::Skipped(_))) => return true,
                Ok(Err(RunSystemError::Failed(error))) => error.to_string(),
                Err(payload) => message_of(&*payload),
            };
        note(self.system.name().to_string(), message, false);
        self.allowance = ENTITIES_APART;
        false
    }
}

/// Each room with all that is in it, and then the links that are in none.
fn groups(world: &mut World) -> Vec<(Option<Entity>, Vec<Entity>)> {
    let rooms: Vec<Entity> = world.query_filtered::<Entity, With<Room>>().iter(world).collect();
    let strangers = world.query_filtered::<Entity, (With<Link>, Without<Serves>)>().iter(world).collect();
    let contents = |room| {
        let (links, members) = (related::<Links>(world, &[room]), related::<Members>(world, &[room]));
        let (subscriptions, streams) =
            (related::<Subscriptions>(world, &links), related::<Streams>(world, &members));
        (
            Some(room),
            [related::<Layers>(world, &streams), streams, subscriptions, members, links, vec![room]].concat(),
        )
    };
    rooms.into_iter().map(contents).chain([(None, strangers)]).collect()
}

fn related<R: RelationshipTarget>(world: &World, owners: &[Entity]) -> Vec<Entity> {
    owners.iter().filter_map(|owner| world.get::<R>(*owner)).flat_map(R::iter).collect()
}

fn hide(world: &mut World, entities: &[Entity]) {
    for entity in entities {
        world.get_entity_mut(*entity).iter_mut().for_each(|it| _ = it.insert(Disabled));
    }
}

fn show(world: &mut World, entities: &[Entity]) {
    for entity in entities {
        world.get_entity_mut(*entity).iter_mut().for_each(|it| _ = it.remove::<Disabled>());
    }
}
