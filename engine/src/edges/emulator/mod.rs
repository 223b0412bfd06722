//! An emulated network path, for the lab in virtual time and for a proxy between real sockets.

mod codel;
pub(crate) mod proxy;
pub(crate) mod recording;
pub(crate) mod wire;
