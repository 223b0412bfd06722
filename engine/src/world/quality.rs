//! The contracts of `classify`, `direct` and `police`.

pub use tactus_components::Class;
