//! What the audio path asks of a codec.

use tactus_components::{AudioLevel, Bitrate};

/// Codes blocks of sound.
pub trait Encoder: Send + Sync {
    /// Codes one frame of `blocks` blocks into `coded`, and returns how many bytes it took.
    fn encode(&mut self, samples: &[f32], blocks: u8, bitrate: Bitrate, coded: &mut [u8]) -> Option<usize>;

    /// Says that the last frame was quiet, so a change that would click may be made now.
    fn lull(&mut self) {}

    /// Forgets all earlier sound.
    fn reset(&mut self) {}
}

/// Turns frames back into sound, and makes up for those that are lost.
pub trait Decoder: Send + Sync {
    /// Fills `samples` from one frame. False if it is not a frame of that length.
    fn decode(&mut self, coded: &[u8], samples: &mut [f32]) -> bool;

    /// Fills `samples` with a guess at how the sound went on.
    fn conceal(&mut self, samples: &mut [f32]);
}

/// Carries out a jitter buffer's decisions, on real samples or on a count of them.
pub trait Output: Send + Sync {
    /// Samples that are ready and have not been taken.
    fn ready(&self) -> usize;

    /// Adds `blocks` blocks. False if the frame was unusable, and they were made up instead.
    fn decode(&mut self, coded: &[u8], blocks: u8) -> bool;

    /// Gives a frame of the stream's other copy to a second decoder, and adds nothing.
    fn prime(&mut self, _coded: &[u8], _blocks: u8) {}

    /// Goes on with the second decoder.
    fn hand_over(&mut self) {}

    /// Adds one made-up block. The `last` of a run fades out.
    fn conceal(&mut self, last: bool);

    /// Adds one block of background noise.
    fn hush(&mut self, noise: AudioLevel);

    /// Plays up to a block of what was just taken again, or with a negative count leaves out up to
    /// a block of what is ready. The join is only hidden in quiet sound.
    fn splice(&mut self, samples: i64);

    /// Plays 5 to 15 ms again, so that the join fits the pitch of a voice.
    fn lengthen(&mut self);

    /// Leaves out 5 to 15 ms in the same way. Two blocks must be ready.
    fn shorten(&mut self);

    /// Appends one block to `played`. It must be ready.
    fn take(&mut self, played: &mut Vec<f32>);
}
