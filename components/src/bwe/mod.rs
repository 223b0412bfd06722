//! Bandwidth estimation (BWE): TWCC feedback, and what `estimate` and `probe` meet in.

mod remb;

pub use remb::*;
