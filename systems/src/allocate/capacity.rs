//! A relay follows its workload: [`Capacity`] says how it batches, and each room's [`Shed`] what that
//! room gives up.

use bevy_ecs::prelude::*;
use tactus_components::{Bitrate, Capacity, Clock, Links, Shed, Traffic, Workload};

/// The runner measures the workload over spans of this many ticks.
const PERIOD_TICKS: u64 = 10;

/// A room that carries this many times what the middle one does is a hog.
const HOG: f64 = 4.0;

/// Sheds layers as the workload rises, and takes them back. While a hog has any to give, no other room does.
pub fn follow_workload(
    clock: Res<Clock>,
    workload: Res<Workload>,
    mut capacity: ResMut<Capacity>,
    mut rooms: Query<(&mut Shed, &Links)>,
    links: Query<&Traffic>,
) {
    if !clock.ticks().is_multiple_of(PERIOD_TICKS) {
        return;
    }
    capacity.follow(workload.0);
    let mut is_on_hogs = false;
    if Shed::is_needed_at(workload.0) {
        let both_ways = |it: &Traffic| it.sent.meter.rate(clock.now()) + it.received.meter.rate(clock.now());
        let carried = |of_room: &Links| of_room.iter().flat_map(|link| links.get(link)).map(both_ways).sum();
        let mut all: Vec<Bitrate> = rooms.iter().map(|(_, of_room)| carried(of_room)).collect();
        all.sort_unstable();
        let middle = all.get(all.len().saturating_sub(1) / 2).copied().unwrap_or_default();
        // Only the largest of them, since a busy meeting dwarfs an idle room too.
        let least = (middle * HOG).max(all.last().copied().unwrap_or_default() * 0.5);
        for (mut shed, _) in rooms.iter_mut().filter(|(_, of_room)| carried(of_room) > least) {
            is_on_hogs |= shed.follow_as_hog();
        }
    }
    if !is_on_hogs {
        rooms.iter_mut().for_each(|(mut shed, _)| shed.follow(workload.0));
    }
}
