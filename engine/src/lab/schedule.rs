//! The schedule, as read from nodes that have been built and could run.

use std::fmt;

use bevy_ecs::prelude::*;
use bevy_ecs::schedule::{InternedSystemSet, SystemKey};
use tactus_components::{Job, Variants};

use super::catalogue::build_node;
use super::error::LabError;
use super::settings::Lab;
use super::table::Table;
use crate::core::node::Node;
use crate::core::roles::Role;
use crate::core::steps::{StepOrder, VariantOf};

/// Every system of some roles, in the order in which they run. It prints as a table.
#[derive(Debug)]
pub struct Listing {
    rows: Vec<(Row, Vec<Role>)>,
    roles: usize,
}

#[derive(Debug, PartialEq, Eq)]
struct Row {
    step: String,
    system: String,
    runs: String,
}

impl Lab {
    /// Builds a node of each role, with this lab's extensions, and lists its systems.
    pub fn schedule(&self, roles: &[Role]) -> Result<Listing, LabError> {
        let mut steps: Vec<Vec<(Row, Vec<Role>)>> = Vec::new();
        for &role in roles {
            let own = build_node(self, role, |node| read_steps(node))?;
            steps.resize_with(own.len(), Vec::new);
            steps.iter_mut().zip(own).for_each(|(all, rows)| merge(all, rows, role));
        }
        Ok(Listing { rows: steps.into_iter().flatten().collect(), roles: roles.len() })
    }
}

/// Adds one role's systems of a step to those of the roles before it, keeping each role's order.
fn merge(all: &mut Vec<(Row, Vec<Role>)>, rows: Vec<Row>, role: Role) {
    let mut next = 0;
    for row in rows {
        match all[next..].iter().position(|(known, _)| *known == row) {
            Some(skipped) => next += skipped,
            None => all.insert(next, (row, Vec::new())),
        }
        all[next].1.push(role);
        next += 1;
    }
}

fn read_steps(node: &Node) -> Vec<Vec<Row>> {
    let (tick, wake) = node.schedules();
    let variants = node.world().resource::<Variants>();
    let read = |(step, set): &(String, InternedSystemSet)| {
        let row = |system: String, runs: String| Row { step: step.clone(), system, runs };
        let Some(&job) = Job::ALL.iter().find(|job| job.intern() == *set) else {
            let waking = wake.map_or_else(Vec::new, |wake| systems_in(wake, *set));
            let runs = |name: &String| if waking.contains(name) { "tick and wake-ups" } else { "tick" };
            return systems_in(tick, *set).iter().map(|name| row(name.clone(), runs(name).into())).collect();
        };
        let of_variant = |variant: &&'static str| {
            let mut systems = systems_in(tick, VariantOf(job, variant).intern());
            if systems.is_empty() {
                systems.push("(an encoder, on its own thread)".to_owned());
            }
            let runs = format!("tick, if {job}={variant}");
            systems.into_iter().map(move |system| row(system, runs.clone()))
        };
        variants.of(job).iter().flat_map(of_variant).collect()
    };
    node.world().resource::<StepOrder>().0.iter().map(read).collect()
}

/// The names of a set's systems, in the order in which the executor runs them.
fn systems_in(schedule: &Schedule, set: InternedSystemSet) -> Vec<String> {
    let members = schedule.graph().systems_in_set(set).ok();
    let is_member = |key: &SystemKey| members.is_some_and(|members| members.contains(key));
    let systems = schedule.systems().into_iter().flatten().filter(|(key, _)| is_member(key));
    systems.map(|(_, system)| short_name(&system.name())).collect()
}

/// A system's path without the folders that all have in common.
fn short_name(path: &str) -> String {
    let prefixes = ["tactus_systems::", "tactus_engine::edges::", "tactus_engine::"];
    prefixes.iter().find_map(|prefix| path.strip_prefix(prefix)).unwrap_or(path).to_owned()
}

impl fmt::Display for Listing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let columns = if self.roles > 1 { 4 } else { 3 };
        let headings = ["step", "system", "runs on", "roles"].map(String::from)[..columns].to_vec();
        let cells = |(row, roles): &(Row, Vec<Role>)| {
            let names: Vec<_> = roles.iter().map(|role| role.name()).collect();
            let roles = if roles.len() == self.roles { "all".to_owned() } else { names.join(", ") };
            [&row.step, &row.system, &row.runs, &roles][..columns].iter().map(|text| (*text).into()).collect()
        };
        Table { headings, rows: self.rows.iter().map(cells).collect(), labels: columns }.fmt(f)
    }
}
