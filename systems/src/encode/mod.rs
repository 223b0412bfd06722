//! Every decision on the way from a captured picture to packets. The encoders themselves are at
//! the engine's edge, and only do as they are told.

mod cadence;
mod cpu;
mod layers;
mod packetize;
mod structure;

pub use cadence::{Cadence, Shot};
pub use cpu::CpuBudget;
pub use layers::{ceiling, floor, frame_rate, frame_rate_at, layer_rates, layers_for, max_rate, wire_rate};
pub use packetize::{cut_into_packets, packetize};
pub use structure::{Labeller, templates};
