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

#![warn(missing_docs)]
// A build without some features has no use for what only they need, such as the client's half of the crate.
#![cfg_attr(not(all(feature = "browsers", feature = "codecs", feature = "lab")), allow(dead_code))]
#![allow(unexpected_cfgs, reason = "a fuzz target's build sets `fuzzing`")]

mod api;
mod core;
mod edges;
#[cfg(any(test, fuzzing))]
#[doc(hidden)]
pub mod fuzz;
#[cfg(feature = "lab")]
pub mod lab;
pub mod world;

/// The manual's example is compiled with the tests.
#[cfg(all(doctest, feature = "lab"))]
#[doc = include_str!("../../docs/variants.md")]
struct Manual;

pub use tactus_components::{
    Bitrate, Choice, Colour, Correction, Job, LayerId, Limits, MAX_CHAT_CHARS, Matrix, MediaKind, Parameter,
    ParticipantId, Picture, SwapError, Time, Variants,
};

pub use self::api::*;
pub use self::core::node::{Extension, Forwarding};
pub use self::core::variants::{AddEncoder, AddParameter, AddVariant};
pub use self::edges::access::*;
#[cfg(feature = "cluster")]
pub use self::edges::cluster::ClusterOptions;
pub use self::edges::device::*;
#[cfg(feature = "proxy")]
pub use self::edges::emulator::proxy::Proxy;
pub use self::edges::error::StartError;
pub use self::edges::session::Connection;
pub use self::edges::text::{TextError, decode_text};
#[cfg(feature = "browsers")]
pub use self::edges::webrtc::{Answer, Browsers, Caller, Candidates, Offer, OfferError};
