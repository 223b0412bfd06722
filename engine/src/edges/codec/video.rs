//! What the engine asks of a video decoder. An encoder's side is part of the `encode` job's contract.

use tactus_components::Picture;
pub(crate) use tactus_components::{CodecError, VideoEncoder};

pub(crate) trait VideoDecoder: Send {
    /// Decodes one temporal unit and returns its highest layer. After an error it takes up again
    /// at the next keyframe.
    fn decode(&mut self, unit: &[u8]) -> Result<Picture, CodecError>;
}
