//! Tactus is a realtime media engine on Bevy's ECS: layered AV1 and Opus over QUIC.
//!
//! - [`Call`] is one participant's end of a call, and [`Relay`] serves many. Both run the same
//!   systems on a 20 ms schedule.
//! - Each decision in that schedule is a [`Job`] with named variants, which can be swapped mid-call.
//!   [`AddVariant`] adds your own, written against the components in [`world`].
//! - `lab` runs whole calls in virtual time, to compare variants.
//!
//! What this crate exports is held stable. `tactus-components` and `tactus-systems` are not, and a
//! variant must be built with the version of Bevy that [`world`] exports.

// A build without codecs has no use for the client's half of the crate.
#![cfg_attr(not(all(feature = "codecs", feature = "lab")), allow(dead_code))]
#![allow(unexpected_cfgs, reason = "cargo-fuzz sets `fuzzing`")]

mod access;
mod client;
#[cfg(feature = "cluster")]
mod cluster;
mod codec;
mod device;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzz;
#[cfg(feature = "lab")]
pub mod lab;
mod net;
mod node;
mod plugins;
#[cfg(feature = "codecs")]
mod record;
mod relay;
mod report;
mod roles;
mod runner;
mod schedule;
mod session;
mod text;
mod variants;

pub use access::*;
pub use client::*;
#[cfg(feature = "cluster")]
pub use cluster::ClusterOptions;
pub use device::*;
pub use node::{Extension, Forwarding, StartError};
pub use relay::{Relay, RelayOptions};
pub use report::Report;
pub use tactus_components::{
    Bitrate, Colour, LayerId, Limits, Matrix, MediaKind, ParticipantId, Picture, Time,
};
pub use text::{TextError, decode_text};
pub use variants::{AddVariant, Choice, Job, SwapError, Variants};

/// What a variant is written with: Bevy, and the components that an estimator reads and writes.
/// Those of the other jobs are in `tactus-components` and `tactus-systems`.
pub mod world {
    pub use bevy_app::App;
    pub use bevy_ecs;
    pub use tactus_components::{Appetite, Clock, Deliveries, Delivery, Estimate, Link, Path, TICK, Window};
}
