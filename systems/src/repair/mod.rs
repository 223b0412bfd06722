//! The `repair` job: NACK and PLI. Each hop repairs its own loss, and only for video.
//!
//! The receiving end notices [`Gaps`](tactus_components::Gaps), and the active variant decides what to
//! ask for. The sending end answers from its cache. What can't be repaired ends in a request for a new picture.

mod assemble;
pub mod deadline;
mod intake;
mod nack;
mod requests;
mod resend;
pub mod rtt_gate;
#[cfg(test)]
mod tests;

pub use assemble::{abandon_frames, assemble_audio, assemble_video};
pub use intake::{Intake, IntakeItem};
pub use nack::{gather_gaps, send_nacks};
pub use requests::{collect_requests, pass_on_requests};
pub use resend::{Resends, evict_sent_packets};

/// Over this loss, a request is sent more than once.
const LOSSY: f32 = 0.02;

/// A request travels one way and its answer the other, so the worse of the two counts.
fn loss(traffic: &tactus_components::Traffic) -> f32 {
    traffic.received.loss.max(traffic.sent.loss)
}
