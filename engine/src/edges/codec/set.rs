//! The video codecs that a client uses.

use std::sync::Arc;
use std::task::Waker;

use bevy_ecs::prelude::*;

use super::video::{CodecError, VideoDecoder, VideoEncoder};
use crate::edges::platform::NodeWaker;

/// The variants of the `encode` job in this build. With no codec built in, the lab models both.
pub(crate) const ENCODERS: &[&str] = &[
    #[cfg(any(feature = "aom", not(feature = "codecs")))]
    "aom",
    #[cfg(any(feature = "rav1e", not(feature = "codecs")))]
    "rav1e",
];

/// The real codecs, unless the lab has put its own in their place.
#[derive(Resource, Clone)]
pub(crate) struct VideoCodecs {
    /// Makes the encoder for one of [`ENCODERS`].
    pub encoder: Arc<dyn Fn(&str) -> Result<Box<dyn VideoEncoder>, CodecError> + Send + Sync>,
    /// Makes a decoder for pictures of at most this many pixels.
    pub decoder: Arc<dyn Fn(u64) -> Result<Box<dyn VideoDecoder>, CodecError> + Send + Sync>,
    /// Run them within the schedule, taking no time, and not on threads.
    pub inline: bool,
}

impl VideoCodecs {
    /// What a worker for one of these codecs is started with.
    pub fn waker(&self, waker: &NodeWaker) -> Option<Waker> {
        (!self.inline).then(|| waker.0.clone())
    }
}

impl Default for VideoCodecs {
    fn default() -> Self {
        Self { encoder: Arc::new(encoder), decoder: Arc::new(decoder), inline: false }
    }
}

fn encoder(name: &str) -> Result<Box<dyn VideoEncoder>, CodecError> {
    match name {
        #[cfg(feature = "aom")]
        "aom" => Ok(Box::new(super::av1::AomEncoder::default())),
        #[cfg(feature = "rav1e")]
        "rav1e" => Ok(Box::new(super::av1::Rav1eEncoder::default())),
        _ => Err(CodecError(format!("this build has no {name} encoder"))),
    }
}

#[cfg(feature = "codecs")]
fn decoder(max_pixels: u64) -> Result<Box<dyn VideoDecoder>, CodecError> {
    Ok(Box::new(super::av1::Dav1dDecoder::new(max_pixels)?))
}

#[cfg(not(feature = "codecs"))]
fn decoder(_max_pixels: u64) -> Result<Box<dyn VideoDecoder>, CodecError> {
    Err(CodecError("this build has no video decoder".to_owned()))
}
