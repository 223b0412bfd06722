//! Loss repair. Each hop repairs its own loss, and only for video.
//!
//! The receiving end notices [`Gaps`], and the active variant decides what to ask for. The sending
//! end answers from a [`ResendCache`]. What can't be repaired ends in a request for a new picture.

mod assemble;
pub mod deadline;
mod gaps;
mod intake;
mod reassembly;
mod requests;
mod resend;
pub mod rtt_gate;

pub use assemble::{abandon_frames, assemble_audio, assemble_video};
pub use gaps::Gaps;
pub use intake::{Intake, IntakeItem};
pub use reassembly::Reassembly;
pub use requests::{collect_requests, pass_on_requests};
pub use resend::{RESEND_WINDOW, ResendCache, Resends, SentPackets, evict_sent_packets};

/// Whether a link loses so much that a request should be sent more than once.
fn is_lossy(traffic: &tactus_components::Traffic) -> bool {
    traffic.received.loss.max(traffic.sent.loss) > 0.02
}
