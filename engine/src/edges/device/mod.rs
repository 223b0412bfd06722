//! Sources and sinks of media: files, generated patterns and real devices.

#[cfg(feature = "codecs")]
mod files;
#[cfg(feature = "devices")]
mod hardware;
mod ports;

#[cfg(feature = "codecs")]
pub use files::*;
#[cfg(feature = "devices")]
pub use hardware::*;
pub use ports::*;
