//! Coordinated audio quality: the profiles, and the messages that move a room between them.

use std::time::Duration;

use bevy_ecs::prelude::*;
use serde::{Deserialize, Serialize};

use crate::{Bitrate, Timestamp};

/// A quality class, and the Opus settings that go with it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Profile {
    Critical,
    Degraded,
    #[default]
    Good,
    Excellent,
    Studio,
}

impl Profile {
    pub const fn bitrate(self) -> Bitrate {
        Bitrate::kbps(match self {
            Self::Critical => 6,
            Self::Degraded => 16,
            Self::Good => 24,
            Self::Excellent => 48,
            Self::Studio => 64,
        })
    }

    pub const fn frame(self) -> Duration {
        Duration::from_millis(match self {
            Self::Critical => 60,
            Self::Degraded => 40,
            Self::Good | Self::Excellent | Self::Studio => 20,
        })
    }
}

/// The profile that this node codes its own audio with.
#[derive(Resource, Clone, Copy, Debug, Default)]
pub struct AudioProfile {
    /// The encoder reads this at the start of each frame.
    pub current: Profile,
    /// A confirmed upgrade, and when it becomes current.
    pub scheduled: Option<(Profile, Timestamp)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "step", rename_all = "snake_case")]
pub enum QualityMessage {
    #[serde(other)]
    Unknown,
}
