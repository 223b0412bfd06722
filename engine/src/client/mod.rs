//! A participant in a call.

mod view;

pub use view::*;
