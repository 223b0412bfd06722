//! The data of the Tactus media engine: components, relationships, resources, messages and units.
//!
//! ```text
//! Room <- Participant <- Stream <- Layer      despawning cascades from left to right
//! Room <- Link <- Participant                 a participant reached over a link goes with it
//! Subscription -> Stream, -> Link             one stream leaving over one link
//! ```
//!
//! This crate is an implementation detail of `tactus-engine`. Only what that crate re-exports is
//! held stable.

#![warn(missing_docs)]

mod awake;
mod bandwidth;
mod bwe;
mod clock_sync;
mod coding;
mod control;
mod copies;
mod corrections;
mod counters;
mod datagram;
mod descriptor;
mod features;
mod frame;
mod handover;
mod job;
mod judging;
mod layers;
mod limits;
mod link;
mod meeting;
mod pacer;
mod packet_bytes;
mod parity;
mod picture;
mod playout;
mod quality;
mod rate;
mod room;
mod rulings;
mod serial;
mod sfu;
mod stream;
mod subscription;
mod tiles;
mod time;
mod variants;

pub use awake::*;
pub use bandwidth::*;
pub use bwe::*;
pub use clock_sync::*;
pub use coding::*;
pub use control::*;
pub use copies::*;
pub use corrections::*;
pub use counters::*;
pub use datagram::*;
pub use descriptor::*;
pub use features::*;
pub use frame::*;
pub use handover::*;
pub use job::*;
pub use judging::*;
pub use layers::*;
pub use limits::*;
pub use link::*;
pub use meeting::*;
pub use pacer::*;
pub use parity::*;
pub use picture::*;
pub use playout::*;
pub use quality::*;
pub use rate::*;
pub use room::*;
pub use rulings::*;
pub use serial::*;
pub use sfu::*;
pub use stream::*;
pub use subscription::*;
pub use tiles::*;
pub use time::*;
pub use variants::*;
