//! Tactus.
#![allow(dead_code)]

mod access;
mod client;
mod codec;
mod device;
#[cfg(feature = "lab")]
pub mod lab;
mod net;
mod plugins;
#[cfg(feature = "codecs")]
mod record;
mod schedule;
mod text;
mod variants;

pub use access::*;
pub use client::*;
pub use device::*;
pub use tactus_components::{
    Bitrate, Colour, LayerId, Limits, Matrix, MediaKind, ParticipantId, Picture, Time,
};
pub use text::{TextError, decode_text};
pub use variants::{AddVariant, Choice, Job, SwapError, Variants};
