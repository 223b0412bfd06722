//! Bandwidth estimation (BWE): TWCC feedback, REMB, and what `estimate` and `probe` meet in.

mod arrivals;
mod capacity;
mod pacer_budget;
mod probe;
mod remb;
mod sent_log;
mod shed;
#[cfg(test)]
mod tests;
mod traffic;

pub use arrivals::*;
pub use capacity::*;
pub use pacer_budget::*;
pub use probe::*;
pub use remb::*;
pub use sent_log::*;
pub use shed::*;
pub use traffic::*;
