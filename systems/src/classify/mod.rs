//! The `classify` job: the best audio profile that each client's network can bear.
//!
//! The judge keeps a window of [`tactus_components::Conditions`] for each client's link, and the
//! active variant turns it into the link's [`tactus_components::Class`].

mod desired_rate;
mod guard;
pub mod headroom;
mod sample;
pub mod table;
mod uplink;

pub(crate) use desired_rate::MARGIN;
pub use desired_rate::want_room_for_audio;
pub use guard::check_classes;
pub use sample::sample_links;
pub use uplink::{hear_uplinks, report_uplink};
