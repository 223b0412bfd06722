//! The video codecs that a client uses.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::task::Waker;

use bevy_ecs::prelude::*;
use tactus_components::{Parameter, Variants};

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

/// How each variant of `encode` makes its encoder.
#[derive(Resource, Default)]
pub(crate) struct EncoderMakers(pub BTreeMap<&'static str, Box<MakeEncoder>>);

type MakeEncoder = dyn Fn(&EncoderSetup) -> Result<Box<dyn VideoEncoder>, CodecError> + Send + Sync;

/// What a variant of `encode` has to make its encoder with.
pub struct EncoderSetup<'a> {
    pub(crate) codecs: &'a VideoCodecs,
    pub(crate) variants: &'a Variants,
}

impl EncoderSetup<'_> {
    /// A new `"aom"` or `"rav1e"` encoder, to wrap. Where the lab models media, it is the model of one.
    pub fn built_in(&self, name: &str) -> Result<Box<dyn VideoEncoder>, CodecError> {
        (self.codecs.encoder)(name)
    }

    /// A parameter's value. Choosing another value makes a new encoder.
    pub fn value(&self, parameter: &Parameter) -> f64 {
        self.variants.value(parameter)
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
        _ => Err(CodecError::new(format!("this build has no {name} encoder"))),
    }
}

#[cfg(feature = "codecs")]
fn decoder(max_pixels: u64) -> Result<Box<dyn VideoDecoder>, CodecError> {
    Ok(Box::new(super::av1::Dav1dDecoder::new(max_pixels)?))
}

#[cfg(not(feature = "codecs"))]
fn decoder(_max_pixels: u64) -> Result<Box<dyn VideoDecoder>, CodecError> {
    Err(CodecError::new("this build has no video decoder".to_owned()))
}
