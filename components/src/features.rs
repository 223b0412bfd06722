//! What a peer understands beyond the first release's protocol.

use bevy_ecs::prelude::*;
use serde::{Deserialize, Serialize};

/// An addition to the protocol. It is used only towards a peer that has named it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Feature {
    /// Video layers whose number, sizes and rates follow the viewers.
    FittedLayers,
    /// Parity datagrams, for forward error correction (FEC).
    Parity,
    /// A second, thin copy of a sender's sound for listeners on thin links.
    ThinAudio,
    /// Feedback reports that name one stream, and whose REMB is for that stream alone.
    StreamFeedback,
    /// Chat, raised hands and rulings.
    Meetings,
    /// Datagrams that are cut into pieces of one size, which a busy relay sends more cheaply.
    Pieces,
    /// One from a later version.
    #[serde(other)]
    Unknown,
}

impl Feature {
    /// All that this version understands.
    pub const ALL: [Self; 6] = [
        Self::FittedLayers,
        Self::Parity,
        Self::ThinAudio,
        Self::StreamFeedback,
        Self::Meetings,
        Self::Pieces,
    ];
}

/// On a link: the features that its peer has named.
#[derive(Component, Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PeerFeatures(u32);

impl PeerFeatures {
    /// Whether the peer named `feature`.
    pub fn has(self, feature: Feature) -> bool {
        self.0 & 1 << feature as u32 != 0
    }
}

impl FromIterator<Feature> for PeerFeatures {
    fn from_iter<I: IntoIterator<Item = Feature>>(features: I) -> Self {
        Self(features.into_iter().fold(0, |bits, feature| bits | 1 << feature as u32))
    }
}
