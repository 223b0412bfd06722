//! What the audio systems exchange with a client's microphone and loudspeaker.

use std::time::Duration;

use bevy_ecs::prelude::*;

use crate::{AudioLevel, Time};

/// 20 ms of recorded sound.
#[derive(Clone, Debug)]
pub struct SoundBlock {
    /// Counts blocks on the source's own clock, and wraps.
    pub number: u16,
    /// When its first sample was recorded.
    pub captured: Time,
    /// How loud it is.
    pub level: AudioLevel,
    /// Empty in the model.
    pub samples: Vec<f32>,
}

/// The blocks that the microphone completed on this tick.
#[derive(Resource, Debug, Default)]
pub struct Recorded(pub Vec<SoundBlock>);

/// On an inbound audio stream: what was heard of it.
#[derive(Component, Debug, Default)]
pub struct Played {
    /// This tick's samples. The model has none.
    pub samples: Vec<f32>,
    /// Sound that was lost and made up, since the stream began.
    pub concealed: Duration,
    /// How long its packets wait in the jitter buffer.
    pub buffer: Duration,
}

/// What the loudspeaker asks for on this tick.
#[derive(Resource, Clone, Copy, Debug, Default)]
pub struct Playout {
    /// How many blocks of 20 ms.
    pub blocks: usize,
    /// How long until the first of them is heard.
    pub latency: Duration,
}
