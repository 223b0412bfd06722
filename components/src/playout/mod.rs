//! When each picture is shown.

mod buffer;
mod delay;

pub use buffer::{Next, PictureBuffer, Unit};
