//! Every decision on the way from a captured picture to packets. The encoders themselves are at
//! the engine's edge, and only do as they are told.

mod cadence;
mod cpu;
mod ladder;
mod packetize;
mod sender;
mod shoot;
mod sizes;
mod structure;

pub use cadence::{Cadence, KEYFRAME_SPACING, Shot};
pub use ladder::{MIN_RATE, MIN_SIDE, ceiling, floor, ladder_for, layers_for, max_rate};
pub use packetize::{cut_into_packets, packetize};
pub use sender::{SourcePicture, VideoSender};
pub use shoot::{Coded, Order, Shooting};
pub use sizes::{
    QUANTIZER_PER_E, SIZE_EXPONENT, bits_needed, complexity, full_rate, pixels, quantizer_for, sizes,
};
pub use structure::{Labeller, templates};
