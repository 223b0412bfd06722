//! The contracts of `estimate` and `probe`.

pub use tactus_components::{Deliveries, Delivery, DesiredRate, DesiredRate as Appetite, Estimate, Window};
