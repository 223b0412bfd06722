//! Whole calls in virtual time.
//!
//! The client, the relay and QUIC are the code of a real call. Only the socket, the clock and the
//! devices are replaced, so a scenario and a seed give the same call every time.
//!
//! ```no_run
//! use tactus_engine::lab::{Lab, Scenario};
//!
//! let scenario = Scenario::load("assets/scenarios/loss-5.toml")?;
//! let outcome = Lab::new().seed(7).choose("repair=rtt-gate".parse()?).run(&scenario)?;
//! println!("{outcome}");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod capture;
mod catalogue;
mod compare;
mod devices;
mod error;
mod fidelity;
mod figures;
pub(crate) mod load;
pub(crate) mod model;
pub(crate) mod network;
mod observe;
mod outcome;
mod packet_log;
#[cfg(feature = "browsers")]
pub(crate) mod page;
mod play;
mod report;
#[cfg(any(test, fuzzing))]
mod rig;
mod scenario;
mod schedule;
mod settings;
mod sim;
mod spread;
mod stage;
mod table;
pub(crate) mod tcp;
mod tcp_stream;
#[cfg(test)]
mod tests;
mod trace;
mod tunnel;

pub use self::capture::{Capture, Replay};
pub use self::compare::Comparison;
pub use self::error::LabError;
pub use self::load::{Load, LoadError, LoadPhase, LoadReport};
pub use self::outcome::Outcome;
pub use self::report::report;
pub use self::scenario::Scenario;
pub use self::schedule::Listing;
pub use self::settings::Lab;
#[cfg(any(test, fuzzing))]
pub(crate) use self::{network::HostId, rig::Rig};
pub use crate::core::roles::Role;
pub use crate::edges::emulator::proxy::Proxy;
#[cfg(test)]
pub(crate) use crate::edges::emulator::wire::Conditions;
