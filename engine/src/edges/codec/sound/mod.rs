//! The codecs that sound can travel in.

#[cfg(feature = "codecs")]
mod opus;
#[cfg(test)]
mod tests;

use bevy_ecs::prelude::*;
use tactus_systems::audio::model::{ModelEncoder, ModelOutput};
use tactus_systems::audio::{Encoder, Output};

/// What this node codes and decodes sound with. Everyone in a call must use the same.
#[derive(Resource, Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum SoundCodec {
    #[cfg(feature = "codecs")]
    #[default]
    Opus,
    /// Real packet sizes and real decisions with no samples behind them, for simulated calls.
    #[cfg_attr(not(feature = "codecs"), default)]
    Model,
}

impl SoundCodec {
    /// One for each copy of a stream. `None` only when memory has run out.
    pub(crate) fn encoders(self) -> Option<[Box<dyn Encoder>; 2]> {
        Some([self.encoder()?, self.encoder()?])
    }

    fn encoder(self) -> Option<Box<dyn Encoder>> {
        Some(match self {
            #[cfg(feature = "codecs")]
            Self::Opus => Box::new(opus::OpusEncoder::new().ok()?),
            Self::Model => Box::new(ModelEncoder::default()),
        })
    }

    /// `None` only when memory has run out.
    pub(crate) fn output(self) -> Option<Box<dyn Output>> {
        Some(match self {
            #[cfg(feature = "codecs")]
            Self::Opus => {
                let decoder = || opus::OpusDecoder::new().ok().map(Box::new);
                Box::new(tactus_systems::audio::Tape::new(decoder()?, decoder()?))
            }
            Self::Model => Box::new(ModelOutput::default()),
        })
    }
}
