//! Whole calls in virtual time.

mod proxy;
mod wire;

pub use proxy::Proxy;
