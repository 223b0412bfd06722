//! Coordinated audio quality: the profiles, and the messages that move a room between them.

use std::time::Duration;

use bevy_ecs::prelude::*;
use serde::{Deserialize, Serialize};

use crate::{Bitrate, Time, Timestamp};

/// How long a `StableSignal` is shown.
const STABLE_FOR: Duration = Duration::from_secs(5);

/// A quality class, and the Opus settings that go with it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Profile {
    /// 6 kbit/s, in frames of 60 ms.
    Critical,
    /// 16 kbit/s, in frames of 40 ms.
    Degraded,
    /// 24 kbit/s, in frames of 20 ms. A call starts here.
    #[default]
    Good,
    /// 48 kbit/s, in frames of 20 ms.
    Excellent,
    /// 64 kbit/s, in frames of 20 ms.
    Studio,
}

impl Profile {
    #[doc(hidden)]
    pub const ALL: [Self; 5] = [Self::Critical, Self::Degraded, Self::Good, Self::Excellent, Self::Studio];

    /// Every profile, lowest first.
    pub fn all() -> impl DoubleEndedIterator<Item = Self> {
        Self::ALL.into_iter()
    }

    /// The best profile that `fits`, or Critical if none does.
    pub fn best(fits: impl Fn(Self) -> bool) -> Self {
        Self::all().rfind(|profile| fits(*profile)).unwrap_or(Self::Critical)
    }

    /// As it is written in logs and metrics.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Critical => "critical",
            Self::Degraded => "degraded",
            Self::Good => "good",
            Self::Excellent => "excellent",
            Self::Studio => "studio",
        }
    }

    /// Opus's bitrate. [`Self::cost`] is the rate on the wire.
    pub const fn bitrate(self) -> Bitrate {
        Bitrate::kbps(match self {
            Self::Critical => 6,
            Self::Degraded => 16,
            Self::Good => 24,
            Self::Excellent => 48,
            Self::Studio => 64,
        })
    }

    /// The length of an Opus frame.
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
    /// Lowest first.
    pub fn iter(self) -> impl Iterator<Item = Profile> {
        Profile::ALL.into_iter().filter(move |profile| self.0 & 1 << *profile as u8 != 0)
    }

    /// `None` if the set is empty.
    pub fn lowest(self) -> Option<Profile> {
        self.iter().next()
    }

    /// The lowest that is better than `line`.
    pub fn lowest_above(self, line: Profile) -> Option<Profile> {
        self.iter().find(|profile| *profile > line)
    }

    /// Those in either set.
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
    /// When a judge last sent a [`QualityMessage::StableSignal`].
    pub stable_at: Option<Time>,
}

impl AudioProfile {
    /// Whether the user is to be shown that their connection is stable again.
    pub fn is_stable(&self, now: Time) -> bool {
        self.stable_at.is_some_and(|at| now - at < STABLE_FOR)
    }
}

/// A step of the protocol that moves a room between profiles.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "step", rename_all = "snake_case")]
#[allow(missing_docs, reason = "each step's sentence explains its fields")]
pub enum QualityMessage {
    /// From the judge: switch at the next frame, and forget any upgrade that is scheduled.
    Directive { profile: Profile, reason: Reason },
    /// From the judge: would you switch up, no sooner than `delay_ms` after you accept?
    UpgradeProposal { id: u32, profile: Profile, delay_ms: u32 },
    /// To the judge, with the proposal's id.
    UpgradeResponse { id: u32, accepted: bool },
    /// From the judge: switch at this time on the session clock.
    UpgradeConfirm { profile: Profile, switch_at: Timestamp },
    /// From the judge: your link's class is back at Good or better.
    StableSignal,
    /// From the host of a direct call: be my judge, as I am yours.
    JudgeToo,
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
    /// The weakest class among their uplinks.
    pub uplink: Profile,
    /// The weakest among their downlinks.
    pub downlink: Profile,
    /// The highest profile that all of them have consented to.
    pub agreed: Profile,
    /// The earliest time at which they can switch up to it.
    pub switch_at: Timestamp,
    /// The classes of their downlinks, from a relay that picks a copy of the sound for each.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub listeners: Option<Profiles>,
}
