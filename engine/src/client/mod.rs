//! A participant in a call.

mod call;
mod command;
mod membership;
mod options;
pub(crate) mod publish;
mod snapshot;
#[cfg(all(test, feature = "aom"))]
mod tests;
mod timing;
mod view;

pub use call::Call;
#[cfg(feature = "lab")]
pub(crate) use call::resolve;
pub use command::Command;
pub(crate) use membership::{Membership, Notices, Redraw};
pub use options::ClientOptions;
pub(crate) use options::Entry;
pub use view::*;
