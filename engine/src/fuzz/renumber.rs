//! Has a used world give out entities as a new one would.
//!
//! An entity's index decides on which ticks it has its turn, and its generation where it is sorted.

use bevy_ecs::entity::{EntityAllocator, EntityIndex};
use bevy_ecs::prelude::*;

/// More than Bevy would hold back, out of order, when they are freed together.
const FEWEST: u32 = 256;

/// The next entities count up from `first`, and are of one generation. None from there on may be in use.
pub fn renumber(world: &mut World, first: u32) {
    let end = world.entities().len().max(first + FEWEST);
    let indices = (first..end).rev().filter_map(EntityIndex::from_raw_u32);
    let mut spare: Vec<_> = indices.map(|index| world.entities().resolve_from_index(index)).collect();
    let newest = spare.iter().max().map(|entity| entity.generation());
    for entity in &mut spare {
        while Some(entity.generation()) != newest {
            *entity = world.spawn_empty_at(*entity).expect("it is not in use").despawn_no_free();
        }
    }
    let mut allocator = EntityAllocator::default();
    allocator.alloc_many(end).for_each(drop);
    allocator.free_many(&spare);
    *world.entity_allocator_mut() = allocator;
}
