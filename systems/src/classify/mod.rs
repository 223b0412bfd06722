//! The `classify` job: the best audio profile that each client's network can bear.
//!
//! The judge keeps a window of [`Conditions`] for each client's link, and the active variant turns
//! it into the link's [`tactus_components::Class`].

mod conditions;
mod cost;
pub mod headroom;
mod sample;
pub mod table;
mod uplink;

pub use conditions::Conditions;
pub(crate) use cost::{MARGIN, two_copies_cost};
pub use cost::{audio_cost, want_room_for_audio};
pub use sample::sample_links;
pub use uplink::{ReportedUplink, hear_uplinks, report_uplink};
