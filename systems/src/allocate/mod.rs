//! The `allocate` job: which layer of each scalable (SVC) stream a link gets, and what senders are
//! told in turn.
//!
//! [`gather_claims`] fills in each link's `Allocation`, the active variant gives each claim its share,
//! and [`grant_claims`] turns the shares into layers.

mod audience;
mod capacity;
mod choose;
mod claims;
mod costs;
mod downstream;
mod grants;
pub mod measured;
pub mod table;
#[cfg(test)]
mod tests;

pub use audience::{gather_viewers, tell_senders};
pub use capacity::follow_workload;
pub use claims::{USABLE, gather_claims};
pub use costs::{layer_costs, price_layers};
pub use downstream::{drop_backlogs, tell_receivers};
pub use grants::grant_claims;
