//! Plugins put systems into the schedule.

pub(crate) mod bandwidth;
pub(crate) mod links;
pub(crate) mod media;
pub(crate) mod police;
pub(crate) mod quality;
pub(crate) mod rooms;
