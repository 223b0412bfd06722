//! A participant's sources: the models', or real pictures and sound on the node's clock.

use super::error::LabError;
use super::model;
use super::scenario::Scenario;
use super::scenario::{Person, Screen};
use crate::{AudioSource, VideoSource};

#[cfg_attr(not(feature = "codecs"), allow(dead_code))]
pub(super) struct Devices<'a> {
    person: &'a Person,
    /// Makes each one's test pattern and test sound their own.
    number: u32,
    is_real: bool,
}

impl<'a> Devices<'a> {
    pub fn of(scenario: &'a Scenario, person: usize) -> Self {
        Self { person: &scenario.people[person], number: person as u32, is_real: scenario.real_media }
    }

    pub fn camera(&self) -> Result<Box<dyn VideoSource>, LabError> {
        #[cfg(feature = "codecs")]
        if self.is_real {
            let pattern = || crate::TestPattern::camera_footage(self.number);
            return real::play(self.person.video_file.as_deref(), pattern, false);
        }
        Ok(model::camera())
    }

    pub fn screen(&self) -> Result<Box<dyn VideoSource>, LabError> {
        #[cfg(feature = "codecs")]
        if self.is_real {
            return real::play(self.person.screen_file.as_deref(), crate::TestPattern::screen_footage, true);
        }
        Ok(model::screen(self.person.screen == Screen::Still))
    }

    pub fn microphone(&self) -> Result<Box<dyn AudioSource>, LabError> {
        #[cfg(feature = "codecs")]
        if self.is_real {
            return Ok(match &self.person.audio_file {
                Some(file) => Box::new(crate::SoundFile::open(file).map_err(super::error::cannot_start)?),
                None => Box::new(crate::TestSound::new(self.number)),
            });
        }
        Ok(model::microphone())
    }
}

#[cfg(feature = "codecs")]
mod real {
    use std::path::Path;
    use std::sync::Arc;

    use crate::edges::device::{Footage, VideoFile, VideoSource};
    use crate::lab::LabError;
    use crate::lab::error::cannot_start;
    use crate::lab::model::Reel;

    pub fn play(
        file: Option<&Path>,
        pattern: impl FnOnce() -> Box<dyn Footage>,
        skips_repeats: bool,
    ) -> Result<Box<dyn VideoSource>, LabError> {
        let mut footage = file.map_or_else(|| Ok(pattern()), VideoFile::footage).map_err(cannot_start)?;
        let mut previous = None;
        Ok(Reel::boxed(footage.period(), move |number| {
            let picture = footage.frame(number).ok()?;
            let is_repeat =
                skips_repeats && previous.replace(Arc::clone(&picture)).as_ref() == Some(&picture);
            (!is_repeat).then_some(picture)
        }))
    }
}
