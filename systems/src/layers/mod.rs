//! The `layers` job: which sizes a sender codes, and at what rates. They form one scalable (SVC)
//! bitstream.
//!
//! A variant reads the stream's `Watchers`, `Ladder` and `EncoderStatus`, and writes its
//! `LayerPlan`. [`adopt_plans`] then holds the plan to what the stream declared.

mod adopt;
pub mod fitted;
pub mod fixed;
mod size;
#[cfg(test)]
mod tests;

pub use adopt::{adopt_plans, list_watchers, steady_declaration};
