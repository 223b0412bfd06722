//! The `tactus-lab` binary, run as a user would.

#![allow(clippy::unwrap_used)]

mod load;
mod simulate;
