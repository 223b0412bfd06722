//! How the engine runs. Read `schedule.rs` first, and then `roles.rs`.

pub(crate) mod node;
pub(crate) mod plugins;
pub(crate) mod roles;
pub(crate) mod runner;
pub(crate) mod schedule;
#[cfg(test)]
mod tests;
pub(crate) mod variants;
