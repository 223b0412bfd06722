//! Playing video: what is asked for, and how smoothly that went.

mod needs;
mod smoothness;
#[cfg(test)]
mod tests;
mod tiles;

pub use needs::report_needs;
pub use smoothness::{Showing, Smoothness};
pub use tiles::size_tiles;
