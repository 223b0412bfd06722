//! Plugins put systems into the schedule. `roles.rs` lists which of them make a client and a relay.

pub(crate) mod audio;
pub(crate) mod bandwidth;
pub(crate) mod encryption;
pub(crate) mod links;
pub(crate) mod media;
pub(crate) mod observe;
pub(crate) mod police;
pub(crate) mod quality;
pub(crate) mod rooms;
pub(crate) mod video_in;
pub(crate) mod video_out;
