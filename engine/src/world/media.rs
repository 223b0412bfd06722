//! The contracts of `allocate`, `repair` and `protect`.

pub use tactus_components::Protection;
