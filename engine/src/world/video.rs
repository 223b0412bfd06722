//! The contracts of `layers` and `encode`.

pub use bytes::Bytes;
pub use tactus_components::{
    CodecError, CodedPicture, DeclareAll, Effort, EncodeRequest, EncoderStatus, Ladder, LayerPlan, LayerSpec,
    LayerSpecs, Timestamp, VideoEncoder, Viewer, Viewers, Watchers,
};

pub use crate::edges::codec::set::EncoderSetup;
