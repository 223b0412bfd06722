//! The `police` job: keeps a relay that cannot read payloads from being used as a tunnel.
//!
//! Each packet from a client is counted in its stream's [`Conduct`] and held to its [`Restraint`].
//! Once a second a video stream's conduct is scored, and the active variant decides what follows.

mod conduct;
pub mod enforce;
pub mod observe;
mod record;
mod restraint;
mod score;
mod watch;

pub use conduct::Conduct;
pub use record::{BAN, Bans, Predecessors, remember_conduct};
pub use restraint::Restraint;
pub use watch::{score_streams, throttle, watch_new_streams};
