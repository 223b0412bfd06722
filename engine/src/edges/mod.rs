//! Where the world meets what is outside it: sockets, keys, codecs, devices, files and other relays.
//!
//! An edge holds handles and moves data. What to do is decided in `tactus-systems`.

pub(crate) mod access;
pub(crate) mod capture;
pub(crate) mod client;
#[cfg(feature = "cluster")]
pub(crate) mod cluster;
pub(crate) mod codec;
pub(crate) mod corrections;
pub(crate) mod device;
#[cfg(feature = "proxy")]
pub(crate) mod emulator;
pub(crate) mod error;
pub(crate) mod mapping;
pub(crate) mod net;
pub(crate) mod platform;
#[cfg(feature = "codecs")]
pub(crate) mod record;
pub(crate) mod session;
pub(crate) mod text;
pub(crate) mod threads;
#[cfg(feature = "browsers")]
pub(crate) mod webrtc;
