//! Sets a scenario's participants and links up in the simulator.

use std::sync::Arc;

use super::network::{HostId, WireId};
use super::scenario::{Person, Scenario, Varying};
use super::sim::Sim;
use crate::edges::emulator::recording::Recording;

/// Where a scenario's participants and links are in the simulator.
pub(super) struct Stage {
    pub sim: Sim,
    /// The relay, or the host of a direct call.
    pub judge: HostId,
    pub hosts: Vec<HostId>,
    pub wires: Vec<WireId>,
    /// Who has joined, and has not left or crashed.
    pub present: Vec<bool>,
}

impl Stage {
    pub fn new(scenario: &Scenario, seed: u64) -> Self {
        let mut sim = Sim::new(seed);
        sim.near_wrap = scenario.near_wrap;
        let wires: Vec<_> = scenario.links.iter().map(|link| sim.network.add_wire(link.conditions)).collect();
        for (link, wire) in scenario.links.iter().zip(&wires) {
            sim.network.wire(*wire).recording = link.varying.as_ref().map(|varying| match varying {
                Varying::Recorded(_, recording) => recording.clone(),
                Varying::Cellular(mean) => Arc::new(Recording::cellular(*mean, sim.next_seed())),
            });
        }
        for (link, plan) in &scenario.tcp {
            sim.network.add_tcp(wires[*link], *plan);
        }
        let place = |(index, person): (usize, &Person)| {
            // Bottlenecks are listed first, and lie further out than a participant's own link.
            let [up, down] = [true, false].map(|is_up| {
                let links = scenario.links.iter().zip(&wires).rev();
                let own = links.filter(|(link, _)| link.is_up == is_up && link.users.contains(&index));
                own.map(|(_, wire)| *wire).collect()
            });
            sim.add_host(up, down, person.drift_ppm)
        };
        let hosts: Vec<_> = scenario.people.iter().enumerate().map(place).collect();
        let judge = if scenario.direct { hosts[0] } else { sim.add_host(Vec::new(), Vec::new(), 0.0) };
        Self { sim, judge, present: vec![false; hosts.len()], hosts, wires }
    }
}
