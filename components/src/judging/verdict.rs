//! What the `police` job reads.

use bevy_ecs::prelude::*;

use crate::{Bitrate, Sanctions, Time};

/// On a client's video stream, at its judge: how much it behaves like video. It is renewed once a
/// second. A stream that has sent too little has none.
#[derive(Component, Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Verdict {
    /// From 0 to 1.
    pub score: f32,
    /// Unless it is Legitimate, what lowered the score most, such as "it sends nothing but keyframes".
    pub fault: Option<&'static str>,
    /// Since when it has had this rating.
    pub since: Time,
}

impl Verdict {
    /// The band that the score is in.
    pub fn rating(self) -> Rating {
        Rating::of(self.score)
    }
}

/// A band of scores, the best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Rating {
    /// From 0.7.
    Legitimate,
    /// From 0.3.
    Suspect,
    /// Under 0.3.
    Abusive,
}

impl Rating {
    #[doc(hidden)]
    pub const ALL: [Self; 3] = [Self::Legitimate, Self::Suspect, Self::Abusive];

    pub(super) const LEGITIMATE_FROM: f32 = 0.7;
    const SUSPECT_FROM: f32 = 0.3;

    pub(super) fn of(score: f32) -> Self {
        match score {
            Self::LEGITIMATE_FROM.. => Self::Legitimate,
            Self::SUSPECT_FROM.. => Self::Suspect,
            _ => Self::Abusive,
        }
    }

    /// As it is written in logs and metrics.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Legitimate => "legitimate",
            Self::Suspect => "suspect",
            Self::Abusive => "abusive",
        }
    }
}

/// On each audio and video stream from a client, at its judge: the rates that it has to keep to,
/// and the rules that it has broken.
#[derive(Component, Clone, Copy, Debug, Default)]
#[require(Sanctions)]
#[non_exhaustive]
pub struct Offences {
    /// The most that its sender declared it would send, payloads only.
    pub declared: Bitrate,
    /// The rate on the wire that its sender was last told to keep to, or else `declared`. It is at
    /// least 100 kbit/s, since an encoder cannot go arbitrarily low.
    pub budget: Bitrate,
    /// Its [`Sanctions::ceiling`] has dropped ten seconds' worth of packets, which no stall explains.
    pub has_overrun: bool,
    /// It was published during a [`Sanctions::ban`].
    pub is_banned: bool,
}
