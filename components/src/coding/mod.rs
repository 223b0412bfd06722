//! A sender's video: what `layers` and `encode` meet in.

mod encoder;
mod rates;

pub use encoder::*;
pub use rates::*;
