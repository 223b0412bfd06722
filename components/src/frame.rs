//! Whole coded frames, which exist only where media is coded or played.

use bevy_ecs::prelude::*;
use bytes::Bytes;

use crate::{AudioLevel, Descriptor, Time, Timestamp};

/// One audio packet's payload, or one layer of one picture.
#[derive(Clone, Debug)]
pub struct Frame {
    /// When it was taken.
    pub captured: Timestamp,
    /// How loud it is, if it is sound.
    pub level: AudioLevel,
    /// Present on video.
    pub descriptor: Option<Descriptor>,
    /// The highest spatial layer of its picture that is on its way. On audio, its [`crate::AudioCopy`].
    pub top: u8,
    /// When it became whole on this node.
    pub ready: Time,
    /// The codec's bytes, or their ciphertext.
    pub data: Bytes,
}

/// On a local stream, frames from the encoder that wait to be encrypted and cut into packets. On
/// an inbound stream that this node plays, frames that wait to be decrypted and buffered.
///
/// Whoever adds frames to a local stream lists the stream in [`crate::Awake::streams`].
#[derive(Component, Debug, Default)]
pub struct Frames(pub Vec<Frame>);

/// On a remote participant: where their sound and picture meet. Both delays run from capture, by
/// the session clock, in milliseconds. They may be negative if that clock is off.
#[derive(Component, Clone, Copy, Debug, Default)]
pub struct LipSync {
    /// The delay at which their sound is being heard, if any is.
    pub audio_delay: Option<i32>,
    /// The delay that their camera needs to play smoothly. Sound is held back to stay close to it.
    pub video_needs: Option<i32>,
}
