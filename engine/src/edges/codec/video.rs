//! What the engine asks of a video encoder and a decoder.

use std::sync::Arc;

use bytes::Bytes;
use smallvec::SmallVec;
use tactus_components::{LayerSpec, MAX_SPATIAL, Picture, Timestamp};
use tactus_systems::encode::{Coded, Effort};

#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct CodecError(pub String);

/// One picture to code, and every decision about it. An encoder has no policy of its own.
#[derive(Clone, Debug)]
pub(crate) struct EncodeRequest {
    /// Any size. The encoder scales it.
    pub picture: Arc<Picture>,
    pub captured: Timestamp,
    /// The spatial layers, smallest first. Another number of them makes a keyframe. Otherwise a size
    /// changes only on T0, and by no more than half. A `rate` is the target for that layer with all
    /// below it, at the frame rate being coded.
    pub layers: SmallVec<[LayerSpec; MAX_SPATIAL]>,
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
    pub is_screen: bool,
    /// No layer of this stream is ever wider or higher.
    pub largest: (u32, u32),
    pub effort: Effort,
}

/// What an encoder made of a request. It says what it did, which may be less than was asked.
#[derive(Clone, Debug)]
pub(crate) struct CodedPicture {
    pub captured: Timestamp,
    pub temporal: u8,
    pub restart_from: Option<u8>,
    /// One for each spatial layer. The first `n` joined together are a valid temporal unit.
    pub frames: SmallVec<[Bytes; MAX_SPATIAL]>,
    /// Each frame's quantizer index, from 0 to 255.
    pub quantizers: SmallVec<[u8; MAX_SPATIAL]>,
    /// The mean difference between neighbouring luma samples, or 0 if it was not measured.
    pub detail: f64,
}

impl CodedPicture {
    pub fn layers(&self) -> impl Iterator<Item = Coded> {
        let coded =
            |(frame, &quantizer): (&Bytes, &u8)| Coded { bytes: frame.len(), quantizer, detail: self.detail };
        self.frames.iter().zip(&self.quantizers).map(coded)
    }
}

pub(crate) trait VideoEncoder: Send {
    /// Returns the next finished picture. An encoder that holds pictures back returns `None` at
    /// first and an earlier picture after that. Its first picture is always a keyframe.
    fn encode(&mut self, request: &EncodeRequest) -> Result<Option<CodedPicture>, CodecError>;
}

pub(crate) trait VideoDecoder: Send {
    /// Decodes one temporal unit and returns its highest layer. After an error it takes up again
    /// at the next keyframe.
    fn decode(&mut self, unit: &[u8]) -> Result<Picture, CodecError>;
}
