//! Tactus.
fn main() {}
