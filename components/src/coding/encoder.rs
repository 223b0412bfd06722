//! What the engine asks of a video encoder.

use std::sync::Arc;

use bytes::Bytes;
use smallvec::SmallVec;

use crate::{LayerSpecs, MAX_SPATIAL, Picture, Timestamp};

/// An AV1 encoder for one stream. It runs on a thread of its own, so it may block.
pub trait VideoEncoder: Send {
    /// Returns the next finished picture. An encoder that holds pictures back returns `None` at
    /// first and an earlier picture after that. Its first picture is a keyframe, and so is the
    /// one that is asked for after an error.
    fn encode(&mut self, request: &EncodeRequest) -> Result<Option<CodedPicture>, CodecError>;

    /// Whether it codes spatial layers (SVC), and changes size without a keyframe. One that does
    /// not codes only the last of a request's active layers.
    fn is_layered(&self) -> bool {
        true
    }
}

/// Why a picture could not be coded or decoded, in words for the user.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
#[non_exhaustive]
pub struct CodecError(pub String);

impl CodecError {
    /// An error that says `reason`.
    pub fn new(reason: impl Into<String>) -> Self {
        Self(reason.into())
    }
}

/// How hard an encoder works on each pixel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Effort {
    /// Plainly worse than the others, but still better than a smaller size.
    Least,
    /// Takes about 1.4 times as long as the least.
    Less,
    /// About 1.7 times.
    #[default]
    Usual,
    /// About 2.6 times.
    Most,
}

impl Effort {
    #[doc(hidden)]
    pub const ALL: [Self; 4] = [Self::Least, Self::Less, Self::Usual, Self::Most];

    /// The time that a pixel takes, against the least.
    #[doc(hidden)]
    pub const fn cost(self) -> f64 {
        match self {
            Self::Least => 1.0,
            Self::Less => 1.4,
            Self::Usual => 1.7,
            Self::Most => 2.6,
        }
    }
}

/// One picture to code, and every decision about it. An encoder has no policy of its own.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct EncodeRequest {
    /// Any size. The encoder scales it.
    pub picture: Arc<Picture>,
    /// When it was taken. Give it back in the [`CodedPicture`].
    pub captured: Timestamp,
    /// The spatial layers, smallest first. Another number of them makes a keyframe. Otherwise a size
    /// changes only on T0, and by no more than half. A `rate` is the target for that layer with all
    /// below it, at the frame rate being coded.
    pub layers: LayerSpecs,
    /// How many of them to code, from 1. It may change on any picture. When it grows,
    /// `restart_from` is at most the old count.
    pub active: u8,
    /// 0 or 1. A T0 frame refers to the last T0 frame of its layer and to the layer below. A T1
    /// frame refers to the same two, and only the layer above refers to it.
    pub temporal: u8,
    /// `Some(0)` makes a keyframe. `Some(s)` codes layers from `s` up from the layer below alone.
    /// Only on T0.
    pub restart_from: Option<u8>,
    /// Pictures a second that are being coded.
    pub frame_rate: f32,
    /// Pictures from one T0 to the next: 1 while T1 is off, else 2 for a camera and 3 for a screen.
    pub temporal_period: u8,
    /// It is text and windows, and not a camera's picture.
    pub is_screen: bool,
    /// No layer of this stream is ever wider or higher.
    pub largest: (u32, u32),
    /// How much processor time there is to spare.
    pub effort: Effort,
}

impl EncodeRequest {
    /// A camera's picture at 30 fps, as a T0 frame in every one of `layers`.
    pub fn new(picture: Arc<Picture>, captured: Timestamp, layers: LayerSpecs) -> Self {
        Self {
            picture,
            captured,
            active: layers.len() as u8,
            temporal: 0,
            restart_from: None,
            frame_rate: 30.0,
            temporal_period: 1,
            is_screen: false,
            largest: layers.last().map_or((0, 0), |top| (top.width, top.height)),
            effort: Effort::default(),
            layers,
        }
    }
}

/// What an encoder made of a request. It says what it did, which may be less than was asked.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CodedPicture {
    /// As in its request.
    pub captured: Timestamp,
    /// Its temporal layer: 0 or 1.
    pub temporal: u8,
    /// `Some(0)` for a keyframe. See [`EncodeRequest::restart_from`].
    pub restart_from: Option<u8>,
    /// One for each spatial layer. The first `n` joined together are a valid temporal unit.
    pub frames: SmallVec<[Bytes; MAX_SPATIAL]>,
    /// Each frame's quantizer index, from 0 to 255. With none, sizes are chosen as for handheld
    /// footage, and a still screen is taken to be sharp at once.
    pub quantizers: SmallVec<[u8; MAX_SPATIAL]>,
    /// The mean difference between neighbouring luma samples, or 0 if it was not measured.
    pub detail: f64,
}

impl CodedPicture {
    /// A T0 picture that is no keyframe. Set the fields that say otherwise.
    pub fn new(captured: Timestamp, frames: impl IntoIterator<Item = impl Into<Bytes>>) -> Self {
        let frames = frames.into_iter().map(Into::into).collect();
        Self { captured, temporal: 0, restart_from: None, frames, quantizers: SmallVec::new(), detail: 0.0 }
    }
}
