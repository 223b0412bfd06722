//! The systems of the Tactus media engine: one folder per job, one file per variant.
//!
//! Nothing here touches a socket, a thread, a device or a clock. This crate is an implementation
//! detail of `tactus-engine`, and only what that crate re-exports is held stable.

pub mod audio;
pub mod classify;
pub mod direct;
pub mod estimate;
pub mod police;
pub mod probe;
pub mod feedback;
pub mod forward;
pub mod pace;
