//! The contracts of `estimate` and `probe`.
//!
//! | Job | Reads, on each link | Writes |
//! |---|---|---|
//! | `estimate` | `Deliveries`, `Path`, `Traffic`, `ProbeStatus` | `Estimate`, and `Window` if it cares to |
//! | `probe` | `Estimate`, `DesiredRate`, `ProbeStatus`, `Deliveries`, `Traffic` | `ProbeRequest` |

/// The name under which [`DesiredRate`] was first released.
pub use tactus_components::DesiredRate as Appetite;
pub use tactus_components::{
    Deliveries, Delivery, DesiredRate, Estimate, Flow, ProbeCluster, ProbeRequest, ProbeResult, ProbeStatus,
    RateMeter, Traffic, Window,
};
