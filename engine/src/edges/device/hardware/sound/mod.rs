//! Microphones and speakers.
//!
//! ```text
//! tick -> resample -> ring -> speaker's callback -> ring of what was played --+
//!                                                                             v
//! tick <- channel <- echo, noise, gain <- resample <- ring <- microphone's callback
//! ```

mod cleaner;
mod host;
mod microphone;
mod native;
#[cfg(target_os = "linux")]
mod pulse;
mod queue;
mod resample;
mod silence;
mod speaker;

use self::cleaner::Played;
pub(super) use self::host::{Direction, list};
use self::microphone::Microphone;
use self::speaker::Speaker;
use crate::edges::device::{AudioSink, AudioSource};

/// Opens microphones and speakers that share an echo canceller: what the newest speaker plays is
/// taken out of what the microphone hears. Use one microphone at a time.
#[derive(Clone, Default)]
pub struct AudioDevices {
    played: Played,
}

impl AudioDevices {
    /// Opens nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Starts the microphone that has `name` in its name, or the default. It returns at once, and
    /// [`AudioSource::problem`] says what goes wrong.
    pub fn microphone(&self, name: Option<&str>) -> Box<dyn AudioSource> {
        Box::new(Microphone::open(name, self.played.clone()))
    }

    /// Starts the speaker that has `name` in its name, or the default. It returns at once, and
    /// [`AudioSink::problem`] says what goes wrong.
    pub fn speaker(&self, name: Option<&str>) -> Box<dyn AudioSink> {
        Box::new(Speaker::open(name, self.played.clone()))
    }
}
