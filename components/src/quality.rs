//! Coordinated audio quality: the profiles, and the messages that move a room between them. Also
//! the verdicts that a judge reaches on links and streams.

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
    /// Lowest first.
    pub const ALL: [Self; 5] = [Self::Critical, Self::Degraded, Self::Good, Self::Excellent, Self::Studio];

    pub const fn name(self) -> &'static str {
        match self {
            Self::Critical => "critical",
            Self::Degraded => "degraded",
            Self::Good => "good",
            Self::Excellent => "excellent",
            Self::Studio => "studio",
        }
    }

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

/// A set of profiles: a bit for each, with Critical lowest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Profiles(u8);

impl Profiles {
    pub fn iter(self) -> impl Iterator<Item = Profile> {
        Profile::ALL.into_iter().filter(move |profile| self.0 & 1 << *profile as u8 != 0)
    }

    pub fn lowest(self) -> Option<Profile> {
        self.iter().next()
    }

    pub fn lowest_above(self, line: Profile) -> Option<Profile> {
        self.iter().find(|profile| *profile > line)
    }

    pub const fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl FromIterator<Profile> for Profiles {
    fn from_iter<I: IntoIterator<Item = Profile>>(profiles: I) -> Self {
        Self(profiles.into_iter().fold(0, |bits, profile| bits | 1 << profile as u8))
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

/// On a client's link, at its judge: the best profile that each direction can bear.
#[derive(Component, Clone, Copy, Debug, Default, PartialEq, Eq)]
#[require(Lean)]
pub struct Class {
    pub uplink: Profile,
    pub downlink: Profile,
}

impl Class {
    pub const fn both(profile: Profile) -> Self {
        Self { uplink: profile, downlink: profile }
    }

    /// The class of the link as a whole.
    pub fn profile(self) -> Profile {
        self.uplink.min(self.downlink)
    }
}

/// Beside a [`Class`]: the directions in which video is so short of room that sound should save on
/// packet headers.
#[derive(Component, Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Lean {
    pub uplink: bool,
    pub downlink: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "step", rename_all = "snake_case")]
pub enum QualityMessage {
    /// From the judge: switch at the next frame, and forget any upgrade that is scheduled.
    Directive { profile: Profile, reason: Reason },
    /// From the judge: would you switch up, `delay_ms` after a confirmation?
    UpgradeProposal { id: u32, profile: Profile, delay_ms: u32 },
    /// To the judge, with the proposal's id.
    UpgradeResponse { id: u32, accepted: bool },
    /// From the judge: switch at this time on the session clock.
    UpgradeConfirm { profile: Profile, switch_at: Timestamp },
    /// To the judge: what the client believes that its uplink carries.
    Uplink { rate: Bitrate },
    /// Between relays.
    Standing(Standing),
    /// A message from a later version, which is skipped.
    #[serde(other)]
    Unknown,
}

/// Why a directive was given.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    /// The receiver's own network.
    NetworkCondition,
    /// The room has already moved up.
    CoordinatedUpgrade,
    /// Somebody else's network.
    CoordinatedDowngrade,
    /// A reason from a later version. The directive holds all the same.
    #[serde(other)]
    Other,
}

/// How a relay's own clients stand. It never includes what other relays said, so it cannot loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Standing {
    /// The weakest class among them, in each direction.
    pub uplink: Profile,
    pub downlink: Profile,
    /// The highest profile that all of them have consented to.
    pub agreed: Profile,
    /// The earliest time at which they can switch up to it.
    pub switch_at: Timestamp,
    /// The classes of their downlinks, from a relay that picks a copy of the sound for each.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub listeners: Option<Profiles>,
}

/// On a client's video stream, at its judge: how much it behaves like video. A stream that has
/// sent too little has none.
#[derive(Component, Clone, Copy, Debug, PartialEq)]
pub struct Verdict {
    /// From 0 to 1.
    pub score: f32,
}

impl Verdict {
    pub fn rating(self) -> Rating {
        match self.score {
            0.7.. => Rating::Legitimate,
            0.3.. => Rating::Suspect,
            _ => Rating::Abusive,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rating {
    Legitimate,
    Suspect,
    Abusive,
}

impl Rating {
    pub const ALL: [Self; 3] = [Self::Legitimate, Self::Suspect, Self::Abusive];

    pub const fn name(self) -> &'static str {
        match self {
            Self::Legitimate => "legitimate",
            Self::Suspect => "suspect",
            Self::Abusive => "abusive",
        }
    }
}
