//! Where a client's media comes from and goes to. No method here may block: the schedule calls them.

use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use tactus_components::{Picture, Time};

/// Samples a second of all sound inside the engine, which is mono.
pub const SAMPLE_RATE: u32 = 48_000;

/// A picture from a [`VideoSource`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Captured {
    /// What was taken.
    pub picture: Arc<Picture>,
    /// How long ago it was taken.
    pub age: Duration,
}

impl Captured {
    /// A picture that was taken `age` ago.
    pub const fn new(picture: Arc<Picture>, age: Duration) -> Self {
        Self { picture, age }
    }
}

/// A camera, a screen, or something that stands in for one. Dropping it releases the device.
pub trait VideoSource: Send + Sync {
    /// The newest picture since the last call. A screen gives none while it is still. A source
    /// with a thread of its own keeps `waker` and wakes it when it has the next.
    fn poll(&mut self, now: Time, waker: &Waker) -> Option<Captured>;

    /// When the next picture is due, for a source that runs on the node's clock.
    fn next_due(&self) -> Option<Time> {
        None
    }

    /// The call has begun. A file starts again, so that it keeps step with a sound file, which begins now.
    fn rewind(&mut self) {}

    /// Why there is no picture at present, in words for the user.
    fn problem(&self) -> Option<String> {
        None
    }

    /// It will give no more pictures, as when a shared window has closed. The call then drops it,
    /// and shows its [`problem`](Self::problem) for a while.
    fn has_ended(&self) -> bool {
        false
    }
}

/// A microphone, or something that stands in for one. Dropping it releases the device.
pub trait AudioSource: Send + Sync {
    /// Appends the samples recorded since the last call, at [`SAMPLE_RATE`], from -1 to 1.
    fn read(&mut self, now: Time, samples: &mut Vec<f32>);

    /// Why there is no sound at present, in words for the user.
    fn problem(&self) -> Option<String> {
        None
    }
}

/// A loudspeaker. Its own clock sets the pace of playback.
pub trait AudioSink: Send + Sync {
    /// How many 20 ms blocks it wants now: usually one, sometimes none or two as its clock drifts.
    fn blocks_wanted(&mut self) -> usize;

    /// Takes one 20 ms block at [`SAMPLE_RATE`].
    fn write(&mut self, block: &[f32]);

    /// How long until a block written now is heard.
    fn latency(&self) -> Duration;

    /// Why nothing is heard at present, in words for the user.
    fn problem(&self) -> Option<String> {
        None
    }
}
