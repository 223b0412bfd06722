//! The `tactus-lab` binary, run as a user would.

#![allow(clippy::unwrap_used)]

mod captures;
mod data;
mod load;
mod simulate;
