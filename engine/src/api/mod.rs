//! What a program holds: a [`Call`] or a [`Relay`], their options, and what they report.

mod call;
pub(crate) mod capture;
mod command;
mod host;
mod options;
pub(crate) mod relay;
pub(crate) mod report;
pub(crate) mod rooms;
mod snapshot;
#[cfg(all(test, feature = "aom"))]
mod tests;
mod timing;
mod view;

pub use call::Call;
#[cfg(feature = "lab")]
pub(crate) use call::resolve;
pub use capture::CaptureError;
pub use command::Command;
pub use host::{PortMapping, Reach};
pub use options::ClientOptions;
pub(crate) use options::Entry;
pub use relay::{Relay, RelayOptions};
pub use report::Report;
pub use rooms::{Person, RoomListing};
pub use view::*;

pub use crate::edges::client::chat::ChatMessage;
pub use crate::edges::net::tunnel::Tunnels;
pub use crate::edges::session::Route;
