//! Encoders and decoders. All of the engine's `unsafe` code is in this folder.

#[cfg(feature = "codecs")]
pub(crate) mod av1;
#[cfg(any(feature = "codecs", feature = "browsers"))]
pub(crate) mod obu;
#[cfg(any(feature = "codecs", feature = "browsers"))]
pub(crate) mod sequence;
pub(crate) mod set;
pub(crate) mod sound;
pub(crate) mod video;
pub(crate) mod worker;
