//! The contracts of `allocate`, `repair` and `protect`.

pub use tactus_components::{
    Allocation, Claim, Gaps, LayerCost, LossPattern, Missing, Protection, Subscription,
};
