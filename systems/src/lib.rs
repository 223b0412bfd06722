//! The systems of the Tactus media engine: one folder per job, one file per variant.
//!
//! Nothing here touches a socket, a thread, a device or a clock. This crate is an implementation
//! detail of `tactus-engine`, and only what that crate re-exports is held stable.

#![warn(missing_docs)]

pub mod allocate;
pub mod audio;
pub mod classify;
pub mod direct;
pub mod encode;
pub mod estimate;
pub mod feedback;
pub mod forward;
pub mod layers;
pub mod meeting;
pub mod pace;
pub mod play;
pub mod police;
pub mod probe;
pub mod protect;
pub mod repair;
pub mod roster;
pub mod route;
pub mod sync;
