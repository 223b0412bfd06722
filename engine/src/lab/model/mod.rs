//! Media with the real structure and sizes, and none of the cost.

mod abuse;
mod bitstream;
mod encoder;
mod faults;
mod sources;

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bevy_app::App;

use self::bitstream::ModelDecoder;
use self::encoder::{Keyframes, Layered, Single};
pub(super) use self::faults::Faults;
#[cfg(feature = "codecs")]
pub(super) use self::sources::Reel;
pub(crate) use self::sources::{camera, microphone, screen};
use super::scenario::{Audio, Person, Video};
use crate::Extension;
use crate::core::steps::{AddSteps, Step};
use crate::edges::client::audio::SoundCodec;
use crate::edges::codec::set::VideoCodecs;
use crate::edges::codec::video::VideoEncoder;

/// One client's codecs and conduct.
#[derive(Clone)]
pub(super) struct Media {
    is_real: bool,
    video: Video,
    audio: Audio,
    seed: u64,
    faults: Faults,
}

impl Media {
    pub fn honest(seed: u64, faults: Faults) -> Self {
        Self { is_real: false, video: Video::Camera, audio: Audio::Speech, seed, faults }
    }

    pub fn of(person: &Person, is_real: bool, seed: u64, faults: Faults) -> Self {
        Self { is_real, video: person.video, audio: person.audio, seed, faults }
    }

    pub fn extension(&self) -> Extension {
        let media = self.clone();
        Arc::new(move |app| media.install(app))
    }

    fn install(&self, app: &mut App) {
        if self.is_real {
            app.insert_resource(VideoCodecs { inline: true, ..VideoCodecs::default() });
            return;
        }
        app.insert_resource(self.codecs()).insert_resource(SoundCodec::Model);
        if self.video == Video::NoKeyframes {
            app.on_wake(Step::Pace, abuse::disguise_keyframes);
        }
        if self.video == Video::IgnoresBudget {
            app.on_tick(Step::Rank, abuse::ignore_budget);
        }
        if self.audio == Audio::Flood {
            app.on_tick(Step::EncodeAudio, abuse::flood_audio).on_tick(Step::Rank, abuse::ignore_congestion);
        }
    }

    fn codecs(&self) -> VideoCodecs {
        let keyframes = if self.video == Video::OnlyKeyframes { Keyframes::Only } else { Keyframes::AsAsked };
        let (seeds, faults) = (AtomicU64::new(self.seed), self.faults.clone());
        let encoder = move |name: &str| -> Result<Box<dyn VideoEncoder>, _> {
            let layered = Layered::new(seeds.fetch_add(1, Ordering::Relaxed), keyframes);
            Ok(if name == "rav1e" { Box::new(Single::new(layered)) } else { Box::new(layered) })
        };
        VideoCodecs {
            encoder: Arc::new(encoder),
            decoder: Arc::new(move |_| Ok(Box::new(ModelDecoder::new(faults.clone())))),
            inline: true,
        }
    }
}
