//! Playing video: when each picture is shown, with which layers, and how smoothly that went.

mod buffer;
mod delay;
mod needs;
mod smoothness;
mod tiles;

pub use buffer::{Next, PictureBuffer, Unit};
pub use needs::report_needs;
pub use smoothness::{Showing, Smoothness};
pub use tiles::size_tiles;
