//! The `police` job: keeps a relay that cannot read payloads from being used as a tunnel.
//!
//! [`throttle`] counts each packet from a client and holds it to its stream's rates. Once a second
//! [`score_streams`] gives each video stream a verdict. The active variant writes the sanctions
//! that follow, and [`impose_limits`] and [`close_streams`] carry them out.

mod carry_out;
pub mod enforce;
mod guard;
pub mod observe;
mod watch;

pub use carry_out::{close_streams, impose_limits};
pub use guard::check_sanctions;
pub use watch::{gather_offences, remember_conduct, score_streams, throttle, watch_new_streams};
