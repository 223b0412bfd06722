//! The two ends of a client's media path, where systems meet its devices and codecs.

pub(crate) mod audio;
pub(crate) mod chat;
pub(crate) mod encryption;
pub(crate) mod meeting;
pub(crate) mod observe;
pub(crate) mod publish;
#[cfg(feature = "codecs")]
pub(crate) mod recording;
pub(crate) mod video_in;
pub(crate) mod video_out;
