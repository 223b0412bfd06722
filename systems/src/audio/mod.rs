//! Sound, from a microphone's samples to frames and from frames to a loudspeaker's samples.
//!
//! ```text
//! Intake -> Dtx -> Encoder -> Redundancy -> Payload ~~ network ~~> JitterBuffer -> Tape -> Mixer
//! ```
//!
//! A sender may code a second, thin copy, which takes the same way.
//!
//! The lab replaces the two ends with [`model`]. Everything between them is the same code.

mod codec;
mod dtx;
mod intake;
mod jitter_buffer;
mod mixer;
pub mod model;
mod pace;
pub mod payload;
mod play;
mod redundancy;
mod send;
mod standby;
mod tape;
mod track;
mod transit;

use tactus_components::{TICK, Time};

pub use codec::{Decoder, Encoder, Output};
pub use intake::Intake;
pub use mixer::Mixer;
pub use play::{Player, buffer_audio, play_audio};
pub use send::{Sender, packetize_audio, send_audio};
pub use tape::Tape;

/// Samples in 20 ms. Frames are a whole number of blocks long, and are numbered in blocks.
pub const BLOCK: usize = 960;

/// A span of time, or a moment on the local clock or in a stream, at 48 kHz.
type Samples = i64;

const BLOCK_SPAN: Samples = BLOCK as Samples;

const fn millis(count: i64) -> Samples {
    count * 48
}

const fn moment(time: Time) -> Samples {
    (time.as_micros() / 125 * 6) as Samples
}

fn duration(span: Samples) -> std::time::Duration {
    std::time::Duration::from_micros(span.max(0) as u64 * TICK.as_micros() as u64 / BLOCK as u64)
}
