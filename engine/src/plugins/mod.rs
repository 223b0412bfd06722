//! Plugins put systems into the schedule.

pub(crate) mod audio;
pub(crate) mod bandwidth;
pub(crate) mod police;
pub(crate) mod quality;
