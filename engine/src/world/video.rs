//! The contracts of `layers` and `encode`.

pub use tactus_components::LayerPlan;
