//! How the engine runs. Read `schedule.rs` first, and then `roles.rs`.

mod builder;
pub(crate) mod node;
pub(crate) mod panics;
pub(crate) mod parts;
pub(crate) mod roles;
pub(crate) mod runner;
pub(crate) mod schedule;
pub(crate) mod steps;
#[cfg(test)]
mod tests;
pub(crate) mod variants;
