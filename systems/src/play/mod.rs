//! Playing video: when each picture is shown, with which layers, and how smoothly that went.

mod buffer;
mod delay;
mod smoothness;

pub use buffer::{Next, PictureBuffer, Unit};
pub use smoothness::{Showing, Smoothness};
